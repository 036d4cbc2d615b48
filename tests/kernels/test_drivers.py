import dataclasses

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch import QHS, algorithms
from qtorch.problems import bbob
from qtorch.targets import cuda
from support import NAMES, Spy


def changed(name, **settings):
    return dataclasses.replace(algorithms.resolve(name), **settings)


@pytest.mark.parametrize("name", sorted({"de", "polar-pm13", algorithms.DEFAULT}))
@pytest.mark.parametrize("shared", [True, False])
def test_fused_runs_on_each_target(name, shared, use_target, monkeypatch):
    algorithm = changed(name, population=40)
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 1,
        "max_evals": 150,
        "integrality": [0, 0, 1, 0, 0],
        "x0": [1] * 5,
    }
    wanted = qtorch.minimize(bbob(15, 5), **options)
    device = use_target()
    if not shared:
        monkeypatch.setattr(cuda, "shared_memory", lambda *_: (0, 0))
    found = qtorch.minimize(bbob(15, 5), device=device, backend="kernels", **options)
    assert_close(
        (found.x, found.history, found.nfev), (wanted.x, wanted.history, wanted.nfev), check_device=False
    )


@pytest.mark.parametrize("name", NAMES)
def test_fused_equals_stepwise(name):
    problem, options = bbob(8, 6), {"algorithm": name, "runs": 5, "seed": 3, "max_evals": 2000}
    fused = qtorch.minimize(problem, **options)
    stepwise = qtorch.minimize(problem.tabulate, problem.bounds, **options)
    assert torch.equal(fused.x, stepwise.x)
    assert torch.equal(fused.history, stepwise.history + problem.f_opt)


def test_a_pack_of_runs_keeps_each_ones_problem_settings_and_hits():
    problems, variants = [bbob(1, 3), bbob(21, 3, 2), bbob(7, 3)], [QHS(), QHS(mapping="norm", hmcr=0.9)]
    table = qtorch.sweep(variants, problems, runs=7, max_evals=400).table(["x", "hits"])
    for algorithm in variants:
        for problem in problems:
            spy = Spy(problem.tabulate)
            alone = qtorch.minimize(spy, problem.bounds, algorithm=algorithm, runs=7, seed=0, max_evals=400)
            rows = table[
                (table["algorithm"] == algorithms.label(algorithm)) & (table["problem"] == problem.name)
            ]
            np.testing.assert_array_equal(np.stack(rows["x"]), alone.x)
            reached, first = (problem.tabulate(spy.points)[..., None] <= 10 ** torch.linspace(2, -8, 51)).max(
                1
            )
            np.testing.assert_array_equal(np.stack(rows["hits"]), reached * (first + 1))
            assert set(rows["nit"]) == {380}
