import pytest
import torch
from torch import nn
from torch.nn.functional import mse_loss
from torch.testing import assert_close

import qtorch
from qtorch import Float
from support import TESTS

SPACE = {"lr": Float(1e-4, 30, log=True), "momentum": Float(0, 0.9)}
X = torch.linspace(-2, 2, 32, dtype=torch.float64)[:, None]


def model():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(1, 6), nn.Tanh(), nn.Linear(6, 1)).double()


def trained(population, intervals):
    for _ in range(population.intervals, intervals):
        for _ in range(10):
            population.step(mse_loss, X, X.sin())
        population.evolve(population.evaluate(mse_loss, X, X.sin()))
    return population


def fresh(seed=0):
    return qtorch.Population(model(), "sgd", SPACE, copies=8, seed=seed, weight_decay=1e-5)


def test_the_schedule_replays_the_best_copy_and_beats_fixed_settings():
    best, fixed, alone = trained(fresh(), 12).result(), fresh(), model()
    optimizer = torch.optim.SGD(alone.parameters(), weight_decay=1e-5, momentum=0.5)
    for row in best.schedule.itertuples():
        optimizer.param_groups[0] |= {"lr": row.lr, "momentum": max(row.momentum, 1e-300)}
        for _ in range(10):
            optimizer.zero_grad()
            mse_loss(alone(X), X.sin()).backward()
            optimizer.step()
            fixed.step(mse_loss, X, X.sin())
        assert row.value == pytest.approx(mse_loss(alone(X), X.sin()).item(), rel=1e-6)
    assert_close(best.module.state_dict(), alone.state_dict())
    assert best.schedule["step"].tolist() == list(range(0, 120, 10)) and best.schedule["lr"].nunique() > 1
    assert best.value < fixed.evaluate(mse_loss, X, X.sin()).nan_to_num(9).min()


def test_a_saved_search_goes_on_as_it_would_have(tmp_path):
    torch.save(trained(fresh(), 3).state_dict(), tmp_path / "state.pt")
    (resumed := fresh(None)).load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    assert trained(resumed, 6).result().schedule.equals(trained(fresh(), 6).result().schedule)


def test_the_stored_state_of_version_1_still_opens():
    saved = torch.load(TESTS / "data" / "copies-v1.pt", weights_only=True)
    (population := fresh()).load_state_dict(saved["state"])
    assert population.intervals == 3
    assert_close([population.step(mse_loss, X, X.sin()) for _ in range(2)], saved["losses"], equal_nan=True)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qtorch.Population(model(), "sgd", {"width": Float(1, 2)}), "setting of sgd"),
        (lambda: qtorch.Population(model(), "adamw", {"beta1": Float(0, 1)}), "beta1 must lie in"),
        (lambda: qtorch.Population(model(), "sgd", SPACE, lr=1), "lr is searched"),
        (lambda: fresh().evolve([1, 2]), "each of 8 copies"),
        (
            lambda: fresh().load_state_dict(qtorch.Population(model(), "sgd", SPACE).state_dict()),
            "its copies is 16",
        ),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
