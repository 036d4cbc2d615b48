"""The published baselines, held to outside implementations as distributions."""

import numpy as np
import pytest
import torch
from scipy import stats

import qtorch
from qtorch.baselines import CMAES, JSO, LSHADE, LSRTDE
from qtorch.problems import bbob, cec
from support import Spy, sphere

# minionpy draws a coordinate anew where the papers take the midpoint.
PEERS = {"LSHADE": LSHADE(repair="redraw"), "jSO": JSO(repair="redraw"), "LSRTDE": LSRTDE()}


@pytest.mark.parametrize(("function", "budget"), [(3, 6000), (5, 20_000), (13, 10_000)])
@pytest.mark.parametrize("name", PEERS)
def test_errors_are_distributed_as_minionpys(name, function, budget):
    minionpy = pytest.importorskip("minionpy")
    problem = minionpy.CEC2017Functions(function, 10), [(-100, 100)] * 10
    theirs = [getattr(minionpy, name)(*problem, maxevals=budget, seed=k).optimize().fun for k in range(30)]
    ours = qtorch.minimize(cec(2017, function, 10), algorithm=PEERS[name], runs=200, seed=0, max_evals=budget)
    assert stats.mannwhitneyu(ours.fun, theirs).pvalue > 1e-3


@pytest.mark.parametrize(("name", "first"), [("lshade", 180), ("jso", 182), ("lsrtde", 200)])
def test_the_population_falls_along_the_papers_line(name, first):
    spy = Spy()
    result = qtorch.minimize(spy, [(-1, 2)] * 10, algorithm=name, runs=20, seed=0, max_evals=5000)
    sizes = np.array([each.shape[1] for each in spy.calls])
    assert sizes[0] == first and sizes.sum() == 5000 and (result.nfev == 5000).all()
    assert abs(sizes[1:-1] - (first + (4 - first) * sizes.cumsum()[:-2] / 5000)).max() <= 0.501


@pytest.mark.parametrize(("function", "dim"), [(1, 12), (10, 5), (12, 3)])
def test_cmaes_needs_as_many_evaluations_as_pycma(function, dim):
    """In a box so wide that neither meets its ends."""
    cma = pytest.importorskip("cma")
    problem = bbob(function, dim)
    target = problem.f_opt + 1e-8
    theirs = []
    for seed in range(1, 16):
        search = cma.CMAEvolutionStrategy([0] * dim, 2, {"ftarget": target, "verbose": -9, "seed": seed})
        while not search.stop():
            points = search.ask()
            search.tell(points, problem(np.array(points)).tolist())
        theirs.append(search.countevals)
    options = {"runs": 100, "seed": 0, "target": target, "x0": [0] * dim, "max_evals": 10**5}
    ours = qtorch.minimize(problem, [(-100, 100)] * dim, algorithm=CMAES(sigma=0.01), **options)
    assert ours.success.all() and stats.mannwhitneyu(ours.nfev, theirs).pvalue > 1e-3


def test_cmaes_doubles_its_population_and_so_solves_rastrigin():
    optimizer = qtorch.Optimizer(
        [(-1, 2)] * 2, algorithm="cmaes", seed=0, max_evals=20_000, dtype=torch.float64
    )
    sizes = []
    while not optimizer.done:
        optimizer.tell(sphere(optimizer.ask()))
        sizes.append(optimizer.population.shape[1])
    assert list(dict.fromkeys(sizes))[:5] == [6, 12, 24, 48, 96]
    problem = bbob(15, 5)
    options = {"runs": 20, "seed": 0, "target": problem.f_opt + 1e-8, "max_evals": 200_000}
    assert qtorch.minimize(problem, algorithm="cmaes", **options).success.sum() >= 15  # pycma's 18
