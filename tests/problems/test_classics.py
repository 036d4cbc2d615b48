import math

import numpy as np
import pytest
import torch
from numpy import cos, exp, pi, sin, sqrt
from scipy import optimize

from qtorch.problems import classic
from qtorch.problems.classics import CLASSICS


def numbers(x):
    return np.arange(1, len(x) + 1)


def ackley(x):
    return 20 + math.e - 20 * exp(-0.2 * sqrt((x**2).mean())) - exp(cos(2 * pi * x).mean())


FORMULAS = {
    "sphere": lambda x: x @ x,
    "rastrigin": lambda x: 10 * len(x) + (x**2 - 10 * cos(2 * pi * x)).sum(),
    "griewank": lambda x: x @ x / 4000 - cos(x / sqrt(numbers(x))).prod() + 1,
    "rosenbrock": optimize.rosen,
    "ackley": ackley,
    "ackley-pairs": lambda x: sum(ackley(x[k : k + 2]) for k in range(len(x) - 1)),
    "schwefel": lambda x: 418.9829 * len(x) - (x * sin(sqrt(abs(x)))).sum(),
    "easom": lambda x: -((-1) ** len(x)) * cos(x).prod() * exp(-((x - pi) ** 2).sum()),
    "easom-squared": lambda x: -(cos(x) ** 2).prod() * exp(-((x - pi) ** 2).sum()),
    "michalewicz": lambda x: -(sin(x) * sin(numbers(x) * x**2 / pi) ** 20).sum(),
    "xin-she-yang": lambda x: abs(x).sum() * exp(-sin(x**2).sum()),
    "zakharov": lambda x: x @ x + (numbers(x) @ x / 2) ** 2 + (numbers(x) @ x / 2) ** 4,
    "styblinski-tang": lambda x: (x**4 - 16 * x**2 + 5 * x).sum() / 2,
    "beale": lambda x: sum((c - x[0] + x[0] * x[1] ** k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1)),
    "matyas": lambda x: 0.26 * x @ x - 0.48 * x.prod(),
    "levi": lambda x: sin(3 * pi * x[0]) ** 2 + (x - 1) ** 2 @ (1 + sin(np.array([3, 2]) * pi * x[1]) ** 2),
    "three-hump-camel": lambda x: 2 * x[0] ** 2 - 1.05 * x[0] ** 4 + x[0] ** 6 / 6 + x.prod() + x[1] ** 2,
    "schaffer-n2": lambda x: 0.5 + (sin(x[0] ** 2 - x[1] ** 2) ** 2 - 0.5) / (1 + 0.001 * x @ x) ** 2,
}


def sample(problem, count):
    """Points all over the box, and at every distance from the optimum."""
    random, (low, high) = np.random.default_rng(0), problem.domain
    near = (
        problem.x_opt.numpy() + random.normal(size=(count, problem.dim)) * np.logspace(-8, 0, count)[:, None]
    )
    return np.concatenate((random.uniform(low, high, (count, problem.dim)), near.clip(low, high)))


@pytest.mark.parametrize("name", CLASSICS)
def test_formulas_and_optima(name):
    for dim in (2,) if CLASSICS[name].dims[1] == 2 else (2, 7, 30):
        problem = classic(name, dim)
        x = sample(problem, 100)
        np.testing.assert_allclose(problem(x), [FORMULAS[name](each) for each in x], rtol=1e-9, atol=1e-10)
        np.testing.assert_allclose(problem(torch.tensor(x).float()), problem(x), rtol=2e-3, atol=2e-2)
        for shift in (0.0, 0.1, -0.3):
            moved = classic(name, dim, shift)
            np.testing.assert_allclose(abs(moved.x_opt - problem.x_opt), abs(shift) * np.ptp(problem.domain))
            assert moved(moved.x_opt) == pytest.approx(moved.f_opt, abs=1e-11)
            assert moved(sample(moved, 3000)).min() >= moved.f_opt
        for d in range(2):
            assert problem(problem.x_opt.index_fill(0, torch.tensor(d), math.nan)).isnan()


def test_published_optima():
    assert [round(classic("michalewicz", dim).f_opt, 4) for dim in (2, 5, 10)] == [-1.8013, -4.6877, -9.6602]
    assert round(classic("styblinski-tang", 2).f_opt, 2) == -78.33
    grid, problem = np.linspace(0, pi, 400_001), classic("michalewicz", 60)
    depths = [(sin(grid) * sin(i * grid**2 / pi) ** 20).max() for i in range(1, 61)]
    assert problem.f_opt == pytest.approx(-sum(depths), abs=1e-3)


def test_on_each_target(use_target):
    problems = [classic(name, 2, 0.1) for name in CLASSICS]
    wanted, device = [problem(sample(problem, 4)) for problem in problems], use_target()
    found = [problem(torch.tensor(sample(problem, 4), device=device)).cpu() for problem in problems]
    torch.testing.assert_close(found, wanted)


def test_domains_and_dimensions():
    assert classic("rastrigin", 3, domain=(-15, 15)).bounds.tolist() == [[-15, 15]] * 3
    with pytest.raises(ValueError, match="dim of beale must be at most 2"):
        classic("beale", 3)
    with pytest.raises(ValueError, match="outside its domain"):
        classic("schwefel", 2, domain=(-10, 10))
