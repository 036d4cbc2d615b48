import math
import pickle
from math import cos

import numba
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.algorithms import DE
from qtorch.targets import inspection
from qtorch_kernels import compiler

SCALE = 3.0


def square(v):
    return v * v


@qtorch.fused
def rastrigin(x):
    total = 10 * x.shape[0]
    for v in x:
        total += square(v) - 10 * cos(2 * math.pi * v)
    return total


@qtorch.fused
def everything(x):
    a, b, c = x
    powers = a**2 + b**-3 + abs(c) ** 1.5 + 2**a + c**3.0 + math.pow(SCALE, b) + x[-1] * math.sqrt(len(x))
    angles = (
        math.sin(a) + np.tan(b / 4) + math.atan2(a, b) + math.atan(c) + math.acos(a / 3) + np.arcsin(b / 3)
    )
    growth = (
        np.exp(a) + math.expm1(b) + math.log(c * c) + math.log1p(a * a) + math.log10(b * b) + math.tanh(c)
    )
    return powers + angles + growth + min(a, b) + max(c, 0) + math.floor(a) + math.ceil(b) + float(np.abs(c))


@qtorch.fused
def branching(x, data):
    total = 0.0
    for d in range(len(x)):
        if x[d] > data[d]:
            total += x[d] - data[d]
        else:
            total += 2 * (data[d] - x[d])
    return total


@qtorch.fused
def distance(x, data):
    total = 0.0
    for d, v in enumerate(x):
        total += (v - data[d]) ** 2
    return total


@qtorch.fused
def whole_arrays(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


POINTS = torch.from_numpy(np.random.default_rng(0).uniform(-3, 3, (40, 3)))


ON_BOTH = [rastrigin, everything, branching.with_data([0.5, -1, 2]), distance.with_data([1, 2, 3])]


@pytest.mark.parametrize("fun", ON_BOTH, ids=lambda fun: fun.__name__)
def test_compiled_values_are_pythons(fun, use_target):
    assert_close(
        fun(POINTS.to(use_target())).cpu(),
        torch.tensor([fun(x) for x in POINTS.numpy()]),
        rtol=1e-12,
        atol=1e-12,
    )


@pytest.mark.quick
def test_float32_and_nan():
    assert_close(
        everything(POINTS.float()), everything(POINTS.float().double()).float(), rtol=1e-4, atol=1e-4
    )
    assert everything(torch.tensor([[4.0, 1, 1], [1, math.nan, 1]])).isnan().all()


def test_arithmetic_runs_in_lanes_and_branches_do_not():
    modes = [fun.kernel("float64").evaluate.__name__ for fun in ON_BOTH]
    assert modes == ["together", "together", "one_by_one", "together"]


@pytest.mark.parametrize(
    ("fun", "has_doubles"), [(rastrigin, False), (distance, False), (everything, True), (branching, True)]
)
def test_it_compiles_for_cuda(fun, has_doubles, assembler):
    """Lanes stay in float32. The root of an int is a float64, and one point at a time so is `0.0`."""
    kernel = compiler.cuda.advance(DE.kernel, fun.kernel("float32"), "float32")
    found = inspection.inspect(kernel, 80)
    assert found.spilled == 0
    assert (found.doubles > 0) == has_doubles


def test_numpy_on_whole_arrays():
    result = qtorch.minimize(whole_arrays, [(-3, 3)] * 4, seed=0, target=1e-12, dtype=torch.float64)
    assert result.success


@pytest.mark.parametrize("fun", [branching, distance])
def test_each_run_gets_its_own_data(fun):
    result = qtorch.minimize(fun.with_data(POINTS), [(-3, 3)] * 3, runs=40, seed=0, max_evals=12_000)
    assert result.x.dtype == torch.float64
    assert_close(result.x, POINTS, atol=1e-5, rtol=0)


def test_with_constraints_and_in_a_sweep():
    result = qtorch.minimize(
        rastrigin, [(-5, 5)] * 2, constraints=lambda x: 0.9 - x[..., 0], seed=0, dtype=torch.float64
    )
    assert_close(result.fun.item(), 0.99496, atol=1e-4, rtol=0)
    table = qtorch.sweep("de", qtorch.problems.custom(rastrigin, [(-5, 5)] * 2), runs=3).table()
    assert (table["problem"].tolist(), table["error"].median()) == (["rastrigin"] * 3, 0)


def uses_torch(x):
    return torch.tensor(x).sum()


def writes(x):
    x[0] = 1.0
    return x[0]


def test_a_function_that_writes_to_its_point_gets_a_copy():
    found = qtorch.minimize(qtorch.fused(writes), [(2, 3)] * 3, max_evals=64)
    assert found.fun == 1 and (found.x >= 2).all()


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (qtorch.fused(uses_torch), r"cannot be compiled \(.*tensor.*pointwise"),
        (qtorch.fused(lambda x: x), "cannot be compiled"),
        (qtorch.fused(lambda x: x[3]), "does not fit 3 coordinates"),
        (distance, r"distance.with_data\("),
        (distance.with_data([1, 2]), "does not fit"),
        (distance.with_data(POINTS), "40 rows, and there are 1 runs"),
    ],
)
def test_errors_say_what_to_do(fun, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.minimize(fun, [(0, 1)] * 3, dtype=torch.float64)


def test_it_pickles_by_its_name():
    for fun in (rastrigin, distance.with_data([1, 2, 3])):
        assert torch.equal(pickle.loads(pickle.dumps(fun))(POINTS), fun(POINTS))


def test_numbas_functions_and_float64_matrices():
    matrix = np.array([[2.0, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])
    wanted = ((POINTS @ torch.from_numpy(matrix)) * POINTS).sum(-1).float()
    assert_close(qtorch.fused(lambda x: x @ matrix @ x)(POINTS.float()), wanted)
    assert_close(qtorch.fused(numba.njit(lambda x: x[0] + x[2]))(POINTS), POINTS[:, 0] + POINTS[:, 2])


def test_a_changed_global_is_not_stale():
    centre = np.zeros(1)
    fun = qtorch.fused(lambda x: x[0] - centre[0])
    first, kernel = fun(POINTS), fun.kernel("float64")
    assert fun.kernel("float64") is kernel
    centre += 1
    assert_close(fun(POINTS), first - 1)


def test_masked_data_is_nan():
    data = np.ma.masked_equal([1, -999, 3], -999)
    assert distance.with_data(data)(POINTS).isnan().all()
    assert distance.with_data([data, data])(POINTS.view(2, 20, 3)).isnan().all()
