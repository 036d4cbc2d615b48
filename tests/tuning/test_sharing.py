"""Jobs that share a search through its folder, and searches that are widened."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import qtorch

SPACE = {"a": qtorch.Float(0, 1), "b": qtorch.Int(2, 10, step=2), "c": qtorch.Choice(["x", "y"])}
JOB = """
import os, sys, time, qtorch

folder, role = sys.argv[1:]

def objective(params):
    if role == "victim" and os.path.exists(folder + "/finished"):
        child = os.fork() or time.sleep(120) or os._exit(0)  # as a data loader's worker may outlive it
        print(params["a"], child, flush=True)
        time.sleep(120)
    with open(folder + "/finished", "a") as file:
        print(params["a"], file=file)
    return abs(params["a"] - 0.3)

qtorch.tune(objective, {"a": qtorch.Float(0, 1)}, max_evals=20, checkpoint=folder + "/search")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the job forks")
def test_the_trial_of_a_job_that_is_killed_is_run_by_another(tmp_path):
    calls = []
    with subprocess.Popen([sys.executable, "-c", JOB, tmp_path, "victim"], stdout=subprocess.PIPE) as victim:
        held, child = victim.stdout.readline().split()

        def objective(params):
            calls.append(params["a"])
            if len(calls) == 18:  # all that it can have while the other lives
                victim.kill()
            return abs(params["a"] - 0.3)

        try:
            found = qtorch.tune(
                objective,
                {"a": qtorch.Float(0, 1)},
                max_evals=20,
                max_seconds=60,
                checkpoint=tmp_path / "search",
            )
        finally:
            victim.kill()
            os.kill(int(child), signal.SIGKILL)
    assert calls[-1] == float(held) and (found.trials["state"] == "complete").all()
    assert sorted(found.trials["a"]) == sorted([*calls, float((tmp_path / "finished").read_text())])
    assert {path.name for path in (tmp_path / "search").iterdir()} <= {".lock", "search.json", "trials.jsonl"}


@pytest.mark.parametrize("way", ["turn", "batches", "executor", "algorithm", "epochs"])
def test_jobs_run_each_trial_once_and_all_get_the_whole_search(way, tmp_path):
    calls, started = [], threading.Barrier(3, timeout=60)

    def job(name):
        def objective(params, report=None):
            if name not in {each for each, _ in calls}:
                calls.append((name, None))
                started.wait()
            shares = params["a"].tolist() if way == "batches" else [params["a"]]
            calls.extend((name, each) for each in shares)
            time.sleep(0.005)
            value = abs(params["a"] - 0.3)
            while report and len(shares) < 10 and report(value):
                shares.append(None)
            return value

        with ThreadPoolExecutor(2) as pool:
            options = {
                "batches": {"batched": True, "population": 8},
                "executor": {"executor": pool},
                "algorithm": {"algorithm": "de"},
                "epochs": {"epochs": 9},
            }
            return qtorch.tune(
                objective,
                SPACE,
                max_evals=40,
                checkpoint=tmp_path,
                **options.get(way, {}),
            )

    with ThreadPoolExecutor(3) as jobs:
        first, *others = jobs.map(job, range(3))
    assert list(first.trials.index) == list(range(40)) and all(
        each.trials.equals(first.trials) for each in others
    )
    assert sorted(share for _, share in calls if share is not None) == pytest.approx(
        sorted(first.trials["a"])
    )
    assert len((tmp_path / "trials.jsonl").read_text().splitlines()) == 40


def test_what_cannot_share_a_running_search_is_refused(tmp_path):
    def objective(params):
        with pytest.raises(ValueError, match="only calls of tune can share"):
            qtorch.Tuner(SPACE, checkpoint=tmp_path)
        with pytest.raises(ValueError, match="cannot be widened now"):
            qtorch.tune(objective, SPACE | {"a": qtorch.Float(0, 2)}, checkpoint=tmp_path)
        return 1

    assert qtorch.tune(objective, SPACE, max_evals=1, checkpoint=tmp_path).best_value == 1


@pytest.mark.parametrize("algorithm", [None, "aqde"])
def test_a_widened_search_keeps_its_trials_and_finds_the_new_best(algorithm, tmp_path):
    def objective(params):
        return abs(params["a"] - 2) + params["b"] / 10 + (params["c"] != "z") / 10

    options = {"seed": 0, "checkpoint": tmp_path, "algorithm": algorithm}
    narrow = qtorch.tune(objective, SPACE, max_evals=20, **options)
    wide = {"c": qtorch.Choice(["x", "y", "z"]), "a": qtorch.Float(-1, 3), "b": qtorch.Int(0, 11, step=2)}
    found = qtorch.tune(objective, wide, max_evals=80, **options)
    assert found.trials[:20].equals(narrow.trials) and found.best_value < 0.5 < narrow.best_value
    assert qtorch.Tuner(wide, **options).result().trials.equals(found.trials)
    for name, kind in [
        ("a", qtorch.Float(0, 9)),
        ("b", qtorch.Int(-1, 11, step=2)),
        ("c", qtorch.Choice(["z", "x", "y"])),
    ]:
        with pytest.raises(ValueError, match="may only be widened"):
            qtorch.tune(objective, wide | {name: kind}, **options)
