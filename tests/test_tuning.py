import copy
import gc
import json
import math
import os
import pickle
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import optuna
import pytest
import torch
from scipy import stats

import qtorch
from qtorch import Choice, Float, Int
from support import NAMES, OnePlusLambda

SPACE = {
    "lr": Float(1e-5, 1, log=True),
    "drop": Float(0, 1),
    "width": Int(8, 256, log=True),
    "act": Choice(["relu", "gelu", None]),
}
optuna.logging.set_verbosity(optuna.logging.ERROR)


def loss(p):
    return (
        (math.log10(p["lr"]) + 2) ** 2
        + 9 * (p["drop"] - 0.2) ** 2
        + math.log2(p["width"] / 50) ** 2 / 4
        + (p["act"] != "gelu")
    )


def results(found):
    return found.trials.drop(columns="seconds")


@pytest.mark.parametrize(("budget", "share"), [(30, 0.9), (100, 0.3), (300, 0.02)])
def test_the_defaults_beat_random_search(budget, share):
    ours, random = (
        np.median(
            [
                qtorch.tune(loss, SPACE, max_evals=budget, seed=seed, algorithm=name).best_value
                for seed in range(30)
            ]
        )
        for name in ("aqde", "random")
    )
    assert ours < share * random


@pytest.mark.parametrize("algorithm", [*NAMES, OnePlusLambda, qtorch.DE(population=5)])
def test_every_algorithm_keeps_to_the_space_and_the_budget(algorithm):
    seen = []
    found = qtorch.tune(
        lambda p: seen.append(p) or -loss(p), SPACE, max_evals=43, seed=0, algorithm=algorithm, maximize=True
    )
    assert found.trials[list(SPACE)].to_dict("records") == seen
    assert len(seen) == 43
    assert all(type(p["width"]) is int and 8 <= p["width"] <= 256 and 1e-5 <= p["lr"] <= 1 for p in seen)
    assert found.best_value == -loss(found.best_params) == found.trials["value"].max()


def test_first_trials_are_even_and_a_small_space_is_run_once():
    space = {"n": Int(0, 4), "x": Float(1, 1e4, log=True), "fixed": Float(3, 3)}
    first = [trial.params for trial in qtorch.Tuner(space, max_evals=5000, population=1000, seed=0).ask()]
    assert np.bincount([p["n"] for p in first]).tolist() == [200] * 5
    assert stats.kstest(np.log10([p["x"] for p in first]) / 4, "uniform").pvalue > 0.5
    found = qtorch.tune(lambda p: p["n"] + len(p["c"]), {"n": Int(1, 6), "c": Choice([[1], [], [2, 3]])})
    assert (len(found.trials), found.best_params) == (18, {"n": 1, "c": []})


def test_failures_are_recorded_and_hold_no_memory(tmp_path):
    alive = weakref.WeakSet()

    def fragile(p):
        alive.add(model := torch.nn.Linear(2, 2))
        assert len(alive) == 1
        if p["act"] is None:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory") if p["drop"] < 0.3 else KeyError("$x^$")
        return loss(p) + 0 * model.bias.sum() if p["lr"] < 0.01 else math.nan

    gc.disable()
    try:
        found = qtorch.tune(fragile, SPACE, max_evals=500, seed=0)
    finally:
        gc.enable()
    failed = found.trials.query("state == 'failed'")
    assert {reason.split(":")[0] for reason in failed["reason"]} == {"out of memory", "KeyError", "diverged"}
    assert failed["value"].isna().all()
    assert found.best_value < 0.05
    assert len(found.plot(tmp_path / "search.svg").axes) == 6


def test_a_first_generation_that_fails_is_an_error_and_can_be_mended(tmp_path):
    calls = []
    with pytest.raises(RuntimeError, match=r"all 8 trials.*KeyError: 'typo'") as caught:
        qtorch.tune(lambda p: calls.append(p) or p["typo"], SPACE, seed=0, checkpoint=tmp_path)
    assert (len(calls), type(caught.value.__cause__)) == (8, KeyError)
    assert (qtorch.tune(loss, SPACE, checkpoint=tmp_path).trials["state"] == "complete").all()


