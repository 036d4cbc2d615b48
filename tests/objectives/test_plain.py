import dataclasses
import math

import numpy as np
import pytest
import torch
from scipy import optimize
from scipy.optimize import rosen
from torch.testing import assert_close

import qtorch
from support import SHRINKING, Spy, same, sphere

BOX = [(-5.0, 5.0)] * 5


CUBE = [(-5, 5)] * 3


def batch(how):
    return qtorch.Optimizer(BOX, **how).ask().shape[1]


def of_one_size(how):
    """For a box of any dimension."""
    if how["algorithm"] not in SHRINKING:
        return how
    return how | {"algorithm": dataclasses.replace(qtorch.algorithms.resolve(how["algorithm"]), population=9)}


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x,
        lambda x: x.sum(),
        lambda x: x.sum((1, 2)),
        lambda x: x.sum(1),
        lambda x: x.sum(-1)[None],
    ],
)
def test_a_wrong_shape_is_an_error_on_the_first_call(how, fun):
    how = of_one_size(how)
    spy, size = Spy(fun), batch(how)
    runs = dim = max(size, 2)
    with pytest.raises(ValueError, match=rf"(?=.*\({runs}, {size}\)).*returned shape \(.*pointwise"):
        qtorch.minimize(spy, [(0, 1)] * dim, runs=runs, **how)
    assert len(spy.calls) == 1


def test_a_function_of_one_point_is_caught_when_all_sizes_are_equal(how):
    how = of_one_size(how)
    size = max(batch(how), 2)
    with pytest.raises(ValueError, match="pointwise"):
        qtorch.minimize(lambda x: x[0] ** 2 + x[1] ** 2, [(0, 1)] * size, runs=size, **how)


@pytest.mark.quick
def test_pointwise():
    result = qtorch.minimize(qtorch.pointwise(rosen), CUBE, seed=0, target=1e-10, dtype=torch.float64)
    assert result.success
    assert_close(result.best.x, torch.ones(3).double(), atol=1e-3, rtol=0)


@pytest.mark.parametrize("dim", [2, 32])
def test_functions_may_share_and_reuse_one_buffer(dim):
    box, options, buffers = [(-5, 5)] * dim, {"seed": 0, "max_evals": 200, "dtype": torch.float64}, {}

    def reusing(fun):
        def call(x):
            value = torch.as_tensor(fun(x))
            out = buffers.setdefault("all", torch.empty(100, dtype=torch.float64))[: value.numel()]
            return (
                out.copy_(value.flatten()).view(value.shape).numpy()
                if x.ndim == 1
                else out.copy_(value.flatten()).view(value.shape)
            )

        return call

    first, second, third = (lambda x: (x**2).sum(-1)), (lambda x: 1 - x[..., 0]), (lambda x: x[..., 1] + 1)
    for kind in (lambda fun: fun, qtorch.pointwise):
        plain, shared = (
            qtorch.minimize(
                kind(wrap(first)), box, constraints=[kind(wrap(second)), kind(wrap(third))], **options
            )
            for wrap in (lambda fun: fun, reusing)
        )
        assert same(plain, shared)


def test_a_last_axis_of_one_and_masked_values(how):
    wanted = qtorch.minimize(
        lambda x: sphere(x).masked_fill(x[..., 0] < 0, math.nan), BOX, max_evals=99, **how
    )
    masked = qtorch.minimize(
        lambda x: np.ma.array(sphere(x)[..., None], mask=x[..., :1] < 0), BOX, max_evals=99, **how
    )
    assert same(masked, wanted)


def test_a_pointwise_function_loses_no_value_and_makes_none_beyond_the_budgets():
    values = []

    def simulate(x):
        if len(values) == 75:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    options = {"algorithm": "de", "seed": 0, "dtype": torch.float64}
    with pytest.raises(KeyboardInterrupt) as caught:
        qtorch.minimize(qtorch.pointwise(simulate), [(-1, 1)] * 2, **options)
    assert (caught.value.partial_result.fun.item(), caught.value.partial_result.nfev.item()) == (
        min(values),
        75,
    )
    values.clear()
    found = qtorch.minimize(qtorch.pointwise(simulate), [(-1, 1)] * 2, runs=2, max_evals=[7, 65], **options)
    assert len(values) == 72 and found.nfev.tolist() == [7, 65]
    with pytest.raises(ValueError, match=r"must return one number for a point, not shape \(2,\)"):
        qtorch.minimize(qtorch.pointwise(lambda x: x), [(-1, 1)] * 2, **options)


def test_scipys_mixed_constraint_and_callback():
    seen, calls = [], []
    mixed = optimize.LinearConstraint([[1, 0], [1, 1]], [0.5, 1], [np.inf, 1])
    qtorch.minimize(
        qtorch.pointwise(lambda x: seen.append(x) or x @ x),
        [(-1, 1)] * 2,
        constraints=mixed,
        callback=lambda xk, convergence: calls.append(xk) or convergence > 0.1,
        seed=0,
        max_evals=3200,
    )
    assert np.min(seen, 0)[0] >= 0.5 and np.ptp(np.sum(seen, 1)) > 0.5
    assert 10 < len(calls) < 100 and {(type(each), each.shape) for each in calls} == {(np.ndarray, (2,))}
