"""The log of the points that may be on a run's front."""

import moocore
import numpy as np
import pytest
import torch

import qtorch
from qtorch import problems
from qtorch.algorithms.fronts import FrontAlgorithm

from .problems import same


def log_of(search):
    notes = search.state_dict()["notes"]
    start = notes["ranks"].shape[1]
    return notes["objectives"][0, :, start : start + int(notes["logged"][0])].T.cpu().numpy()


def run(problem, **options):
    search = qtorch.ParetoOptimizer(problem.bounds, problem.objectives, seed=0, **options)
    seen = []
    while not search.done:
        seen.append(problem(search.ask()).cpu())
        search.tell(seen[-1].to(options.get("device")))
    return search, torch.cat(seen, 1)[0].numpy()


@pytest.mark.parametrize("algorithm", ["hvde", "nsga2"])
@pytest.mark.parametrize("problem", [problems.zdt(1, 12), problems.dtlz(2, 7)], ids=lambda each: each.name)
def test_tidying_loses_no_point_of_the_front(algorithm, problem):
    search, seen = run(problem, algorithm=algorithm, max_evals=10_000)
    assert search.state_dict()["notes"]["tidied"] > 0
    logged, wanted = (np.unique(moocore.filter_dominated(each), axis=0) for each in (log_of(search), seen))
    assert np.array_equal(logged, wanted)


def test_its_room_follows_the_need_and_changes_no_result(monkeypatch):
    problem, options = problems.zdt(1, 30), {"algorithm": "nsga2", "max_evals": 15_000}
    small = run(problem, **options)[0]
    fused = qtorch.pareto(problem, seed=0, dtype=torch.float32, **options)
    monkeypatch.setattr(FrontAlgorithm, "_spare_generations", lambda self, state: 0)
    large = run(problem, **options)[0]
    assert 3 * small.state_dict()["members"].numel() < large.state_dict()["members"].numel()
    assert same(small.result(), large.result())
    assert same(fused, qtorch.pareto(problem, seed=0, dtype=torch.float32, **options))


@pytest.mark.exhaustive
def test_cuda_tidies_as_the_cpu_does(use_gpu):
    algorithm = qtorch.baselines.NSGA2(population=32)
    options = {"algorithm": algorithm, "size": 8, "max_evals": 900, "dtype": torch.float64}
    wanted = run(problems.zdt(1, 2), **options)[0]
    found = run(problems.zdt(1, 2), device=use_gpu(), **options)[0]
    assert wanted.state_dict()["notes"]["tidied"] > 0
    assert np.allclose(log_of(found), log_of(wanted))


@pytest.mark.parametrize("count", [3, 5])
def test_an_outlier_does_not_make_an_objective_seem_flat(count):
    """The front is a sphere. One poor point stretches the last objective's range eightfold."""
    points = np.abs(np.random.default_rng(0).normal(size=(480, count)))
    points[1 : count + 1] = np.eye(count) + 1e-3 * points[1 : count + 1]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    volumes = []
    for outlier in (1, 8):
        points[0] = [1] * (count - 1) + [outlier]
        search = qtorch.ParetoOptimizer([(0, 1)] * 2, count, size=30, seed=0)
        for generation in np.split(points, 15):  # too few to be tidied
            search.ask()
            search.tell(generation[None])
        volumes.append(search.result().hypervolume([1.1] * count))
    assert volumes[1] > 0.99 * volumes[0]
