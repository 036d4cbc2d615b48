"""`converged` means what it says under any scaling of rows, columns, data and start."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from qtorch import convex as c

from .oracle import SETS, image, l1, misfit, normal, optimum, stacked

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")
F64 = torch.float64


def factors(random, count, decades):
    return torch.from_numpy(10 ** random.uniform(-decades, decades, count))


def fit_case(seed):
    """A problem in even units with its least objective, and the factors that disguise it."""
    random = np.random.default_rng(seed)
    dtype, name = (F64, torch.float32)[seed % 2], ["none", "cone", "non-negative", "pure", "lasso"][seed % 5]
    wide = 1 if dtype == F64 else 0.5
    rows, columns = (
        factors(random, 12, random.choice([0, 3]) * wide),
        factors(random, 5, random.choice([0, 6]) * wide),
    )
    matrix = normal(seed, 12, 5, 4) * rows[:, None, None]
    noise = random.choice([0, 1]) * normal(seed + 1, 12, 4) * rows[:, None]
    y = c.matvec(matrix, c.Cone().project(normal(seed + 2, 5, 4))) + noise
    size, q = y.norm(), cp.Variable((5, 4))
    matrix, y = matrix / size, y / size
    weights = 0.01 * columns.min() / columns
    penalty = weights.numpy() @ cp.norm(q, axis=1) if name == "lasso" else 0
    least = optimum(misfit([matrix], q, y) + penalty, *SETS["none" if name == "lasso" else name][1](q))
    start = None if seed % 3 else normal(seed + 3, 5, 4) * 10 ** random.uniform(-3, 3)
    return dtype, name, matrix, y, weights, least, columns, *factors(random, 2, 8 * wide), start


@pytest.mark.parametrize("solver", ["direct", "gradient"])
def test_least_squares(solver):
    converged = []
    for seed in range(40 if solver == "direct" else 15):
        dtype, name, matrix, y, weights, least, columns, gain, unit, start = fit_case(seed)
        scale = unit / gain / columns[:, None]  # of q
        given = (matrix * columns[:, None] * gain).to(dtype), (y * unit).to(dtype)
        options = {
            "warm_start": None if start is None else (start * scale).to(dtype),
            "max_iter": 3000 if solver == "direct" else 300,
        }
        if name == "lasso":
            fit = c.basis_pursuit(*given, 0.01 * columns.min() * unit * gain, pure=False, **options)
        else:
            fit = c.least_squares(*given, SETS[name][0], solver=solver, **options)
        q = fit.q.double() / scale
        found = (c.matvec(matrix, q) - y).square().sum() / 2 + (name == "lasso") * (
            weights * q.norm(dim=-1)
        ).sum()
        tol = 1e-5 if dtype == F64 else 1e-3
        assert not fit.converged or found - least <= tol * least + (1e-8 if dtype == F64 else 1e-7), seed
        converged.append(bool(fit.converged))
    assert np.mean(converged) >= (0.9 if solver == "direct" else 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_a_general_coupling(seed):
    random, (a, b, target) = (
        np.random.default_rng(seed),
        (normal(seed, 4, 5, 4), normal(seed + 1, 4, 3, 4), normal(seed + 2, 4, 4)),
    )
    matrix, y, q, p = (
        normal(seed + 3, 7, 5, 4),
        normal(seed + 4, 7, 4),
        cp.Variable((5, 4)),
        cp.Variable((3, 4)),
    )
    rows, columns, (unit, worth) = (
        factors(random, 4, 5)[:, None],
        factors(random, 5, 4)[:, None],
        factors(random, 2, 6),
    )
    kinds = [
        (c.LeastSquares(matrix * columns * worth / unit, y * worth), misfit([matrix], q, y)),
        (c.NonNegative(), 0),
        (lambda x: worth**2 * (x * columns / unit).cosh().sum((-2, -1)), cp.sum(cp.exp(q) + cp.exp(-q)) / 2),
    ]
    ours, theirs = kinds[seed % 3]
    coupling = image([a], q) + image([b], p) == stacked(target)
    least = optimum(theirs + 0.7 * l1(p), coupling, *[q >= 0] * (seed % 3 == 1))
    scaled = (a * columns * rows[..., None], b * rows[..., None], target * rows * unit)
    found = c.admm(ours, c.L1(0.7 * worth**2 / unit), *scaled, max_iter=5000)
    assert found.converged
    assert_close(found.objective / worth**2, torch.tensor(least), rtol=1e-4, atol=1e-6, check_dtype=False)
    assert (c.matvec(a, found.q * columns / unit) + c.matvec(b, found.p / unit) - target).abs().max() < 1e-4


@pytest.mark.parametrize("rho", [1e-14, 1e14])
@pytest.mark.parametrize("adapt", [True, False])
def test_an_unsuitable_rho_passes_no_wrong_point(rho, adapt):
    matrix, y, start = normal(0, 9, 4, 4), normal(1, 9, 4), c.Cone().project(normal(2, 4, 4))
    fit = c.least_squares(matrix, y, "cone", rho=rho, adapt=adapt, warm_start=start, max_iter=3000)
    assert fit.converged == adapt
    assert not adapt or torch.allclose(fit.q, c.least_squares(matrix, y, "cone").q, atol=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_gradient_descent(seed):
    random, dtype = np.random.default_rng(seed), (F64, torch.float32)[seed % 2]
    uneven = 3 * (dtype == F64) + 1
    rows, columns = (
        factors(random, 9, uneven * (seed % 4 == 2))[:, None, None],
        factors(random, 3, uneven * (seed % 4 == 3))[:, None],
    )
    (gain, far), best = factors(random, 2, 4), normal(seed, 3, 4) + 1000 * (seed % 3 == 0 and dtype == F64)
    matrix = (normal(seed + 1, 9, 3, 4) * rows * columns * gain).to(dtype)
    start, best = ((best + far * normal(seed + 2, 3, 4)) / columns).to(dtype), (best / columns).to(dtype)
    found = c.gradient_descent(
        lambda q: c.matvec(matrix, q - best).square().sum((-2, -1)), start, max_iter=1500
    )
    assert found.converged or seed % 4 >= 2
    assert not found.converged or ((found.q - best) * columns).abs().max() < (1e-4 if dtype == F64 else 3e-2)


@pytest.mark.parametrize("f", [torch.cosh, lambda q: q**4, lambda q: q.exp() - q])
@pytest.mark.parametrize("start", [30.0, 1.0, 0.0])
def test_descent_ends_at_the_minimum_from_any_start(f, start):
    found = c.gradient_descent(lambda q: f(q - 2).sum((-2, -1)), torch.full((2, 4), 2 + start, dtype=F64))
    assert found.converged and (found.q - 2).abs().max() < 1e-4


def test_the_layout_of_arrays_and_the_callers_precision_change_nothing():
    matrix, y = normal(0, 40, 20, 4).float(), normal(1, 40, 4).float()
    wanted, frozen = c.least_squares(matrix, y, "cone").q, matrix.numpy().copy()
    frozen.flags.writeable = False
    with warnings.catch_warnings(action="error"):
        for form in (frozen, frozen.astype(">f4"), np.asfortranarray(frozen), frozen[::-1].copy()[::-1]):
            assert torch.equal(c.least_squares(form, y.numpy(), "cone").q, wanted)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu", dtype=torch.bfloat16):
            assert torch.equal(c.least_squares(matrix, y, "cone").q, wanted)
            assert c.matvec(matrix, wanted).dtype == c.WidelyLinear(matrix)(wanted).dtype == torch.float32
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
