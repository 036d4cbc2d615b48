"""A fused function that works on whole arrays gets vector code from a trace."""

import math

import numpy as np
import pytest
import torch
from scipy import special

import qtorch
from qtorch.engine.space import Space

MATRIX = np.random.default_rng(0).normal(size=(6, 6))


def filled(x):
    y = np.zeros(7)
    y[1:] = x
    view = y[::2]
    view *= 2
    y[y < 0] = 0.5
    return y @ np.arange(7)


FUNCTIONS = {
    "sum": lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * x)) + 10 * len(x),
    "norm": lambda x: np.linalg.norm(MATRIX @ x - 1) + np.linalg.norm(x, 1),
    "slices": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2).sum() + np.diff(x, 2).max() + np.roll(x, 1).dot(x),
    "atoms": lambda x: np.triu(np.linalg.norm(x.reshape(3, 1, 2) - x.reshape(3, 2), axis=-1), 1).sum(),
    "statistics": lambda x: (
        x.mean() * np.std(x, ddof=1) + np.prod(x) + np.ptp(x) + np.sort(x)[1] + x.argmax()
    ),
    "joins": lambda x: np.cumsum(np.concatenate([x, [1, x[0]]])).var() + np.cross(x[:3], x[3:]).sum(),
    "choices": lambda x: np.where(x > 0, x, -2 * x).sum() + np.clip(x, -1, 1).sum() + np.any(x > 1.5),
    "generator": lambda x: sum(math.sin(each) for each in x) + max(abs(each) for each in x),
    "special": lambda x: special.erf(x).sum() + abs(np.sum(np.exp(1j * x))),
    "filled": filled,
}


def is_traced(function, runs=1):
    setting = Space([(-2, 2)] * 6, None, torch.float64).setting(runs, torch.device("cpu"))
    return function.prepared(setting) is not function


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_gives_what_numpy_gives(name):
    x = np.random.default_rng(1).uniform(-2, 2, (40, 6))
    function = qtorch.fused(FUNCTIONS[name])
    assert is_traced(function)
    np.testing.assert_allclose(function(torch.from_numpy(x)), list(map(FUNCTIONS[name], x)), rtol=1e-11)


def test_with_data_and_a_constraint(use_target):
    distance = qtorch.fused(lambda x, centre: np.linalg.norm(x - centre))
    within = qtorch.fused(lambda x: np.sum(x[:2]) - 1)
    centres = torch.tensor([[0.0, 0.5, 1.0], [1.0, 1.0, -1.0]])
    options = {"runs": 2, "seed": 0, "algorithm": "de", "max_evals": 3200, "device": use_target()}
    result = qtorch.minimize(distance.with_data(centres), [(-2, 2)] * 3, constraints=within, **options)
    torch.testing.assert_close(result.fun.cpu(), torch.tensor([0, 0.5**0.5]), atol=1e-3, rtol=0)


def test_noise_and_branches_are_not_traced():
    assert not is_traced(qtorch.fused(lambda x: np.sum(x) + 1e-12 * np.random.random()))
    assert not is_traced(qtorch.fused(lambda x: np.sum(x) if x[0] > 0 else 0.0))
