import math

import cocoex
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from qtorch.problems import bbob, classic

FUNCTIONS = range(1, 25)


def samples(problem, rng, count):
    shape = (count, problem.dim)
    near = problem.x_opt.numpy() + rng.normal(size=shape) * 10 ** rng.uniform(-10, 0, (count, 1))
    return np.concatenate([rng.uniform(-5, 5, shape), rng.uniform(-10, 10, shape), near, problem.x_opt[None]])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_bbob_agrees_with_coco(function):
    rng = np.random.default_rng(function)
    for dim in (2, 3, 4, 5, 7, 10, 20, 33, 40):
        for instance in (1, 2, 5, 15, 71, 1000):
            ours, coco = bbob(function, dim, instance), cocoex.BareProblem("bbob", function, dim, instance)
            x = samples(ours, rng, 12)
            assert ours.f_opt == round(coco.best_value(), 2)
            np.testing.assert_allclose(ours(x).numpy(), [coco(point) for point in x], rtol=1e-9, atol=0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_every_target_computes_the_same_functions(use_target, dtype):
    rng = np.random.default_rng(0)
    problems = [bbob(function, 5, 2) for function in FUNCTIONS] + [
        classic("sphere", 3),
        classic("rastrigin", 7, 0.1),
    ]
    points = [torch.from_numpy(samples(problem, rng, 3)).to(dtype) for problem in problems]
    wanted = [problem(x.double()) for problem, x in zip(problems, points, strict=True)]
    device, tolerance = use_target(), 1e-9 if dtype == torch.float64 else 2e-3
    for problem, x, values in zip(problems, points, wanted, strict=True):
        assert_close(problem(x.to(device)).cpu().double(), values, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_errors_are_zero_at_the_optimum_and_positive_around_it(function):
    problem = bbob(function, 6, 3)
    errors = problem.tabulate(torch.from_numpy(samples(problem, np.random.default_rng(0), 200))[None])[0]
    assert errors[-1] == 0
    assert (errors >= 0).all()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_centring_moves_the_optimum_and_nothing_else(function):
    plain, centred = bbob(function, 4), bbob(function, 4, centered=True)
    step = torch.from_numpy(np.random.default_rng(0).uniform(-0.5, 0.5, (9, 4)))
    assert (not centred.x_opt.any()) == (function not in (5, 8, 9, 19, 20, 21, 22, 24))
    assert_close(centred(centred.x_opt + step), plain(plain.x_opt + step))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_nan_coordinate_gives_nan(dtype):
    x = torch.ones(5, 5, dtype=dtype).fill_diagonal_(math.nan)
    for problem in [
        *(bbob(function, 5) for function in FUNCTIONS),
        classic("sphere", 5),
        classic("rastrigin", 5),
    ]:
        assert problem(x).isnan().all(), problem


def test_float32_solves_the_unrounded_problem():
    problem = bbob(10, 8)
    x = problem.x_opt.float()[None, None]
    assert_close(problem.tabulate(x).double(), problem.tabulate(x.double()), rtol=1e-3, atol=0)
