"""Searches with several objectives."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
import torch

import qtorch
from qtorch.tuning.gains import Hypervolume
from support import TESTS

SPACE = {"x": qtorch.Float(0, 1), "y": qtorch.Float(-1, 1), "kind": qtorch.Choice([0.0, 0.3])}
FLAGS = [True, False]


def accuracy_and_size(params):
    """The front has y = 0.2 and kind 0, and from (0, 1) a hypervolume of 2/3."""
    return params["x"] ** 0.5 - (params["y"] - 0.2) ** 2 - params["kind"], params["x"]


def volume(rows):
    return moocore.hypervolume(np.array(rows) * [-1, 1], ref=[0, 1])


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_expected_gain_is_that_of_sampling(count):
    random = np.random.default_rng(count)
    points = random.normal(0, 0.5, (8, count))
    gain = Hypervolume(points, random)
    reference = gain._highs.max(0)
    drawn = np.exp(random.normal(-0.3, 0.4, (4000, count)))
    before = moocore.hypervolume(np.exp(points), ref=reference)
    after = np.mean([moocore.hypervolume([*np.exp(points), each], ref=reference) for each in drawn])
    belief = (torch.full((1, count), each, dtype=torch.float64) for each in (-0.3, 0.4))
    assert gain.logarithm(*belief).exp().item() == pytest.approx(after - before, rel=0.08)


@pytest.mark.parametrize("batched", [False, True])
def test_a_search_finds_the_front_and_resumes(batched, tmp_path):
    options = {"maximize": FLAGS, "seed": 0, "batched": batched, "population": 8}
    whole = qtorch.tune(accuracy_and_size, SPACE, max_evals=48, **options)
    qtorch.tune(accuracy_and_size, SPACE, max_evals=24, checkpoint=tmp_path, **options)
    found = qtorch.tune(accuracy_and_size, SPACE, max_evals=48, checkpoint=tmp_path, **options)
    assert found.trials.drop(columns="seconds").equals(whole.trials.drop(columns="seconds"))
    values = found.trials[["value0", "value1"]]
    assert set(found.front.index) == set(
        values.index[moocore.is_nondominated(values, maximise=FLAGS, keep_weakly=True)]
    )
    assert volume(values) > 0.63 and found.front["value0"].is_monotonic_decreasing
    assert found.best_value == pytest.approx(accuracy_and_size(found.best_params), abs=1e-6)
    assert 0.1 < found.best_params["x"] < 0.4 and found.importance["value1"].idxmax() == "x"
    assert [len(each.get_offsets()) for each in found.plot(tmp_path / "front.png").axes[0].collections] == [
        48,
        len(found.front),
    ]
    with pytest.raises(ValueError, match="different search: its maximize"):
        qtorch.tune(accuracy_and_size, SPACE, maximize=[True, True], checkpoint=tmp_path)
    with pytest.warns(match="has changed"):
        qtorch.tune(
            lambda p: (accuracy_and_size(p)[0], p["x"] + 1),
            SPACE,
            max_evals=48,
            checkpoint=tmp_path,
            **options,
        )


def test_the_stored_sample_goes_on_with_the_trial_that_was_unfinished(tmp_path):
    shutil.copytree(TESTS / "data" / "front-search-v3", tmp_path, dirs_exist_ok=True)
    (unfinished,) = json.loads((tmp_path / "running.json").read_text())
    trials = qtorch.tune(accuracy_and_size, SPACE, maximize=FLAGS, max_evals=12, checkpoint=tmp_path).trials
    assert trials["value1"].equals(trials["x"]) and trials["x"][9] == unfinished["code"]["x"]


def test_failures_an_executor_and_a_constant_objective():
    def objective(params):
        return *accuracy_and_size(params), np.nan if params["y"] < -0.5 else 4

    with ThreadPoolExecutor(2) as pool:
        found = qtorch.tune(objective, SPACE, maximize=[*FLAGS, False], max_evals=40, executor=pool)
    assert 0 < (found.trials["state"] == "failed").sum() < 15 and (found.front["state"] == "complete").all()
    assert volume(found.front[["value0", "value1"]]) > 0.6


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (accuracy_and_size, {}, "give maximize a flag for each"),
        (accuracy_and_size, {"maximize": [True] * 3}, "must be 3 numbers"),
        (accuracy_and_size, {"maximize": FLAGS, "epochs": 3}, "need one objective"),
        (lambda p: p["x"], {"maximize": FLAGS, "batched": True}, "a tuple of 2 tensors"),
    ],
)
def test_bad_input(objective, options, message):
    with pytest.raises(ValueError, match=message):
        qtorch.tune(objective, SPACE, **options)


def test_the_optuna_sampler():
    optuna = pytest.importorskip("optuna")

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 1)
        late = trial.suggest_float("late", 0, 0.01) if trial.number > 12 else 0
        return accuracy_and_size(
            {"x": x, "y": y, "kind": late + trial.suggest_categorical("kind", [0.0, 0.3])}
        )

    study = optuna.create_study(directions=["maximize", "minimize"], sampler=qtorch.optuna.Sampler(seed=0))
    study.optimize(objective, 40)
    assert volume([each.values for each in study.best_trials]) > 0.62
