import torch
from scipy import stats
from scipy.optimize import differential_evolution

import qtorch
from qtorch.problems import classic
from support import sphere


def test_de_is_distributed_like_scipys():
    problem = classic("sphere", 5, 0.1)
    options = {
        "strategy": "rand1bin",
        "mutation": 0.5,
        "recombination": 0.9,
        "updating": "deferred",
        "init": "random",
    }
    theirs = [
        differential_evolution(
            lambda x: ((x - 1.024) ** 2).sum(0),
            problem.box(),
            maxiter=60,
            popsize=6,
            tol=0,
            polish=False,
            vectorized=True,
            seed=seed,
            **options,
        ).fun
        for seed in range(40)
    ]
    ours = qtorch.minimize(problem, algorithm="de", runs=200, seed=0, max_generations=60).fun
    assert stats.mannwhitneyu(ours, theirs).pvalue > 0.01


def test_donors_are_distinct_and_uniform():
    optimizer = qtorch.Optimizer(
        [(0, 1)] * 4, algorithm=qtorch.QDE(population=4, alpha=1e-3), runs=3000, seed=0, dtype=torch.float64
    )
    optimizer.tell(sphere(optimizer.ask()))
    others = optimizer.population[:, [0, 1, 3], 0]
    orders = torch.tensor([[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]])
    q1, q2, q3 = others[:, orders].unbind(2)
    gaps, order = (q3 + 1e-3 * (q2 - q1) - optimizer.ask()[:, 2:3]).abs().median(-1).values.min(1)
    assert gaps.max() < 1e-12
    assert stats.chisquare(order.bincount()).pvalue > 1e-3
