import copy
import random
import re
import warnings

import pytest
import torch

import qtorch
from support import CASES, FAMILIES, TESTS, UNEVEN, OnePlusLambda, damaged, python, sphere

BOX = [(-5.0, 5.0)] * 5


CUBE = [(-5, 5)] * 3


RESUME = """
import sys, torch, qtorch
from support import CASES, OnePlusLambda
for path in sys.argv[1:]:
    saved = torch.load(path, weights_only=True)
    how = {name: OnePlusLambda if value == "plugin" else value for name, value in saved["how"].items()}
    how |= {"seed": 99, "vary_size": True}
    optimizer = qtorch.Optimizer([(-5.0, 5.0)] * 5, runs=3, max_generations=20, **how)
    optimizer.load_state_dict(saved["state"])
    while not optimizer.done:
        optimizer.tell(optimizer.ask().square().sum(-1))
    torch.save([optimizer.result().x, optimizer.result().history], path)
"""


def test_a_checkpoint_resumes_in_a_new_process(tmp_path):
    hows = {
        tmp_path / f"{name}-{backend}": {"algorithm": name, "backend": backend, "seed": 4}
        for name, backend in CASES
    }
    for path, how in hows.items():
        named, how["algorithm"] = (
            dict(how),
            OnePlusLambda if how["algorithm"] == "plugin" else how["algorithm"],
        )
        scheduled = how["algorithm"] in ("fa", "qfa", "ihs", *UNEVEN)  # the budget would cut or change a step
        optimizer = qtorch.Optimizer(
            BOX, runs=3, max_generations=20 if scheduled else 10, vary_size=True, **how
        )
        while optimizer.result().nit[0] < 10:
            optimizer.tell(sphere(optimizer.ask()))
        torch.save({"how": named, "state": optimizer.state_dict()}, path)
    python(RESUME, *hows, cwd=TESTS)
    for path, how in hows.items():
        straight = qtorch.minimize(sphere, BOX, runs=3, max_generations=20, **how)
        assert all(map(torch.equal, torch.load(path), [straight.x, straight.history])), how


def test_a_checkpoint_that_does_not_fit_is_refused_and_changes_nothing():
    optimizer = qtorch.Optimizer(CUBE, algorithm="de", seed=0)
    before, state = optimizer.ask(), optimizer.state_dict()
    for wrong, cause in [
        (qtorch.Optimizer(CUBE, algorithm="de", runs=2).state_dict(), "runs: 2 there, 1 here"),
        (qtorch.Optimizer(CUBE, algorithm="e4-rq").state_dict(), "algorithm"),
        (qtorch.Optimizer(CUBE, algorithm=qtorch.DE(f=0.9)).state_dict(), "other settings"),
        (qtorch.Optimizer([(0, 1)] * 3, algorithm="de").state_dict(), "bounds"),
        (state | {"version": 99}, "version 99"),
        (state | {"notes": torch.zeros(2)}, "damaged"),
        ({}, "not the state_dict"),
    ]:
        with pytest.raises(ValueError, match=cause):
            optimizer.load_state_dict(wrong)
    assert torch.equal(optimizer.ask(), before)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_damaged_checkpoint_is_named_and_harms_nothing(name):
    optimizer, rng = qtorch.Optimizer(BOX, algorithm=name, runs=2, seed=0, max_evals=2000), random.Random(0)
    for _ in range(3):
        optimizer.tell(sphere(optimizer.ask()))
    sound, wanted = optimizer.state_dict(), optimizer.ask()
    for k in range(200):
        state = damaged(sound, rng) if k % 2 else copy.deepcopy(sound)
        if not k % 2:
            tensors = [each for each in (state | state["notes"]).values() if isinstance(each, torch.Tensor)]
            entries = rng.choice([each for each in tensors if each.numel()]).view(-1)
            entries[rng.randrange(min(len(entries), 9))] = rng.choice([-7, 2**40, 1])
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                optimizer.load_state_dict(state)
            except ValueError as error:
                assert re.search("checkpoint|state_dict", str(error))
                continue
        assert torch.equal(optimizer.ask(), wanted) or "checksum" in str(caught[0].message)
        optimizer.tell(sphere(optimizer.ask()))
        assert (optimizer.ask().abs() <= 5).all()
