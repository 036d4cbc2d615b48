import numpy as np
import pandas as pd
import pytest
import torch

import qtorch
from qtorch.problems import bbob, classic, custom
from qtorch.studies.plan import TARGETS
from support import Spy, sphere

ARRAYS = ["x", "curve", "hits"]


PROBLEMS = [bbob(1, 3), bbob(22, 3, 2), bbob(10, 5), classic("rastrigin", 3, 0.1)]


def test_each_run_is_that_of_minimize():
    algorithms = {
        "de": "de",
        "rq": "polar-rq",
        "big": qtorch.QDE(population=40, cr=torch.tensor([0.1, 0.5, 0.9])),
    }
    table = qtorch.sweep(algorithms, PROBLEMS, runs=3, seed=5, max_generations=20).table(ARRAYS)
    rows = iter(table.itertuples())
    for label, algorithm in algorithms.items():
        for problem in PROBLEMS:
            result = qtorch.minimize(problem, algorithm=algorithm, runs=3, seed=5, max_generations=20)
            for run in range(3):
                row = next(rows)
                assert (row.algorithm, row.problem, row.dim, row.instance, row.run) == (
                    label,
                    problem.name,
                    problem.dim,
                    problem.instance,
                    run,
                )
                assert (row.error + problem.f_opt, row.nfev, row.x.tolist()) == (
                    result.fun[run],
                    result.nfev[run],
                    result.x[run].tolist(),
                )
                assert (row.curve + problem.f_opt).tolist() == result.history[run].tolist()
                assert row.last_improvement == row.curve.argmin()


@pytest.mark.parametrize("backend", ["kernels", "torch"])
def test_hits_are_the_first_evaluations_at_or_below_each_target(backend):
    spy = Spy(lambda x: sphere(x) + 3)
    problem = custom(spy, [(-9, 9)] * 4, name="bowl", f_opt=3)
    table = qtorch.sweep("de", problem, runs=2, max_evals=2000, backend=backend).table("hits")
    assert spy.calls.pop().shape == (1, 1, 4)  # the check of a returned point
    below = (sphere(spy.points) + 3).numpy()[..., None] <= TARGETS + 3
    np.testing.assert_array_equal(np.stack(table["hits"]), np.where(below.any(1), below.argmax(1) + 1, 0))
    assert 0 < below.any(1).mean() < 1


@pytest.mark.quick
def test_the_reference_runs_mixed_problems_too():
    a, b = (
        qtorch.sweep(["de", "e4-pm1"], PROBLEMS, runs=2, max_generations=3, backend=name).table()
        for name in ("kernels", "torch")
    )
    pd.testing.assert_frame_equal(a, b)
