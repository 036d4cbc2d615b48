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
from support import FAMILIES, NAMES, Spy, sphere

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
        steps = population + 30 if sized.batch == 1 else 6
        low, high, budget = np.linspace(-4, 0.5, dim), np.linspace(6, 2, dim), (steps + 3) * sized.batch
        runs = 34 if sized.batch == 1 else 2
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


@pytest.mark.parametrize("name", ["hs", "qhs", "bqde", "qfa", "abc", "pso"])
def test_the_population_holds_evaluated_points(name):
    optimizer, spy = qtorch.Optimizer([(-1, 2)] * 4, algorithm=name, seed=0, max_generations=5), Spy()
    while not optimizer.done:
        optimizer.tell(spy(optimizer.ask()))
    members = optimizer.population[0, :, 0]
    assert len(members) == algorithms.PRESETS[name].population
    assert (members[:, None] == spy.points[0]).all(-1).any(-1).all()


ABOUT_THE_ORIGIN = ("pm1", "pm3", "pm13", "rq", "egsd")


@pytest.mark.parametrize(
    "name", [name for name in NAMES if not name.endswith(ABOUT_THE_ORIGIN) and name[:5] != "polar"]
)
def test_units_and_offsets_change_nothing(name):
    """Powers of two round nothing.

    The fireflies' attraction, the bees' fitness and CMA-ES's TolFun have units, as published.
    """
    rng = np.random.default_rng(1)
    units = torch.from_numpy(2.0 ** (rng.integers(-30, 30, 4) * (name != "fa")))
    offsets, (gain, level) = (
        units * torch.tensor([8.0, -40, 0, 3]),
        (1, 0) if name in ("abc", "cmaes") else (2.0**-40, 2.0**-38),
    )
    options = {"algorithm": name, "runs": 3, "seed": 0, "max_generations": 8, "dtype": torch.float64}
    plain = qtorch.minimize(lambda x: sphere(x - 1), [(-4, 4)] * 4, **options)
    box = offsets[:, None] + units[:, None] * torch.tensor([-4, 4])
    moved = qtorch.minimize(lambda x: gain * sphere((x - offsets) / units - 1) + level, box, **options)
    assert_close((moved.x - offsets) / units, plain.x)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_order_of_coordinates_changes_no_distribution(name):
    box, weights = (
        torch.tensor([[-5.0, 5], [0, 9], [-2, 1], [-7, 3], [0, 2]]),
        torch.tensor([1.0, 30, 3, 0.1, 8]),
    )

    def values(order, seed):
        options = {"algorithm": name, "runs": 200, "seed": seed, "max_evals": 600}
        return qtorch.minimize(
            lambda x: (weights[order] * (x - 0.5).abs()).sum(-1), box[order], **options
        ).fun

    assert stats.ks_2samp(values([0, 1, 2, 3, 4], 0), values([3, 1, 0, 2, 4], 1)).pvalue > 1e-3
