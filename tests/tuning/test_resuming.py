"""A search that resumes notices what has changed, and gets past what killed it."""

import json
import math
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch

import qtorch
from support import TESTS
from tuning.searches import SPACE, loss

LINE = {"a": qtorch.Float(0, 1)}
LETHAL = """
import os, sys, qtorch
from concurrent.futures import ThreadPoolExecutor

def objective(params):
    a = params["a"]
    if (a == 0.5).any() if hasattr(a, "any") else a == 0.5:
        os._exit(9)
    return a

ways = {"turn": {}, "batches": {"batched": True}, "threads": {"executor": ThreadPoolExecutor(3)}}
found = qtorch.tune(objective, {"a": qtorch.Float(0, 1)}, max_evals=12, seed=0,
                    first=[{"a": 0.1}, {"a": 0.5}], checkpoint=sys.argv[1], **ways[sys.argv[2]])
failed = found.trials[found.trials["state"] == "failed"]
assert len(found.trials) == 12 and failed["a"].tolist() == [0.5] and "ended twice" in failed["reason"].item()
"""


@pytest.mark.parametrize("how", ["turn", "batches", "threads"])
def test_a_trial_that_kills_the_process_twice_counts_as_failed(how, tmp_path):
    statuses = [subprocess.run([sys.executable, "-c", LETHAL, tmp_path, how]).returncode for _ in range(3)]
    assert statuses == [9, 9, 0] and not (tmp_path / "running.json").exists()


def test_ctrl_c_is_no_death(tmp_path):
    def interrupted(params):
        raise KeyboardInterrupt

    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            qtorch.tune(interrupted, LINE, max_evals=4, seed=0, checkpoint=tmp_path)
    found = qtorch.tune(lambda p: p["a"], LINE, max_evals=4, checkpoint=tmp_path)
    assert (found.trials["state"] == "complete").all()


@pytest.mark.parametrize("batched", [False, True])
def test_a_changed_objective_is_noticed_and_noise_is_not(batched, tmp_path):
    def search(objective, folder, count):
        return qtorch.tune(
            objective, LINE, max_evals=count, seed=0, checkpoint=tmp_path / folder, batched=batched
        )

    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="error"):
        for count in (10, 12, 14):
            search(lambda p: p["a"], "plain", count)
            search(lambda p: p["a"] + rng.normal(0, 0.05), "noisy", count)
    with pytest.warns(RuntimeWarning, match=r"has changed: trial \d+ gave"):
        search(lambda p: p["a"] + 0.1, "plain", 16)
    with pytest.warns(RuntimeWarning, match="has changed"):
        search(lambda p: p["a"] + 5 + rng.normal(0, 0.05), "noisy", 16)


def training(epochs):
    def train(params, report):
        for epoch in range(1, epochs + 1):
            if not report(loss(params) + 1 / epoch if params["drop"] < 0.9 else math.nan):
                break

    return train


@pytest.mark.parametrize("epochs", [3, 27])
def test_other_epochs_are_refused_or_in_an_older_format_reported(epochs, tmp_path):
    for version in (2, 3):
        shutil.copytree(TESTS / "data" / f"search-v{version}", tmp_path / str(version))
    with pytest.raises(ValueError, match=f"its epochs is 9, not {epochs}"):
        qtorch.tune(training(epochs), SPACE, max_evals=22, epochs=epochs, checkpoint=tmp_path / "3")
    with pytest.warns(RuntimeWarning) as told:
        qtorch.tune(training(epochs), SPACE, max_evals=22, epochs=epochs, checkpoint=tmp_path / "2")
    assert f"up to 9 epochs, and now epochs={epochs}" in str(told[0].message)
    assert json.loads((tmp_path / "2" / "search.json").read_text())["epochs"] == epochs


def test_an_error_that_only_batches_raise_is_reported_once(caplog):
    qtorch.tune(lambda p: torch.tensor([math.sin(p["a"])]), LINE, max_evals=20, batched=True, seed=0)
    assert caplog.text.count("batches are split") == 1 and "only one element tensors" in caplog.text
    caplog.clear()

    def one_bad_trial(params):
        assert (params["a"] != 0.5).all()
        return params["a"]

    qtorch.tune(one_bad_trial, LINE, max_evals=20, batched=True, seed=0, first={"a": 0.5})
    assert "batches are split" not in caplog.text
