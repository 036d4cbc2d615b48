import re
import warnings

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint
from torch.testing import assert_close

import qtorch
from qtorch import precision
from qtorch.problems import custom
from support import sphere

DATES, PLANE = [(2459000.0, 2459001.0)], [(-5, 5)] * 2
OPTIONS = {"seed": 0, "max_evals": 3000}


def quietly(fun, bounds, **options):
    with warnings.catch_warnings(action="error"):
        return qtorch.minimize(fun, bounds, **OPTIONS | options)


def told(cause, call):
    with pytest.warns(RuntimeWarning) as caught:
        call()
    assert [bool(re.search(f"{cause}.*(float64|offset)", str(each.message))) for each in caught] == [True]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", [qtorch.pointwise, qtorch.fused])
@pytest.mark.parametrize("name", ["aqde", "de"])
def test_float64_is_chosen_where_float32_would_fail(kind, name):
    found = quietly(kind(lambda x: (x[0] - 2459000.37) ** 2), DATES, algorithm=name)
    assert abs(found.x.item() - 2459000.37) < 1e-6
    for fun in (
        lambda x: 1e-50 * (x[0] - 1.5) ** 2,
        lambda x: 1e60 * (x[0] - 1.5) ** 2,
        lambda x: 1e7 + (x[0] - 1.5) ** 2,
    ):
        found = quietly(kind(fun), PLANE, algorithm=name)
        assert abs(found.x[0, 0] - 1.5) < 1e-3
        assert_close(found.fun.item(), fun(found.x[0].numpy()), rtol=1e-12, atol=0)
    assert quietly(kind(lambda x: 3 + (x[0] - 1.5) ** 2), PLANE, algorithm=name).x.dtype == torch.float32


def test_a_session_that_turns_to_float64_keeps_its_first_points(how):
    seen = []
    fun = qtorch.pointwise(lambda x: seen.append(x) or 1e-50 * (1 + x @ x))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = qtorch.minimize(fun, PLANE, max_evals=40, **how)
    assert len(seen) == 40
    if found.x.dtype == torch.float64:
        assert found.fun.item() == min(1e-50 * (1 + x @ x) for x in seen) and not caught
    else:
        assert (found.backend == "torch" or how["backend"] == "auto") and "float32" in str(caught[0].message)


@pytest.mark.parametrize(
    "times", [[1.7e9, 1.7e9 + 42], [1.7e9 + 42 * k for k in range(500)], [1e4, 1e4 + 42e-6]]
)
def test_data_keeps_its_differences(times):
    delay = qtorch.fused(lambda x, t: ((t[1] - t[0]) / (42e-6 if t[0] < 1e5 else 42) - x[0]) ** 2).with_data(
        times
    )
    assert abs(quietly(delay, [(0, 100)]).x.item() - 1) < 1e-4
    told("the data", lambda: qtorch.minimize(delay, [(0, 100)], dtype=torch.float32, **OPTIONS))


def ask_and_tell(fun, bounds, **options):
    optimizer = qtorch.Optimizer(bounds, max_evals=99, **options)
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    return optimizer.result()


@pytest.mark.parametrize(
    "entry",
    [
        lambda fun, bounds: qtorch.minimize(fun, bounds, max_evals=99),
        lambda fun, bounds: qtorch.minimize(fun, bounds, max_evals=99, algorithm="hs"),
        ask_and_tell,
        lambda fun, bounds: qtorch.sweep(
            "de", custom(fun, bounds), runs=2, max_evals=99, dtype=torch.float32
        ),
    ],
)
@pytest.mark.parametrize(
    ("fun", "bounds", "cause"),
    [
        (lambda x: sphere(x - 2459000), DATES, "bounds of coordinate 0"),
        (lambda x: sphere(x[..., :1]), [(0, 1), (2459000.37, 2459000.37)], "2459000.37 in the bounds"),
        (lambda x: 1e-50 * sphere(x.double()), PLANE, "objective's values"),
        (lambda x: 1e9 + sphere(x.double()), PLANE, "objective's values"),
        (lambda x: 1e7 + sphere(x), PLANE, "objective's values"),
    ],
)
def test_otherwise_one_warning_names_the_argument(entry, fun, bounds, cause):
    told(cause, lambda: entry(fun, bounds))


def test_x0_whole_numbers_and_float64_itself():
    told("x0", lambda: ask_and_tell(sphere, [(0, 3e6)], x0=[2459000.37]))
    told("bounds", lambda: ask_and_tell(lambda x: sphere(x - 1e16), [(1e16, 1e16 + 64)], dtype=torch.float64))
    told(
        "the data",
        lambda: qtorch.fused(lambda x, t: x[0]).with_data(1_700_000_000_000_000_001 + np.arange(3)),
    )


@pytest.mark.parametrize("seed", range(20))
def test_ordinary_numbers_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    unit, dim = 10 ** rng.uniform(-8, 8), rng.integers(1, 30)
    low, width = unit * rng.uniform(-50, 50, dim), unit * rng.uniform(1, 10, dim)
    middle, scale = torch.tensor(low + width / 2), 10 ** rng.uniform(-20, 20)
    found = quietly(
        lambda x: scale * (sphere((x - middle) / unit) + 5),
        np.stack([low, low + width], 1),
        x0=low + width * rng.random(dim),
        max_evals=64,
    )
    assert found.success.all()
    for data in (
        rng.normal(size=(50, dim + 2)) * unit,
        np.linspace(0, unit, 1000)[None],
        np.arange(9.0)[None],
    ):
        assert precision.of_data(data, torch.float32) is None


def test_the_callers_autocast_does_not_touch_a_constraint(use_target):
    options = {"constraints": LinearConstraint([[1, 1]], ub=1001), "device": use_target(), "algorithm": "de"}
    with torch.autocast("cpu", dtype=torch.bfloat16):
        found = qtorch.minimize(lambda x: -x.sum(-1), [(0, 1000)] * 2, **OPTIONS | options)
    assert abs(found.x.sum().item() - 1001) < 1e-2