KILLED = """
import os, signal, sys, qtorch
from test_tuning import SPACE, loss
calls = []
def objective(params):
    calls.append(params)
    if len(calls) == 38:
        os.kill(os.getpid(), signal.SIGKILL)
    return loss(params)
qtorch.tune(objective, SPACE, max_evals=60, seed=3, checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_a_killed_search_resumes_without_repeating_a_trial(tmp_path, caplog):
    assert (
        subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=Path(__file__).parent).returncode == -9
    )
    with (tmp_path / "trials.jsonl").open("a") as file:
        file.write('{"number": 37, "co')
    calls = []
    resumed = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=60, checkpoint=tmp_path)
    assert len(calls) == 23
    assert "damaged" in caplog.text
    assert results(resumed).equals(results(qtorch.tune(loss, SPACE, max_evals=60, seed=3)))
    longer = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=200, checkpoint=tmp_path)
    assert len(calls) == 163
    assert results(longer)[:60].equals(results(resumed))
    for change, cause in [
        ({"seed": 4}, "seed"),
        ({"maximize": True}, "maximize"),
        ({"algorithm": "de"}, "algorithm"),
    ]:
        with pytest.raises(ValueError, match=f"different search: its {cause}"):
            qtorch.tune(loss, SPACE, checkpoint=tmp_path, **change)
    with pytest.raises(ValueError, match="its space"):
        qtorch.tune(loss, SPACE | {"drop": Float(0, 0.5)}, checkpoint=tmp_path)


def test_the_stored_search_of_version_1_still_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "data" / "search-v1", tmp_path / "search")
    stored = [json.loads(line)["value"] for line in (folder / "trials.jsonl").read_text().splitlines()]
    found = qtorch.tune(loss, SPACE, max_evals=25, checkpoint=folder)
    np.testing.assert_array_equal(found.trials["value"][:20], np.array(stored, float))
    assert len(found.trials) == 25


def test_ask_and_tell_in_any_order_and_ctrl_c(tmp_path):
    tuner = qtorch.Tuner(SPACE, max_evals=40, seed=0, checkpoint=tmp_path)
    rival = qtorch.Tuner(SPACE, max_evals=40, seed=0, checkpoint=tmp_path)
    while not tuner.done:
        trial = tuner.ask()[-1]
        tuner.tell(trial, torch.tensor([loss(trial.params)], dtype=torch.float64))
    assert results(tuner.result()).equals(results(qtorch.tune(loss, SPACE, max_evals=40, seed=0)))
    with pytest.raises(ValueError, match="each once"):
        tuner.tell(trial, 1.0)
    with pytest.raises(ValueError, match="another search"):
        rival.tell(rival.ask()[0], 1.0)
    values = iter(range(5, 0, -1))

    def interrupted(params):
        if (value := next(values)) == 2:
            raise KeyboardInterrupt
        return value

    with pytest.raises(KeyboardInterrupt) as caught:
        qtorch.tune(interrupted, SPACE)
    assert caught.value.partial_result.best_value == 3


def test_batches_are_grouped_and_a_bad_trial_fails_alone():
    sizes = []

    def batch(p):
        assert (p["lr"].dtype, type(p["layers"]), p["width"].dtype) == (torch.float32, int, torch.int64)
        if len(p["lr"]) > 6:
            raise MemoryError
        if (p["drop"] > 0.9).any():
            raise ValueError("too much dropout")
        sizes.append(len(p["lr"]))
        return p["drop"] + p["layers"] + (p["act"] != "gelu")

    found = qtorch.tune(
        batch, SPACE | {"layers": Int(1, 2)}, max_evals=200, seed=0, batched=True, group_by="layers"
    )
    table = found.trials
    assert ((table["state"] == "failed") == (table["drop"] > 0.9)).all()
    assert sum(sizes) == table["value"].count() > 2 * len(sizes)
    assert found.best_value < 1.05


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Float(0, 1, log=True), "above 0"),
        (lambda: Float(2, 1), "low <= high"),
        (lambda: Float(0, math.inf), "finite"),
        (lambda: Int(0.5, 3), "whole number"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("relu"), "list"),
        (lambda: qtorch.tune(loss, {"lr": (0, 1)}), "'lr' is"),
        (lambda: qtorch.tune(lambda p: None, SPACE), "one number, not 'None'"),
        (lambda: qtorch.tune(loss, SPACE, batched=True, group_by=["widht"]), "did you mean 'width'"),
        (
            lambda: qtorch.tune(lambda p: p["x"].sum(), {"x": Float(0, 1)}, batched=True),
            "a value for each trial",
        ),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_copied_optimizer_is_independent():
    first = qtorch.Optimizer([(0, 1)] * 3, seed=0)
    points = first.ask()
    second = copy.deepcopy(first)
    second.tell(points.sum(-1))
    assert (first.result().nfev, second.result().nfev) == (0, 32)


def suggested(trial):
    params = {
        "lr": trial.suggest_float("lr", 1e-5, 1, log=True),
        "drop": trial.suggest_float("drop", 0, 1, step=0.05),
        "width": trial.suggest_int("width", 8, 256, log=True),
        "act": trial.suggest_categorical("act", ["relu", "gelu", None]),
    }
    extra = abs(trial.suggest_int("heads", 2, 20, step=3) - 11) / 50 if params["act"] == "gelu" else 0
    if trial.number % 11 == 5:
        raise ZeroDivisionError
    trial.report(-loss(params), 0)
    if loss(params) > 4:
        raise optuna.TrialPruned
    return -loss(params) - extra


@pytest.mark.parametrize("jobs", [1, 4])
def test_the_optuna_sampler_with_failures_pruning_and_conditions(jobs):
    def best(sampler):
        study = optuna.create_study(sampler=sampler, direction="maximize")
        study.optimize(suggested, 100, n_jobs=jobs, catch=ZeroDivisionError)
        assert sum(trial.state.name == "FAIL" for trial in study.trials) == 9
        return -study.best_value

    ours, random = (
        np.median([best(kind(seed=seed)) for seed in range(9)])
        for kind in (qtorch.optuna.Sampler, optuna.samplers.RandomSampler)
    )
    assert ours < random / 2


def test_the_optuna_sampler_replays_pickles_and_outlives_a_lost_trial():
    studies = [
        optuna.create_study(sampler=qtorch.optuna.Sampler(seed=0), direction="maximize") for _ in range(2)
    ]
    for k in range(2):
        studies[k].optimize(suggested, 30, catch=ZeroDivisionError)
        studies[k].ask().suggest_float("lr", 1e-5, 1, log=True)
        studies[k] = pickle.loads(pickle.dumps(studies[k])) if k else studies[k]
        studies[k].optimize(suggested, 70, catch=ZeroDivisionError)
    assert [trial.params for trial in studies[0].trials] == [trial.params for trial in studies[1].trials]
    assert studies[0].sampler._optimizer.result().nit >= 6
