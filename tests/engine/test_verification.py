"""Results are held to the user's own code."""

import math
import warnings

import numpy as np
import pytest
import torch

import qtorch
from qtorch.problems import custom
from support import sphere

EPOCH = 1.7e9
OPTIONS = {"seed": 0, "max_evals": 3000}


@qtorch.fused
def delay(x):
    return (EPOCH + x[0] - (EPOCH + 31.5)) ** 2


@qtorch.fused
def in_tiny_units(x):
    return 1e-30 * ((1e-25 * x[0]) ** 2 * 1e50 - 4) ** 2


def residue(k):
    return 7**k % 10


@qtorch.fused
def huge_integer(x, data):
    return (x[0] - residue(30 * len(x)) - data[0]) ** 2


@qtorch.fused
def truths(x):
    """NumPy adds truths as `or` does, and Numba as numbers."""
    return (x[0] - 3) ** 2 + ((x[0] > -1) + (x[0] > -2))


@pytest.mark.parametrize(("fun", "wanted"), [(delay, 31.5), (in_tiny_units, 2)])
def test_float64_takes_over_or_is_asked_for(fun, wanted):
    with pytest.warns(RuntimeWarning, match="in Python gives .* so the search runs in float64"):
        found = qtorch.minimize(fun, [(0, 50)], **OPTIONS)
    assert found.x.dtype == torch.float64 and found.x.item() == pytest.approx(wanted, abs=1e-3)
    with pytest.warns(RuntimeWarning, match="float64"):
        assert qtorch.minimize(fun, [(0, 50)], dtype=torch.float32, **OPTIONS).x.dtype == torch.float32


def test_python_takes_over_with_each_runs_own_data(use_target):
    seen = []
    with pytest.warns(RuntimeWarning, match="outgrows 64 bits, so the search calls it in Python"):
        found = qtorch.minimize(
            huge_integer.with_data([[0.0], [1.0]]),
            [(0, 20)],
            runs=2,
            algorithm="de",
            device=use_target(),
            callback=lambda so_far: seen.append(so_far.fun.isfinite().all()),
            **OPTIONS,
        )
    assert found.x[:, 0].tolist() == pytest.approx([9, 10], abs=1e-3) and all(seen)


def test_a_difference_of_any_cause_is_found():
    with pytest.warns(RuntimeWarning, match="calls it in Python"):
        assert qtorch.minimize(truths, [(0, 5)], dtype=torch.float64, **OPTIONS).fun.item() == pytest.approx(
            1
        )


def test_one_that_shows_only_at_the_end_is_found_too():
    @qtorch.fused
    def pit(x):
        return abs(x[0] - 3) - 1.0 * ((abs(x[0] - 3) < 1e-4) + (abs(x[0] - 3) < 1e-5))

    options = OPTIONS | {"dtype": torch.float64, "algorithm": "de"}
    with pytest.warns(RuntimeWarning, match="calls it in Python"):
        assert qtorch.minimize(pit, [(0, 5)], **options).fun.item() == pytest.approx(-1)
    with pytest.warns(RuntimeWarning, match="not those of your function"):  # the callback has seen them
        qtorch.minimize(pit, [(0, 5)], callback=lambda so_far: None, **options)


@pytest.mark.parametrize("objective", [qtorch.fused(lambda x: x[0]), qtorch.pointwise(lambda x: x[0])])
def test_constraints_are_checked(objective):
    late_enough = qtorch.fused(lambda x: (EPOCH + 31.5) - (EPOCH + x[0]))
    with pytest.warns(RuntimeWarning, match="the violation of <lambda> is .* runs in float64"):
        found = qtorch.minimize(objective, [(0, 50)], constraints=late_enough, **OPTIONS)
    assert found.x.item() == pytest.approx(31.5, abs=1e-2)


SOUND = {
    "cancellation at the optimum": lambda x: (
        20 + x[0] ** 2 + x[1] ** 2 - 10 * (math.cos(6 * x[0]) + math.cos(6 * x[1]))
    ),
    "a cusp": lambda x: math.sqrt(abs(x[0] * 0.3 - 0.1)) + math.sqrt(abs(x[1] * 0.7 - 0.1)),
    "a valley": lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
    "huge": lambda x: 1e25 * (x[0] - 0.3) ** 2 + 1e25 * x[1] ** 2,
    "steps": lambda x: math.floor(x[0]) ** 2 + abs(x[1]),
    "NaN on half": lambda x: np.sqrt(x[0]) + x[1] ** 2,
    "NaN everywhere": lambda x: np.sqrt(-9 - abs(x[0])),
    "heavy noise": lambda x: x[0] ** 2 + np.random.standard_t(3),
    "rare noise": lambda x: x[0] ** 2 - 5.0 * (np.random.random() < 0.002),
}


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_sound_function_raises_no_alarm(name, dtype):
    fun = qtorch.fused(SOUND[name])
    with warnings.catch_warnings(action="error"):
        for seed in range(4):
            qtorch.minimize(fun, [(-5, 5)] * 2, runs=8, seed=seed, dtype=dtype, x0=[0, 0] if seed else None)
        qtorch.minimize(fun, [(-5, 5)] * 2, seed=0, dtype=dtype, maximize=True, max_evals=2000)


def test_the_check_takes_a_few_calls(monkeypatch):
    calls = []
    as_written = type(delay).as_written
    monkeypatch.setattr(type(delay), "as_written", lambda *given: calls.append(1) or as_written(*given))
    qtorch.minimize(delay, [(0, 50)], runs=1000, dtype=torch.float64, **OPTIONS)
    assert 2 <= len(calls) <= 6


@pytest.mark.parametrize(
    ("fun", "dtype"),
    [
        (lambda x: sphere(x - x.mean(0)) + 1, torch.float64),
        (lambda x: sphere(x) / sphere(x).max(), torch.float64),
        (delay, torch.float32),
    ],
)
def test_a_sweep_says_what_differs_for_good(fun, dtype, tmp_path):
    with pytest.warns(RuntimeWarning, match="may not be those of your function"):
        qtorch.sweep("de", custom(fun, [(1, 50)], name="f"), runs=4, max_evals=300, dtype=dtype, out=tmp_path)
    assert "may not be those" in qtorch.load_study(tmp_path).manifest["notes"][0]


def test_a_sweep_notes_values_below_f_opt():
    with pytest.warns(RuntimeWarning, match="below its f_opt of 0"):
        study = qtorch.sweep("de", custom(lambda x: sphere(x) - 3, [(-1, 1)], name="f"), runs=2, max_evals=60)
    assert "f_opt" in study.manifest["notes"][0]


def finished(optimizer):
    while not optimizer.done:
        optimizer.tell(sphere(optimizer.ask()))
    return optimizer


def at_least(level):
    return lambda x: level - x.sum(-1)


def test_a_checkpoint_notices_other_constraints():
    def resumed(before, now):
        state = finished(
            qtorch.Optimizer([(-5, 5)] * 2, seed=0, max_evals=1500, constraints=before)
        ).state_dict()
        qtorch.Optimizer([(-5, 5)] * 2, constraints=now).load_state_dict(state)

    for before in (None, at_least(1)):
        with pytest.raises(
            ValueError, match="other constraints: the best point of run 0 had a violation of 0"
        ):
            resumed(before, at_least(2))
    for now in (None, at_least(0)):
        with pytest.warns(RuntimeWarning, match="other constraints"):
            resumed(at_least(1), now)
    with warnings.catch_warnings(action="error"):
        resumed(at_least(1), at_least(1))
        resumed(*[lambda x: 1 - x.sum(-1) + torch.rand(x.shape[:2])] * 2)
