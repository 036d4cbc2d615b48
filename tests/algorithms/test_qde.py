import math

import numpy as np
import pytest
import torch
from scipy import stats

import qtorch
from qtorch.algorithms.qde import MUTATIONS
from qtorch.problems import bbob
from support import sphere
from transcriptions import Dice


def product(p, q):
    return np.array([p[0] * q[0] - p[1:] @ q[1:], *(p[0] * q[1:] + q[0] * p[1:] + np.cross(p[1:], q[1:]))])


def sandwich(r, q):
    return product(product(r, q), r * [1, -1, -1, -1])


def mutation(name, q1, q2, q3, alpha, beta, u):
    if name == "esd":
        return q3 + alpha * (q2 - q1)
    if name == "egsd":
        return q3 + product(2 * u - 1, q2 - q1)
    if name == "rq":
        a, b = (
            math.sqrt(1 - u[0]) * np.exp(2j * math.pi * u[1]),
            math.sqrt(u[0]) * np.exp(2j * math.pi * u[2]),
        )
        return sandwich(np.array([a.real, a.imag, b.real, b.imag]), q1)
    v1, v2 = q1[1:] / np.linalg.norm(q1[1:]), q2[1:] / np.linalg.norm(q2[1:])
    theta, axis = math.acos(v1 @ v2), np.cross(v1, v2) / np.linalg.norm(np.cross(v1, v2))
    rotor = alpha * np.array([math.cos(beta * theta), *(math.sin(beta * theta) * axis)])
    return {"pm1": sandwich(rotor, q1), "pm3": sandwich(rotor, q3), "pm13": q3 + sandwich(rotor, q1)}[name]


def generation(name, population, dice, alpha, beta, cr, bound, pure):
    size, blocks, _ = population.shape
    trials = population.copy()
    for i in range(size):

        def words(number, i=i):
            return dice.words(1, i, number)

        others = [k for k in range(size) if k != i]
        r0, r1, r2 = (others.pop(word * len(others) >> 32) for word in words(0)[:3])
        j_rand = words(0)[3] * blocks >> 32
        for j in range(blocks):
            rand = (words(1 + 2 * (j // 8))[j % 8 // 2] >> 16 * (j % 2) & 0xFFFF) / 2**16
            if rand < cr or j == j_rand:
                u = np.array([(word >> 1) / 2**31 for word in words(2 + 2 * j)])
                v = mutation(name, population[r0, j], population[r1, j], population[r2, j], alpha, beta, u)
                trials[i, j] = np.where(abs(v) > bound, (population[i, j] + np.sign(v) * bound) / 2, v)
    if pure:
        trials[..., 0] = 0
    keep = (trials**2).sum((1, 2)) <= (population**2).sum((1, 2))
    return trials, np.where(keep[:, None, None], trials, population)


@pytest.mark.parametrize("name", MUTATIONS)
@pytest.mark.parametrize("dim", [3, 8, 40])
def test_one_generation_follows_the_paper(name, dim):
    algorithm = qtorch.QDE(mutation=name, population=9, alpha=0.7, beta=0.4, cr=0.5)
    optimizer = qtorch.Optimizer([(-5, 5)] * dim, algorithm=algorithm, runs=2, seed=11, dtype=torch.float64)
    optimizer.tell(sphere(optimizer.ask()))
    trials, survivors = generation(
        name, optimizer.population[1].numpy(), Dice(11, 1), 0.7, 0.4, 0.5, 5, dim == 3
    )
    points = optimizer.ask()
    optimizer.tell(sphere(points))
    np.testing.assert_allclose(points[1], trials.reshape(9, -1)[:, -dim:], atol=1e-10)
    np.testing.assert_allclose(optimizer.population[1], survivors, atol=1e-10)


def median_error(algorithm, problem):
    return qtorch.sweep(algorithm, problem, runs=20, max_generations=100).table()["error"].median()


def test_pm3_reaches_the_papers_figure_only_when_the_optimum_is_the_origin():
    assert 1e-41 < median_error("e4-pm3", bbob(1, 3, centered=True)) < 1e-37  # Table II has 2.084e-39
    assert median_error("e4-pm3", bbob(1, 3)) > 1e-2
    assert median_error(qtorch.QDE(mutation="pm3", pivot="best"), bbob(1, 3)) < 1e-8


def first_population(name, bounds):
    return qtorch.Optimizer(bounds, algorithm=name, runs=200, seed=0, dtype=torch.float64).ask().flatten(0, 1)


def test_e4_is_uniform_and_polar_gives_unit_quaternions():
    for coordinate in first_population("e4-esd", [(2, 6)] * 5).T:
        assert stats.kstest(coordinate, "uniform", (2, 4)).pvalue > 1e-3
    torch.testing.assert_close(
        sphere(first_population("polar-esd", [(-5, 5)] * 4)), torch.ones(6000).double()
    )
    torch.testing.assert_close(
        sphere(first_population("polar-esd", [(10, 14)] * 4) - 12), torch.full([6000], 4.0).double()
    )
