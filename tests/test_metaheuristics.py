import dataclasses

import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import qtorch
import transcriptions as t
from qtorch import BQDE, QFA, QHS, algorithms
from qtorch.baselines import ABC, CDE, FA, HS, IHS, PSO, Bat, RandomSearch
from qtorch.problems import bbob, classic
from support import NAMES, Spy

CASES = [
    (QFA(), t.firefly),
    (QFA(mapping="norm", gamma=0.05), t.firefly),
    (FA(gamma=0.02), t.firefly),
    (QHS(bandwidth=0.2), t.harmony),
    (QHS(mapping="norm", bandwidth=0.2), t.harmony),
    (HS(), t.harmony),
    (IHS(), t.harmony),
    (BQDE(hadamard=0.1), t.bloch),
    (BQDE(angle="difference"), t.bloch),
    (BQDE(angle="sum", pull=0.3), t.bloch),
    (CDE(), t.common_de),
    (PSO(), t.swarm),
    (Bat(max_frequency=2.0), t.bats),
    (ABC(limit=1), t.bees),
    (RandomSearch(), t.random_search),
]


@pytest.mark.parametrize(
    ("algorithm", "transcription"), CASES, ids=[algorithms.label(each) for each, _ in CASES]
)
def test_steps_agree_with_a_transcription(algorithm, transcription, use_target):
    device = use_target()
    for population, dim in [(4, 1), (5, 6), (35, 9)]:
        sized = dataclasses.replace(algorithm, population=population)
        steps = population + 30 if sized.packed else 6
        low, high, budget = np.linspace(-4, 0.5, dim), np.linspace(6, 2, dim), (steps + 3) * sized.batch
        runs = 34 if sized.packed else 2
        optimizer = qtorch.Optimizer(
            np.stack((low, high), 1),
            algorithm=sized,
            runs=runs,
            seed=2**35,
            max_evals=budget,
            device=device,
            dtype=torch.float64,
        )
        paper, values = transcription(sized, t.Dice(2**35, runs - 1), low, high, budget), None
        for _ in range(steps):
            points = optimizer.ask()
            np.testing.assert_allclose(points[-1].cpu(), paper.send(values), atol=1e-9)
            scores = (points - 1.3).square().sum(-1) - 3
            optimizer.tell(scores)
            values = scores[-1].cpu().numpy().copy()


@pytest.mark.parametrize("name", ["qfa", "qhs", "bqde", "abc"])
def test_fused_runs_on_each_target(name, use_target):
    algorithm = dataclasses.replace(algorithms.resolve(name), population=4 if name == "qhs" else 35)

    def table(device):
        problems = [classic("griewank", 2), classic("griewank", 2, 0.1)]
        found = qtorch.sweep(
            algorithm, problems, runs=3 if name == "qhs" else 1, max_generations=2, device=device
        )
        return [np.stack(column) for _, column in found.table(["x", "curve", "hits"]).iloc[:, 5:-1].items()]

    wanted = table("cpu")
    assert_close(table(use_target()), wanted)


def test_the_norm_reaches_nothing_negative():
    problem, options = classic("styblinski-tang", 2), {"runs": 20, "seed": 0, "max_generations": 15_000}
    assert_close(
        qtorch.minimize(problem, algorithm=QHS(mapping="norm"), **options).fun.mean().item(),
        -50.06,
        atol=0.01,
        rtol=0,
    )
    assert qtorch.minimize(problem, algorithm="qhs", **options).fun.max() < -78.23
    for kind in (QHS, QFA):
        with pytest.raises(ValueError, match="coordinate 1"):
            qtorch.minimize(Spy(), [(-1, 1), (-2, -1)], algorithm=kind(mapping="norm"))
        with pytest.raises(ValueError, match="mapping='box'"):
            qtorch.sweep(kind(mapping="norm"), qtorch.problems.custom(Spy(), [(-2, -1)]))


@pytest.mark.parametrize("name", ["qfa", "qhs", "bqde"])
def test_the_first_points_cover_the_box_evenly(name):
    points = qtorch.Optimizer([(-7, 3)] * 2, algorithm=name, runs=20_000, seed=0).ask()
    assert stats.kstest(points[:, -1].flatten(), stats.uniform(-7, 10).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "name", [name for name in NAMES if name not in algorithms.QDE_VARIANTS and name != "random"]
)
def test_each_does_far_better_than_random_search(name):
    errors = qtorch.sweep([name, "random"], bbob(1, 5), runs=9, max_evals=20_000).summary()["separable"]
    assert errors[5, name] < errors[5, "random"] / 100


def test_a_pack_of_runs_keeps_each_ones_problem_settings_and_hits():
    problems, variants = [bbob(1, 3), bbob(21, 3, 2), bbob(7, 3)], [QHS(), QHS(mapping="norm", hmcr=0.9)]
    table = qtorch.sweep(variants, problems, runs=7, max_evals=400).table(["x", "hits"])
    for algorithm in variants:
        for problem in problems:
            spy = Spy(problem.tabulate)
            alone = qtorch.minimize(spy, problem.bounds, algorithm=algorithm, runs=7, seed=0, max_evals=400)
            rows = table[
                (table["algorithm"] == algorithms.label(algorithm)) & (table["problem"] == problem.name)
            ]
            np.testing.assert_array_equal(np.stack(rows["x"]), alone.x)
            reached, first = (problem.tabulate(spy.points)[..., None] <= 10 ** torch.linspace(2, -8, 51)).max(
                1
            )
            np.testing.assert_array_equal(np.stack(rows["hits"]), reached * (first + 1))
            assert set(rows["nit"]) == {380}


@pytest.mark.parametrize("name", ["hs", "qhs", "bqde", "qfa", "abc", "pso"])
def test_the_population_holds_evaluated_points(name):
    optimizer, spy = qtorch.Optimizer([(-1, 2)] * 4, algorithm=name, seed=0, max_generations=5), Spy()
    while not optimizer.done:
        optimizer.tell(spy(optimizer.ask()))
    members = optimizer.population[0, :, 0]
    assert len(members) == algorithms.PRESETS[name].population
    assert (members[:, None] == spy.points[0]).all(-1).any(-1).all()
