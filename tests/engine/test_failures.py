import math
import warnings

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.engine import failures
from qtorch.problems import custom
from support import Spy

PLANE, OPTIONS = [(-5, 5)] * 2, {"runs": 3, "seed": 0, "max_evals": 1500, "dtype": torch.float64}


def root(value):
    if value < 0:
        raise ValueError("negative input")
    return math.sqrt(value)


@qtorch.fused
def rooted(x):
    return 9 + (root(x[0]) - 1) ** 2 + x[1] ** 2


@qtorch.fused
def looked_up(x, prices):
    return prices[int(x[0])] + x[1] ** 2


@qtorch.fused
def solved(x):
    return 9 + (np.linalg.solve(np.eye(2) * max(x[0], 0), np.ones(2))[0] - 1) ** 2 + x[1] ** 2


def test_a_point_that_raises_ranks_as_nan_does_and_is_reported(how):
    spy = Spy(lambda x: 9 + (x[..., 0].sqrt() - 1) ** 2 + x[..., 1] ** 2)
    options = OPTIONS | how | {"max_evals": 150}
    wanted = qtorch.minimize(spy, PLANE, **options)
    failed = int((spy.points[..., 0] < 0).sum())
    if how["algorithm"] == "aqde":  # a batch holds points that do not count, where one run needs fewer
        firsts = []
        alone = qtorch.pointwise(lambda x: firsts.append(x[0]) or spy(torch.tensor(x)[None, None]).item())
        qtorch.minimize(alone, PLANE, **options)
        failed = sum(first < 0 for first in firsts)
    with pytest.warns(RuntimeWarning, match=rf"rooted raised at {failed} of 450 .* x = \[-.*negative input"):
        assert_close(qtorch.minimize(rooted, PLANE, **options).fun, wanted.fun)


def test_an_index_out_of_range_reads_no_other_runs_data(use_target):
    prices = [[5.0, 4, 3, 4], [1, 6, 6, 6], [9, 9, 9, 2]]
    options = OPTIONS | {
        "integrality": [True, False],
        "algorithm": "de",
        "device": use_target(),
        "backend": "kernels",
    }
    with pytest.warns(RuntimeWarning, match="IndexError"):
        found = qtorch.minimize(looked_up.with_data(prices), [(-6, 9), (-1, 1)], **options)
    assert_close(found.fun.tolist(), [3, 1, 2], atol=1e-6, rtol=0, check_dtype=False)
    neighbours = qtorch.fused(lambda x: x[0] * x[len(x)])
    with pytest.raises(ValueError, match="IndexError"):
        neighbours(torch.ones(4, 2, device=options["device"]))


def test_a_singular_matrix_in_a_sweep_and_in_a_call():
    with pytest.warns(RuntimeWarning, match="solved raised .*Singular"):
        assert_close(
            qtorch.sweep("de", custom(solved, PLANE), runs=3, max_evals=1500).table()["error"].max(), 9.0
        )
    with pytest.warns(RuntimeWarning, match="LinAlgError"):
        assert solved(torch.tensor([[1.0, 0], [-1, 0]]).double()).isnan().tolist() == [False, True]


def test_failing_everywhere_or_leaking_is_an_error(monkeypatch):
    with pytest.raises(ValueError, match="4,500 of 4,500 points") as caught:
        qtorch.minimize(rooted, [(-2, -1)] * 2, **OPTIONS)
    assert "negative input" in str(caught.value.__cause__)
    monkeypatch.setattr(failures, "_LEAKS", 20)
    with pytest.raises(ValueError, match="costs memory"):
        qtorch.minimize(solved, PLANE, **OPTIONS)


def test_a_constraint_excuses_a_failure():
    with warnings.catch_warnings(action="error"):
        assert qtorch.minimize(rooted, PLANE, constraints=lambda x: -x[..., 0], **OPTIONS).fun.max() < 9.0001
