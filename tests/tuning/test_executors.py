import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import qtorch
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


@pytest.mark.exhaustive
def test_a_lost_worker_of_dask():
    import dask
    from distributed import Client

    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), Client(**local) as client:
        check_that_only_its_trial_is_lost(client)
