"""A fused function means what it means in Python."""

import gc
import io
import math
import random
import re
import types
import warnings
import weakref

import numpy as np
import pytest
import torch

import qtorch
from qtorch import checks

UNARY = [
    "math.sin",
    "math.cos",
    "np.tanh",
    "np.exp",
    "np.log1p",
    "np.sqrt",
    "np.arctan",
    "np.sinh",
    "np.log2",
    "abs",
]
UNARY += ["np.cbrt", "np.floor", "np.sign", "math.erf", "np.arcsinh", "-"]
BINARY = [
    "({} + {})",
    "({} * {})",
    "({} / {})",
    "math.atan2({}, {})",
    "np.hypot({}, {})",
    "max({}, {})",
    "np.minimum({}, {})",
]
WHOLE = [
    "k",
    "2**-k",
    "10**k",
    "(-1) ** k",
    "3 ** (k - 9)",
    "k**k",
    "(k - 7) // 2",
    "(k - 7) % 3",
    "1 / (k + 1)",
]
WHOLE += ["factorial", "(1 << k)", "len(x) ** (2 * k)", "weight(k)", "(k + 1) ** -2"]
EXTREMES = [0.0, -0.0, 1.0, -1.0, 1e-300, -1e300, 1.7e9, 5e-324, math.inf, -math.inf, math.nan]


def expression(rng, depth):
    if not depth:
        return rng.choice(
            [f"x[{rng.randrange(3)}]", "x[k % 3]", f"({rng.choice(WHOLE)} * x[{rng.randrange(3)}])"]
        )
    if rng.random() < 0.4:
        return f"{rng.choice(UNARY)}({expression(rng, depth - 1)})"
    return rng.choice(BINARY).format(expression(rng, depth - 1), expression(rng, rng.randrange(depth)))


def random_function(seed):
    """It gives one term of a loop, so that no sum hides an error. Every fourth has a branch."""
    rng = random.Random(seed)
    source = f"""
def weight(k, *, base=2):
    return base**-k

def function(x, last):
    term, factorial = 0.0, 1
    for k in range(STEPS):
        factorial *= k + 1
        term = {expression(rng, 3)}
        {"if x[0] == 12345.0: break" * (seed % 4 == 0)}
    return term
"""
    exec(source, scope := {"math": math, "np": np, "STEPS": rng.choice([2, 5, 24, 30])})
    return scope["function"], source


def in_python(function, point):
    try:
        with np.errstate(all="ignore"):
            return float(function(point, None))
    except (ValueError, OverflowError):
        return None


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(each, marks=pytest.mark.exhaustive) for each in range(12, 80))]
)
def test_random_functions_give_pythons_values(seed):
    (function, source), rng = random_function(seed), np.random.default_rng(seed)
    points = np.where(rng.random((200, 3)) < 0.25, rng.choice(EXTREMES, (200, 3)), rng.normal(0, 2, (200, 3)))
    found = qtorch.fused(function).with_data([0.0])(torch.from_numpy(points)).tolist()
    compared = 0
    for point, ours in zip(points, found, strict=True):
        nearby = [in_python(function, point * (1 + shift)) for shift in (0, *rng.normal(0, 1e-15, (6, 3)))]
        if None in nearby:  # where `math` raises, compiled code has NumPy's value
            continue
        wanted = nearby[0]
        if ours == wanted or (math.isnan(ours) and math.isnan(wanted)):
            compared += 1
        elif np.ptp(nearby) <= 1e-10 * abs(wanted) or not math.isfinite(wanted):  # well conditioned
            assert ours == pytest.approx(wanted, rel=1e-8, abs=1e-300), (source, point)
            compared += 1
    assert compared >= 20


def value(function, *point):
    return qtorch.fused(function)(torch.tensor(point, dtype=torch.float64)).item()


def hashed(x):
    state = 1
    for _ in range(9):
        state = (state * 6364136223846793005 + 1) % 1000003
    return state * x[0]


@pytest.mark.parametrize(
    "function",
    [
        hashed,
        lambda x: x[0] * (3 ** (len(x) + 40) % 7),
        lambda x: x[2 ** (len(x) - 1) - 1] * 2 ** -len(x) + (1 << 70 * len(x)),
        lambda x: int(x[0] * 1e30) % 10 + 0.0,
        lambda x: x[0] * (2**62 * len(x) + 2**62),
    ],
)
def test_integers_that_must_stay_whole_are_exact_beyond_64_bits(function, use_target):
    found = qtorch.fused(function)(torch.tensor([1.5], dtype=torch.float64).to(use_target()))
    assert found.item() == function(np.array([1.5]))


