"""`executor` and `checkpoint`, of `minimize` and `pareto`."""

import json
import multiprocessing
import shutil
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import torch

import qtorch
from fronts.problems import same as same_front
from support import TESTS, same

BOX = [(-2, 3)] * 3


def valley(x):
    return np.nan if x[0] > 2.5 else abs(x - 1).sum()


class Simulator:
    """It raises at one call, and counts those that end."""

    def __init__(self, function=valley, fails_at=None, error=OSError):
        self.function, self.fails_at, self.error = function, fails_at, error
        self.calls, self.lock = [], threading.Lock()

    def __call__(self, x):
        with self.lock:
            if len(self.calls) == self.fails_at:
                self.fails_at = None
                raise self.error
            self.calls.append(tuple(x))
        value = self.function(x)
        x[:] = 0  # which must harm nothing
        return value


@pytest.fixture(params=["alone", "threads"])
def pool(request):
    with ThreadPoolExecutor(4) as threads:
        yield threads if request.param == "threads" else None


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_an_executor_gives_the_result_of_none(kind):
    options = {"runs": 2, "seed": 0, "max_evals": 70, "constraints": lambda x: x[..., 1] - 2}
    makers = {
        "threads": lambda: ThreadPoolExecutor(3),
        "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        "dask": lambda: pytest.importorskip("distributed").Client(
            processes=False,
            n_workers=1,
            threads_per_worker=2,
            dashboard_address=None,
            protocol="tcp://",
            host="127.0.0.1",
        ),
    }
    function = qtorch.pointwise(np.linalg.norm)
    with makers[kind]() as executor:
        assert same(
            qtorch.minimize(function, BOX, executor=executor, **options),
            qtorch.minimize(function, BOX, **options),
        )


def test_all_workers_run_at_once():
    together = threading.Barrier(8, timeout=30)
    with ThreadPoolExecutor(8) as executor:
        result = qtorch.minimize(
            qtorch.pointwise(lambda x: 0 * together.wait() + valley(x)),
            BOX,
            max_evals=96,
            executor=executor,
            vary_size=False,
        )
    assert result.nfev == 96


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("fails_at", [0, 5, 133])
def test_after_a_crash_the_same_call_goes_on_and_repeats_none(fails_at, error, pool, tmp_path):
    options = {"runs": 2, "max_evals": 150, "constraints": lambda x: x[..., 1] - 2}
    simulator, whole = Simulator(fails_at=fails_at, error=error), Simulator()
    with pytest.raises(error):
        qtorch.minimize(qtorch.pointwise(simulator), BOX, executor=pool, checkpoint=tmp_path, **options)
    result = qtorch.minimize(qtorch.pointwise(simulator), BOX, executor=pool, checkpoint=tmp_path, **options)
    assert same(result, qtorch.minimize(qtorch.pointwise(whole), BOX, seed=result.seed, **options))
    if pool is None or error is OSError:  # Ctrl-C does not wait for the calls that are running
        assert Counter(simulator.calls) == Counter(whole.calls)
    assert same(
        result, qtorch.minimize(qtorch.pointwise(Simulator(fails_at=0)), BOX, checkpoint=tmp_path, **options)
    )


KILLED = """
import os, sys, qtorch

def simulate(x):
    with open(sys.argv[1] + "/calls", "a") as file:
        if file.tell() == int(sys.argv[2]):
            os._exit(9)
        file.write(".")
    return 1e9 + abs(x - 1).sum()

options = {"seed": 0, "max_evals": 200, "checkpoint": sys.argv[1] + "/run"}
qtorch.minimize(qtorch.pointwise(simulate), [(-2, 3)] * 3, **options)
"""


def test_after_a_kill_too_and_in_the_dtype_that_it_had_chosen(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, "111"]).returncode == 9
    with (tmp_path / "run" / "calls.jsonl").open("a") as file:
        file.write('{"run": 0, "x": [0.1')
    simulator, whole = (Simulator(lambda x: 1e9 + abs(x - 1).sum()) for _ in range(2))
    result = qtorch.minimize(
        qtorch.pointwise(simulator), BOX, seed=0, max_evals=200, checkpoint=tmp_path / "run"
    )
    assert same(result, qtorch.minimize(qtorch.pointwise(whole), BOX, seed=0, max_evals=200))
    assert result.fun.dtype == torch.float64 and simulator.calls == whole.calls[111:]


def test_the_time_is_heeded_between_calls_and_nothing_is_lost(pool, tmp_path):
    options = {"algorithm": "de", "seed": 0, "max_evals": 30, "checkpoint": tmp_path, "executor": pool}
    simulator = Simulator(lambda x: time.sleep(0.1) or abs(x).sum())
    early = qtorch.minimize(qtorch.pointwise(simulator), BOX, max_seconds=0.15, **options)
    assert 0 < early.nfev == len(simulator.calls) < 30 and early.status == qtorch.Status.OUT_OF_TIME
    simulator.function = lambda x: abs(x).sum()
    assert qtorch.minimize(qtorch.pointwise(simulator), BOX, **options).success and len(simulator.calls) == 30


