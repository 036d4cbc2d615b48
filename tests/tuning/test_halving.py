import math

import pytest
import torch
from torch import nn
from torch.nn.functional import mse_loss

import qtorch
from qtorch import Float
from tuning.searches import SPACE, loss


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("algorithm", [None, "de"])
def test_poor_trials_are_stopped_at_the_rungs(sign, algorithm, tmp_path):
    def objective(p, report):
        for epoch in range(1, 28):
            level = loss(p) if epoch > 3 else loss(p | {"drop": 0.2})  # a bad drop shows late
            if not report(sign * (level + 3 / epoch) if p["drop"] < 0.9 else math.nan):
                return

    first = [{"lr": 0.02, "drop": drop, "width": 30, "act": "relu"} for drop in (0.2, 0.8, 0.95)]
    found = qtorch.tune(
        objective, SPACE, max_evals=50, epochs=27, seed=0, first=first, maximize=sign < 0, algorithm=algorithm
    )
    lengths, table = found.curves.count(axis=1), found.trials
    assert {state: set(each) for state, each in lengths.groupby(table["state"])} == {
        "complete": {27},
        "stopped": {3, 9},
        "failed": {0},
    }
    assert lengths.mean() < 18 and sign * found.best_value == loss(found.best_params) + 3 / 27
    assert found.plot(tmp_path / "search.png").axes[-1].get_xlabel() == "epoch"


def test_a_batch_drops_its_stopped_copies_even_after_it_was_halved():
    x, sizes = torch.linspace(-1, 1, 32)[:, None], []

    def train(p, report):
        torch.manual_seed(0)
        copies = qtorch.Copies(nn.Linear(1, 1), "sgd", lr=p["lr"])
        for epoch in range(9):
            if len(p["lr"]) > 27 and epoch == 2:
                raise MemoryError
            sizes.append(len(copies.step(mse_loss, x, 3 * x)))
            copies.keep(report(values := copies.evaluate(mse_loss, x, 3 * x)))
        return values

    found = qtorch.tune(
        train,
        {"lr": Float(0.01, 0.5, log=True)},
        grace=1,
        max_evals=54,
        population=54,
        epochs=9,
        batched=True,
        seed=0,
    )
    assert sizes[:11] == [54, 18, 27, 9, 9, 3, 3, 3, 3, 3, 3]
    assert found.best_params["lr"] == found.trials["lr"].max() and found.curves.count().sum() == sum(
        sizes[2:]
    )


def test_a_batch_may_report_for_all_and_a_trial_may_go_on_against_advice():
    def batch(p, report):
        going = [report(p["x"] + 1 / epoch) for epoch in (1, 2, 3)]
        assert [each.shape for each in going] == [p["x"].shape] * 3
        return p["x"]

    def stubborn(p, report):
        return [report(p["x"]) for _ in range(3)] and p["x"]

    options = {"max_evals": 9, "population": 9, "epochs": 3, "seed": 0}
    table = qtorch.tune(batch, {"x": Float(0, 1)}, batched=True, **options).trials.sort_values("x")
    assert table["state"].tolist() == ["complete"] * 3 + ["stopped"] * 6
    assert (qtorch.tune(stubborn, {"x": Float(0, 1)}, **options).trials["state"] == "complete").all()
