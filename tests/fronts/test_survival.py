"""Who survives a generation of NSGA-II, against moocore's fronts and the paper's crowding distance."""

import moocore
import numpy as np
import pytest
import torch

import qtorch

RUNS, SIZE = 30, 21


def crowding(front):
    distance = np.zeros(len(front))
    for values in front.T:
        order = np.argsort(values)
        if span := np.ptp(values):
            distance[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / span
            distance[order[[0, -1]]] = np.inf
    return distance


def survivors(scores):
    """For each run, the positions among its parents and their children. No two points are alike."""
    algorithm = qtorch.baselines.NSGA2(population=SIZE, mutations=4)
    options = {"algorithm": algorithm, "runs": RUNS, "seed": 0, "dtype": torch.float64}
    search = qtorch.ParetoOptimizer([(0, 1)] * 4, scores.shape[-1], **options)
    asked = []
    for part in np.split(scores, 2, axis=1):
        asked.append(search.ask().clone())
        search.tell(torch.tensor(part))
    is_same = (torch.cat(asked, 1)[:, :, None] == search.population.flatten(2)[:, None]).all(-1)
    return [np.flatnonzero(each) for each in is_same.any(-1).numpy()]


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("levels", [1, 3, 12])
def test_whole_fronts_go_first_among_ties_and_twins(objectives, levels):
    scores = np.random.default_rng(levels).integers(levels, size=(RUNS, 2 * SIZE, objectives)).astype(float)
    for points, kept in zip(scores, survivors(scores), strict=True):
        fronts = moocore.pareto_rank(points)
        assert sorted(fronts[kept]) == sorted(fronts)[:SIZE]


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("depth", [0.01, 1])
def test_the_least_crowded_of_the_last_front_stay(objectives, depth):
    random = np.random.default_rng(0)
    scores = random.dirichlet([1] * objectives, (RUNS, 2 * SIZE))
    scores = (scores + depth * random.random(scores.shape)) * [1, 1e3, 1e-3][:objectives]
    for points, kept in zip(scores, survivors(scores), strict=True):
        fronts = moocore.pareto_rank(points)
        distances = np.zeros(len(points))
        for front in set(fronts):
            distances[fronts == front] = crowding(points[fronts == front])
        standings = list(zip(fronts, -distances, strict=True))
        assert sorted(standings[k] for k in kept) == sorted(standings)[:SIZE]
