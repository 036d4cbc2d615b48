import io

import pytest
import torch

import qtorch
from support import TESTS

from .problems import BOX, same, share_of_wells, two_wells


def finish(optimizer, steps=10**9):
    while not optimizer.done and (steps := steps - 1) >= 0:
        optimizer.tell(two_wells(optimizer.ask()))
    return optimizer.result()


@pytest.mark.parametrize("algorithm", ["hvde", "nsga2"])
@pytest.mark.parametrize("steps", [0, 1, 9])
def test_ask_and_tell_is_pareto_and_resumes_exactly(algorithm, steps):
    options = {
        "algorithm": algorithm,
        "size": 6,
        "runs": 2,
        "max_evals": 3000,
        "x0": [0.3] * 3,
        "constraints": lambda x: x[..., 0] - 0.8,
    }
    first = qtorch.ParetoOptimizer(BOX, 2, seed=0, **options)
    so_far = finish(first, steps)
    torch.save(first.state_dict(), file := io.BytesIO())
    second = qtorch.ParetoOptimizer(BOX, 2, seed=5, **options)
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert same(so_far, second.result())
    whole = qtorch.pareto(two_wells, BOX, seed=0, **options)
    assert same(whole, finish(first)) and same(whole, finish(second))


@pytest.mark.parametrize("algorithm", ["hvde", "nsga2"])
def test_a_stored_state_goes_on(algorithm):
    optimizer = qtorch.ParetoOptimizer(BOX, 2, algorithm=algorithm, size=10, max_evals=2000)
    optimizer.load_state_dict(
        torch.load(TESTS / "data" / f"front-checkpoint-v3-{algorithm}.pt", weights_only=True)
    )
    assert 0 < share_of_wells(optimizer.result()) < share_of_wells(finish(optimizer))


def test_what_does_not_fit_is_refused_and_nothing_is_lost():
    optimizer = qtorch.ParetoOptimizer(BOX, 2, seed=0, max_evals=200)
    with pytest.raises(RuntimeError, match="ask"):
        optimizer.tell(torch.zeros(1, 32, 2))
    x = optimizer.ask()
    for wrong in (x, x[..., 0]):
        with pytest.raises(ValueError, match=r"must have shape \(1, 32, 2\)"):
            optimizer.tell(wrong)
    optimizer.tell(two_wells(x).unbind(-1))
    assert same(qtorch.pareto(two_wells, BOX, seed=0, max_evals=200), finish(optimizer))
    for name, value in {"objectives": 3, "size": 50, "maximize": [False, True]}.items():
        with pytest.raises(ValueError, match=f"differ in {name}"):
            qtorch.ParetoOptimizer(BOX, **{"objectives": 2, name: value}).load_state_dict(
                optimizer.state_dict()
            )
