"""The default's BFGS and its strategy, each beside a plain NumPy version, one generation at a time."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import qtorch
from qtorch_kernels.algorithms.aqde.state import NEWTON, POLISH

HALF_WIDTH = 0.5  # so that a point is its own coordinates in the chart, away from the bounds


def bowl(x):
    """Smooth, convex, turned, and no quadratic."""
    dim = x.shape[-1]
    turn = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim)))[0]
    z = (x - 0.01) @ turn * np.geomspace(1, 20, dim)
    return (z**2 + z**4).sum(-1)


def generations(algorithm, dim, count, device, used=None):
    """The state before each, its points and values, and the state after it, if no used point was folded."""
    box = [(-HALF_WIDTH, HALF_WIDTH)] * dim
    x0 = np.linspace(-0.05, 0.05, dim)
    optimizer = qtorch.Optimizer(box, algorithm=algorithm, x0=x0, seed=0, dtype=torch.float64, device=device)

    def state():
        notes = optimizer.state_dict()["notes"]
        return SimpleNamespace(**{name: each[0].numpy() for name, each in notes.items()})

    for _ in range(count):
        before = state()
        points = optimizer.ask()[0].cpu().numpy()
        optimizer.tell(bowl(points)[None])
        if abs(points[:used]).max() < 0.9 * HALF_WIDTH:
            yield before, points, bowl(points), state()


def bfgs(inverse_hessian, s, y):
    """Nocedal and Wright, equation 6.17."""
    rho = 1 / (y @ s)
    left = np.eye(len(s)) - rho * np.outer(s, y)
    return left @ inverse_hessian @ left.T + rho * np.outer(s, s)


def test_the_polish_is_bfgs(use_target):
    dim, checked = 8, 0
    for before, points, values, after in generations("aqde", dim, 16, use_target(), 2 * dim + 1):
        polishing = before.kind == after.kind == NEWTON and before.phase == after.phase == POLISH
        if not (polishing and before.steps and after.mean_value < before.mean_value):
            continue
        basis = before.basis[:dim, :dim].T
        ahead, behind = slice(1, 2 * dim, 2), slice(2, 2 * dim + 1, 2)
        gradient = np.linalg.solve(points[ahead] - points[behind], values[ahead] - values[behind])
        s = points[0] - before.mean[:dim]
        y = gradient - np.linalg.solve(basis.T, before.gradient[:dim])

        curvatures = abs(values[ahead] + values[behind] - 2 * values[0]) / before.spacing**2
        scaled = basis * curvatures.clip(1 / 30, 30) ** -0.25
        inverse_hessian = scaled @ scaled.T
        inverse_hessian *= max(1, s @ np.linalg.solve(inverse_hessian, s) / (s @ y))
        expected = bfgs(inverse_hessian, s, y)

        new_basis = after.basis[:dim, :dim].T
        assert_allclose(new_basis @ new_basis.T, expected, atol=1e-6 * abs(expected).max())
        assert_allclose(after.gradient[:dim], new_basis.T @ gradient, atol=1e-6 * abs(after.gradient).max())
        assert_allclose(after.mean[:dim], points[0], atol=1e-14)
        along_step = new_basis[:, int(before.steps) % dim]
        assert abs(along_step @ s) == pytest.approx(np.linalg.norm(along_step) * np.linalg.norm(s))
        checked += 1
    assert checked >= 5


def ma_es(mean, sigma, matrix, paths, z, values, diagonal):
    """Beyer and Sendhoff (2017), with the weights and rates of Hansen (2016)."""
    count, n = z.shape
    z = z[values.argsort(kind="stable")]
    raw = np.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    positive = raw.clip(min=0) / raw.clip(min=0).sum()
    mu_eff = 1 / (positive @ positive)
    speed = (n + 2) / 3 if diagonal else 1.3
    c_1 = 2 * speed / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, 2 * speed * (mu_eff - 2 + 0.25 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    negative = raw.clip(max=0) / -raw.clip(max=0).sum() * min(1 + c_1 / c_mu, 0.5 / c_mu)

    shift = positive @ z
    p_sigma, p_c = (
        (1 - c) * path + np.sqrt(c * (2 - c) * mu_eff) * shift
        for c, path in zip((c_sigma, c_c), paths, strict=True)
    )
    weights = positive + negative * n / (z**2).sum(1)
    eye = np.eye(n)
    rank_mu = (z.T * weights) @ z - (positive + negative).sum() * eye
    factor = eye + c_1 / 2 * (np.outer(p_c, p_c) - eye) + c_mu / 2 * rank_mu
    damping = 1 + c_sigma + 2 * max(0, np.sqrt((mu_eff - 1) / (n + 1)) - 1)
    usual_length = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    return (
        mean + sigma * matrix @ shift,
        sigma * np.exp(c_sigma / damping * (np.linalg.norm(p_sigma) / usual_length - 1)),
        matrix @ (factor * eye if diagonal else factor),
        (p_sigma, p_c),
    )


@pytest.mark.parametrize(("dim", "count"), [(8, 20), (104, 12)])
def test_the_strategy_is_ma_es(dim, count, use_target):
    device, diagonal, checked = use_target(), dim > 100, 0

    def parts(state):
        matrix = np.diag(state.shape[0, :dim]) if diagonal else state.shape[:dim, :dim].T
        return state.mean[:dim], state.sigma, matrix, (state.step_path[:dim], state.shape_path[:dim])

    for before, points, values, after in generations("aqde-es", dim, count, device):
        if not before.age or after.age < before.age:
            continue
        mean, sigma, matrix, paths = parts(before)
        z = np.linalg.solve(matrix, (points - mean).T).T / sigma
        products = z[:4] @ z[:4].T
        assert_allclose(products, products[0, 0] * np.eye(4), atol=1e-8)  # q, iq, jq and kq
        for found, expected in zip(
            parts(after), ma_es(mean, sigma, matrix, paths, z, values, diagonal), strict=True
        ):
            assert_allclose(found, expected, rtol=1e-7, atol=1e-10)
        checked += 1
    assert checked >= 5
