import gc
import math
import weakref

import numpy as np
import pytest
import torch
from scipy import stats

import qtorch
from qtorch import Choice, Float, Int
from support import NAMES, OnePlusLambda
from tuning.searches import SPACE, loss


@pytest.mark.parametrize(("budget", "share"), [(30, 0.9), (100, 0.3), (300, 0.02)])
def test_aqde_beats_random_search(budget, share):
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


@pytest.mark.parametrize("algorithm", [None, *NAMES, OnePlusLambda, qtorch.DE(population=5)])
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
            raise torch.cuda.OutOfMemoryError("CUDA out of memory") if p["drop"] < 0.5 else KeyError("$x^$")
        return loss(p) + 0 * model.bias.sum() if p["lr"] < 0.01 else math.nan

    gc.disable()
    try:
        found = qtorch.tune(fragile, SPACE, max_evals=120, seed=0, population=24)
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
        (lambda: Float(1, 2, log=True, step=0.1), "both a step and a log"),
        (lambda: Int(1, 9, step=0), "step above 0"),
        (lambda: qtorch.tune(loss, SPACE | {"x": Int(1, 2, when={"act": "tanh"})}), "'act' cannot be 'tanh'"),
        (lambda: qtorch.tune(loss, SPACE | {"x": Int(1, 2, when={"lr": 1})}), "is a Float"),
        (lambda: qtorch.tune(loss, {"x": Int(1, 2, when={"x": 1})}), "depend on each other"),
        (lambda: qtorch.tune(loss, SPACE, first=[{"drop": 2}]), "'drop' cannot be 2"),
        (lambda: qtorch.tune(loss, SPACE, first=[{"dorp": 0}]), "did you mean 'drop'"),
        (lambda: qtorch.tune(loss, SPACE, grace=2), "only with epochs"),
        (lambda: qtorch.tune(loss, SPACE, max_seconds=-1), "max_seconds"),
        (lambda: qtorch.tune(loss, SPACE, executor=4), "concurrent.futures"),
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


@pytest.mark.parametrize("algorithm", [None, "aqde"])
def test_many_failures_are_reported_and_can_be_retried(algorithm, tmp_path, caplog):
    calls, options = (
        iter(range(99)),
        {"max_evals": 30, "seed": 0, "algorithm": algorithm, "checkpoint": tmp_path},
    )
    first = qtorch.tune(lambda p: p["typo"] if next(calls) % 5 else loss(p), SPACE, **options).trials
    assert caplog.text.count("have failed, the last with KeyError") == 1
    assert qtorch.tune(loss, SPACE, **options).trials["value"].count() == 6
    assert "24 stored trials had failed; retry_failed=True" in caplog.text
    mended = qtorch.tune(loss, SPACE, retry_failed=True, **options).trials
    assert mended["value"].count() == 30 and mended[list(SPACE)].equals(first[list(SPACE)])
    longer = qtorch.tune(loss, SPACE, **options | {"max_evals": 50}).trials
    assert longer["value"].count() == 50 and longer["value"].tolist() == list(
        map(loss, longer.to_dict("records"))
    )


@pytest.mark.parametrize("algorithm", [None, "de"])
@pytest.mark.parametrize("batched", [False, True])
def test_known_settings_come_first_and_only_once(algorithm, batched, tmp_path):
    def objective(p):
        return (p["drop"] - 0.2) ** 2 + (p["act"] != "gelu")

    known = [{"lr": 1e-2, "drop": 0.2, "width": 50, "act": "gelu"}, {"act": None}]
    options = {"seed": 0, "algorithm": algorithm, "batched": batched, "first": known, "checkpoint": tmp_path}
    table = [qtorch.tune(objective, SPACE, max_evals=budget, **options).trials for budget in (12, 20)][1]
    assert table.loc[0, list(SPACE)].to_dict() == known[0] and table.loc[1, "act"] is None
    assert len(table[list(SPACE)].drop_duplicates()) == 20


def test_a_time_limit_lifts_the_budget_and_ends_the_search(monkeypatch):
    calls = []
    monkeypatch.setattr("time.perf_counter", lambda: float(len(calls)))
    found = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_seconds=130.5, algorithm="de")
    assert len(found.trials) == 131 and (found.trials["seconds"] == 1).all()


def test_a_trial_cannot_change_an_option_for_later_ones():
    def objective(p):
        seen.append((tuple(p["shape"]["widths"]), p["layer"].weight.item(), p["act"] is relu))
        p["shape"]["widths"].append(10)
        p["layer"].weight.data += 1
        return p["x"]

    seen, relu = [], torch.nn.ReLU()
    space = {"x": Float(0, 1), "shape": Choice([{"widths": [8]}]), "layer": Choice([torch.nn.PReLU()])}
    assert qtorch.tune(objective, space | {"act": Choice([relu])}, max_evals=5).best_params["shape"] == {
        "widths": [8]
    }
    assert set(seen) == {((8,), 0.25, True)}