@pytest.mark.parametrize("route", ["batched", "compiled", "built in"])
def test_other_objectives_stop_and_go_on(route, use_target, tmp_path):
    def function(x):
        return (x - 1).abs().sum(-1)

    fun = {
        "batched": function,
        "compiled": qtorch.compile(function),
        "built in": qtorch.problems.classic("rastrigin", 3),
    }[route]
    options = {"algorithm": "de", "runs": 2, "seed": 0, "device": use_target()}
    qtorch.minimize(
        fun, BOX, max_evals=300, callback=lambda so_far: so_far.nit[0] == 2, checkpoint=tmp_path, **options
    )
    qtorch.minimize(fun, BOX, max_evals=300, checkpoint=tmp_path, **options)
    assert same(
        qtorch.minimize(fun, BOX, max_evals=600, checkpoint=tmp_path, **options),
        qtorch.minimize(fun, BOX, max_evals=600, **options),
    )


def test_a_batched_function_that_raises_repeats_no_step(tmp_path):
    sizes = []

    def function(x):
        sizes.append(x.shape[1])
        return (x - 1).abs().sum(-1) * (1 / (len(sizes) - 9) != 0)

    with pytest.raises(ZeroDivisionError):
        qtorch.minimize(function, BOX, algorithm="de", max_evals=600, checkpoint=tmp_path)
    qtorch.minimize(function, BOX, algorithm="de", max_evals=600, checkpoint=tmp_path)
    assert sizes.count(30) == 21


def test_a_search_that_had_left_its_compiled_code_goes_on_in_python(tmp_path):
    function = qtorch.fused(lambda x: float(int(x[0] * 4 + 20) ** 30 % 7) + abs(x[1]))
    options = {"algorithm": "de", "seed": 0, "dtype": torch.float64}
    with pytest.warns(match="in Python"):
        qtorch.minimize(function, BOX, max_evals=90, checkpoint=tmp_path, **options)
        whole = qtorch.minimize(function, BOX, max_evals=180, **options)
    assert same(whole, qtorch.minimize(function, BOX, max_evals=180, checkpoint=tmp_path, **options))


def test_a_front_too(pool, tmp_path):
    simulator, whole = (
        Simulator(lambda x: np.array([valley(x), x[1] ** 2, -x[2]]), fails_at=each) for each in (150, None)
    )
    options = {"seed": 0, "max_evals": 300, "size": 10}
    with pytest.raises(OSError):
        qtorch.pareto(qtorch.pointwise(simulator), BOX, executor=pool, checkpoint=tmp_path, **options)
    front = qtorch.pareto(qtorch.pointwise(simulator), BOX, executor=pool, checkpoint=tmp_path, **options)
    assert (
        same_front(front, qtorch.pareto(qtorch.pointwise(whole), BOX, **options))
        and len(simulator.calls) == 300
    )
    problem, options = qtorch.problems.dtlz(2), options | {"max_evals": 3200}
    qtorch.pareto(problem, checkpoint=tmp_path / "fused", **options | {"max_evals": 1600})
    assert same_front(
        qtorch.pareto(problem, checkpoint=tmp_path / "fused", **options), qtorch.pareto(problem, **options)
    )


def test_another_search_is_refused_and_the_folder_is_unharmed(tmp_path, caplog):
    options = {
        "fun": lambda x: x.abs().sum(-1),
        "bounds": BOX,
        "seed": 0,
        "max_evals": 64,
        "checkpoint": tmp_path,
    }
    with pytest.raises(ValueError, match="bounds"):
        qtorch.minimize(**options | {"seed": 5, "bounds": [(1, 0)]})
    qtorch.minimize(**options)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    changes = {
        "seed": 1,
        "bounds": [(0, 1)] * 3,
        "x0": [0] * 3,
        "runs": 2,
        "algorithm": "de",
        "fun": lambda x: 1 + x.sum(-1),
        "constraints": lambda x: 9 - x[..., 0],
    }
    for name, value in changes.items():
        with pytest.raises(ValueError, match=name):
            qtorch.minimize(**options | {name: value})
    assert before == {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    qtorch.minimize(**options | {"fun": qtorch.pointwise(valley)})
    assert "has changed" in caplog.text
    with pytest.raises(ValueError, match="function of one point"), ThreadPoolExecutor(1) as executor:
        qtorch.minimize(**options, executor=executor)


def test_the_stored_sample_goes_on_even_without_its_state(tmp_path):
    shutil.copytree(TESTS / "data" / "run-v1", tmp_path, dirs_exist_ok=True)
    stored = [json.loads(line) for line in (tmp_path / "calls.jsonl").read_text().splitlines()]
    options = {"algorithm": "de", "max_evals": 60, "checkpoint": tmp_path}
    simulator = Simulator()
    result = qtorch.minimize(qtorch.pointwise(simulator), BOX, **options)
    assert result.nfev == 60 and result.fun <= np.nanmin([float(each["value"]) for each in stored]) + 1e-6
    assert len(simulator.calls) <= 30  # 22 where this CPU rounds as that which made the sample did
    (tmp_path / "state.pt").write_bytes(b"cut")
    with pytest.raises(ValueError, match=r"state\.pt is damaged"):
        qtorch.minimize(qtorch.pointwise(simulator), BOX, **options)
    (tmp_path / "state.pt").unlink()
    assert qtorch.minimize(qtorch.pointwise(valley), BOX, **options).nfev == 60
