import math

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.gaussian_process.kernels import Matern

import qtorch
from qtorch import Float
from qtorch.tuning import process
from qtorch.tuning.gains import Improvement
from tuning.searches import SPACE, loss, results

PLANE = {"x": Float(-5, 5), "y": Float(-5, 5)}


def test_the_process_is_kriging_with_scikit_learns_kernel():
    random = np.random.default_rng(0)
    rows, others, weights = random.random((30, 3)), random.random((5, 3)), np.array([9, 1, 0.1])
    values, kernel = np.sin(5 * rows[:, 0]) + rows[:, 1], Matern(weights**-0.5, nu=2.5)
    _, means, factors = process.Process(rows, [0] * 3, values, process.Scales(weights, 1e-3, None)).at(others)
    inverse, between = np.linalg.inv(kernel(rows) + 1e-3 * np.eye(30)), kernel(others, rows)
    level = inverse.sum(0) @ values / inverse.sum()
    np.testing.assert_allclose(means, level + between @ inverse @ (values - level))
    np.testing.assert_allclose(factors @ factors.T, between @ inverse @ between.T)


def test_the_fit_finds_what_matters_the_noise_and_the_warp():
    random = np.random.default_rng(0)
    rows = random.random((100, 3))
    wave = np.sin(5 * rows[:, 0])
    noisy, steep = (
        process.fitted(rows, [0] * 3, each) for each in (wave + random.normal(0, 0.3, 100), np.exp(4 * wave))
    )
    assert noisy.weights[0] > 10 * noisy.weights[1:].max() and noisy.noise > 0.02 > 100 * steep.noise
    assert steep.offset <= 0.1 < noisy.offset


def test_the_logarithm_of_the_expected_improvement():
    z = np.array([-9, -2, 0, 3, 50.0])
    means = -torch.tensor([*2 * z, -2e3])[:, None]
    found = Improvement(0.0).logarithm(means, torch.full_like(means, 2))
    np.testing.assert_allclose(found[:-1], np.log(2 * (stats.norm.pdf(z) + z * stats.norm.cdf(z))))
    assert found[-1] == pytest.approx(-5e5, rel=1e-4)


@pytest.mark.parametrize(("population", "share"), [(1, 0.01), (10, 0.1)])
def test_the_model_beats_random_search(population, share):
    ours, random = (
        np.median(
            [qtorch.tune(loss, SPACE, max_evals=40, seed=seed, **options).best_value for seed in range(5)]
        )
        for options in ({"population": population}, {"algorithm": "random"})
    )
    assert ours < share * random


def test_noise_failures_and_wild_values():
    random = np.random.default_rng(0)

    def objective(p):
        return (
            math.nan
            if p["x"] > 3
            else 1e300
            if p["y"] > 3
            else (p["x"] - 1) ** 2 + p["y"] ** 2 + random.normal(0, 0.3)
        )

    late = qtorch.tune(objective, PLANE, max_evals=60, seed=0).trials[30:]
    assert np.median(np.hypot(late["x"] - 1, late["y"])) < 0.7 and late["value"].isna().sum() < 5
    assert qtorch.tune(lambda p: 1.0, PLANE, max_evals=20).importance.isna().all()


def test_a_long_search_shows_the_model_few_trials(monkeypatch):
    sizes, inverse = [], process._inverse_factor
    monkeypatch.setattr(
        process, "_inverse_factor", lambda kernel, noise: sizes.append(len(kernel)) or inverse(kernel, noise)
    )
    found = qtorch.tune(
        lambda p: (p["x"] - 1) ** 2 + p["y"] / 99, PLANE, max_evals=1000, population=100, seed=0
    )
    assert max(sizes) <= 160 and found.best_value < -0.0505 and len(found.trials) == 1000
    assert found.importance["x"] > 0.7 and found.importance.sum() == pytest.approx(1)


def test_torchs_defaults_and_random_state_do_not_matter():
    state, plain = torch.get_rng_state(), qtorch.tune(loss, SPACE, max_evals=12, seed=0).best_value
    with torch.device("meta"), torch.autocast("cpu"):
        assert qtorch.tune(loss, SPACE, max_evals=12, seed=0).best_value == plain
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("population", [1, 8])
def test_a_seeded_search_does_not_depend_on_the_threads(population, threads):
    found = []
    for count in (1, 2):
        threads(count)
        found.append(results(qtorch.tune(loss, SPACE, max_evals=70, seed=1, population=population)))
    assert found[0].equals(found[1])


@pytest.mark.parametrize("fails", [lambda p: p["lr"] > 0.01, lambda p: hash(p["lr"]) % 5 == 0])
def test_failures_at_an_edge_or_at_random_do_not_hide_the_best(fails):
    def fragile(p):
        return math.nan if fails(p) else loss(p)

    found = [qtorch.tune(fragile, SPACE, max_evals=60, seed=seed).best_value for seed in range(3)]
    assert np.median(found) < 1e-3