def test_a_whole_division_by_zero_raises_as_in_python():
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        value(lambda x: x[0] + 5 // (len(x) - 1), 1)


@pytest.mark.parametrize(
    "draw", [lambda x: x[0] + np.random.standard_normal(), lambda x: x[0] + random.random()]
)
def test_each_point_draws_its_own_noise_and_the_global_state_stays(draw):
    assert len(qtorch.fused(draw)(torch.zeros(100, 1, dtype=torch.float64)).unique()) == 100
    before = random.getstate(), np.random.get_state()[1:3]
    with warnings.catch_warnings(action="error"):
        qtorch.minimize(qtorch.fused(draw), [(0, 1)], runs=4, max_evals=5000, seed=0)
    np.testing.assert_equal(before, (random.getstate(), np.random.get_state()[1:3]))


def test_helpers_are_reached_through_modules_and_keep_their_defaults():
    library, package = types.ModuleType("library"), types.ModuleType("package")
    exec("GAIN = 3\ndef scaled(v, shift=1.0, *, by=2.0): return GAIN * by * v + shift", vars(library))
    package.library = library

    def function(x):
        return package.library.scaled(x[0]) + library.scaled(x[0], by=10.0)

    assert value(function, 1) == 7 + 31
    library.GAIN = 1
    assert value(function, 1) == 3 + 11


def test_a_large_array_is_read_as_it_is_and_its_copy_is_freed():
    def function(x):
        return x[0] * table[-1]

    objective, copies = qtorch.fused(function), []
    for k in (1.0, 2.0, 1.0):
        table = np.full(150_000, k)
        original = weakref.ref(table)
        assert objective(torch.ones(1, dtype=torch.float64)) == k
        copies += objective.kernel("float64").held.by_address
    table = None
    gc.collect()
    assert original() is None and [each.size for each in copies] == [0, 0, 150_000]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: math.sinh(x[0]) + np.log2(x[1]) + math.hypot(x[0], x[1]) + x[0] % x[1], None),
        (lambda x: abs(x[0] + 1j * x[1]) + np.linalg.norm(x), None),
        (lambda x: np.arctan(x[0] + 1j * x[1]).real, r"no code for mul\(complex128, float64\), in line \d+"),
        (
            lambda x: np.median(x),
            r"no code for median\(a whole vector\), in line \d+ of test_semantics.py",
        ),
        (lambda x: x[0] if x[1] > 0 else 0.0, "branches"),
        (lambda x: x[0] + np.random.random(), "random numbers"),
    ],
)
def test_a_function_without_vector_code_says_why_once(function, reason, caplog):
    checks.note_once.cache_clear()
    points = torch.ones(2, dtype=torch.float64)
    for _ in range(2):
        qtorch.fused(function)(points)
    told = [each for each in caplog.messages if "no vector code" in each]
    assert len(told) == bool(reason) and all(re.search(reason, each) for each in told)


def helper_with_a_fault(v):
    return np.linalg.norm(v.reshape(-1, 1), axis=1).sum() if v[0] > 0 else 0.0


WEIGHTS_BY_NAME = {"a": 2.0}
MASKED = np.ma.masked_equal([1.0, 2.0], 2)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: helper_with_a_fault(x), r"norm.*line \d+ of test_semantics.py: `return np.linalg.norm"),
        (lambda x: (x[0], x[1]), "must return one real number"),
        (lambda x: (x * MASKED).sum(), "masked array"),
        (lambda x: math.prod(x) if x[0] else 0.0, r"there is no code for math\.prod, in line"),
        (lambda x: WEIGHTS_BY_NAME["a"] * x[0] if x[0] else 0.0, "the global WEIGHTS_BY_NAME is a dict"),
        (lambda x: sum(each * each for each in x if each), "generator expression"),
    ],
)
def test_what_cannot_be_compiled_is_named(function, cause):
    """Those that a trace could take have a branch, which it cannot."""
    with pytest.raises(ValueError, match=f"cannot be compiled .*{cause}"):
        value(function, 1, 2)


@qtorch.fused
def gap(x, data):
    return x[0] - data[0]


def test_torch_can_save_it_and_a_lost_gradient_is_reported():
    torch.save(gap.with_data([2.0]), file := io.BytesIO())
    loaded, x = torch.load(io.BytesIO(file.getvalue()), weights_only=False), torch.ones(2, requires_grad=True)
    for function in (loaded, qtorch.problems.classic("sphere", 2)):
        with pytest.warns(RuntimeWarning, match="not differentiable"):
            function(x)
    assert loaded(x.detach()) == -1
