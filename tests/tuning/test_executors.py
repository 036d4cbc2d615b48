import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import qtorch
from qtorch.tuning import executors
from tuning.searches import SPACE, loss

FATAL = {"lr": 0.5, "drop": 0.125, "width": 9, "act": None}


def fragile(p, report):
    if p == FATAL:
        os._exit(1)
    for epoch in range(1, 10):
        if not report(loss(p) + 1 / epoch):
            break


def test_threads_run_side_by_side_and_wait_for_no_straggler():
    together, others, calls = threading.Barrier(3, timeout=60), threading.Event(), iter(range(99))

    def objective(p):
        if (call := next(calls)) < 3:
            together.wait()
        if call == 29:
            others.set()
        assert call or others.wait(120)
        return loss(p) if call != 5 else p["typo"]

    with ThreadPoolExecutor(3) as pool:
        found = qtorch.tune(objective, SPACE, max_evals=30, seed=0, executor=pool)
        assert len(qtorch.tune(loss, SPACE, max_evals=30, executor=pool, algorithm="de").trials) == 30
        with pytest.raises(RuntimeError, match="KeyError: 'typo'"):
            qtorch.tune(lambda p: p["typo"], SPACE, executor=pool)
    assert found.trials["reason"].value_counts().to_dict() == {"": 29, "KeyError: 'typo'": 1}


def check_that_only_its_trial_is_lost(executor):
    table = qtorch.tune(fragile, SPACE, max_evals=14, seed=0, epochs=9, first=FATAL, executor=executor).trials
    assert (table["state"] == "failed").tolist() == [True] + [False] * 13
    assert (table["state"] == "stopped").any()


@pytest.mark.skipif(os.name != "posix", reason="forks")
def test_a_lost_process():
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        check_that_only_its_trial_is_lost(pool)


def dying(params):
    if params == FATAL:
        with Path(os.environ["DEATHS"]).open("a") as file:
            file.write("x")
        os._exit(1)
    return loss(params)


LOCAL = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.exhaustive
def test_a_lost_worker_of_dask_and_its_own_retries(tmp_path):
    from distributed import Client

    with Client(env={"DEATHS": str(tmp_path / "deaths")}, **LOCAL) as client:
        check_that_only_its_trial_is_lost(client)
        found = qtorch.tune(dying, SPACE, max_evals=6, seed=0, first=FATAL, executor=client)
    assert found.trials["reason"].tolist() == ["WorkerLostError: its worker died"] + [""] * 5
    assert (tmp_path / "deaths").read_text() == "xx"


@pytest.mark.exhaustive
def test_a_search_ends_when_its_cluster_has_no_worker_left(monkeypatch):
    from distributed import Client, get_worker

    def desert(params):
        get_worker().loop.add_callback(get_worker().close, nanny=False, executor_wait=False)
        time.sleep(3)

    monkeypatch.setattr(executors, "_DESERTED_SECONDS", 1)
    with (
        Client(processes=False, protocol="tcp://", **LOCAL) as client,
        pytest.raises(RuntimeError, match="no worker"),
    ):
        qtorch.tune(desert, SPACE, max_evals=6, seed=0, executor=client)
