"""Latency, scaling with threads, size and dtype, memory, and start-up."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

import contenders as c
import qtorch
from common import cores, print_hardware, print_table, timed

Rows = Iterator[tuple[str, Any]]
MAIN_JOB = (
    "sweep --algorithms qde,de --suite bbob --dims 3 --instances 1 --runs 20 "
    "--generations 100 --seed 0 --quiet"
)


def time_ratio(first: tuple[c.Work, int], second: tuple[c.Work, int]) -> float:
    """Each is some work and its threads. They take turns, so that the machine's drift cancels."""

    def seconds(work: c.Work, threads: int) -> float:
        torch.set_num_threads(threads)
        return timed(work, 1)[0]

    return statistics.median(seconds(*first) / seconds(*second) for _ in range(11))


def process(*arguments: Any, **environment: str) -> tuple[float, float]:
    """Seconds, and peak gigabytes, of a new Python."""
    started = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def latency() -> Rows:
    load = c.Workload(runs=1, generations=1000)
    for name in ("de", "aqde"):
        optimizer = qtorch.Optimizer(
            [(-5, 5)] * 16, algorithm=qtorch.DE(population=32) if name == "de" else name, max_evals=10**9
        )
        values = torch.rand(load.generations, 1, 32).unbind()

        def loop(optimizer: qtorch.Optimizer = optimizer, values: Any = values) -> None:
            for each in values:
                optimizer.ask()
                optimizer.tell(each)

        yield f"ask and tell, one run of {name}, µs", 1e6 * timed(loop, 5)[0] / load.generations
    yield (
        "a generation of SciPy's vectorised DE, µs",
        1e6 * timed(lambda: c.scipy_run(load._replace(generations=200), 0), 5)[0] / 200,
    )


def size() -> Rows:
    load, every = c.Workload(), cores()
    base = c.ours(load, "de")
    wide = c.ours(c.Workload(runs=1, population=1024, dim=1000, generations=20), "de", "float32", "torch")
    yield "all threads over one", time_ratio((base, 1), (base, every))
    for name in ("runs", "generations"):
        larger = c.ours(load._replace(**{name: 10 * getattr(load, name)}), "de")
        yield f"10 times the {name}, time", time_ratio((larger, every), (base, every))
    yield "10 times the generations: all threads over one", time_ratio((larger, 1), (larger, every))
    yield "one stepwise run, Np 1,024, D 1,000: all threads over one", time_ratio((wide, 1), (wide, every))


def precision() -> Rows:
    for name in ("de", "e4-esd", "polar-pm3"):
        single, double = ((c.ours(c.Workload(), name, dtype), cores()) for dtype in ("float32", "float64"))
        yield f"{name}: rate in float64 over that in float32", time_ratio(single, double)


def memory() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        command = MAIN_JOB.replace("--runs 20", "--runs 3206").split()
        for what, arguments in (("sweep", [*command, "--out", folder]), ("report", ["report", folder])):
            elapsed, peak = process("-m", "qtorch", *arguments)
            yield f"{what} of a million runs, peak GB", peak
            yield f"{what} of a million runs, s", elapsed


def startup() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        job = ["-m", "qtorch", *MAIN_JOB.split(), "--out"]
        times = [process(*job, Path(folder, str(k)), NUMBA_CACHE_DIR=f"{folder}/cache")[0] for k in range(6)]
        readme = (Path(__file__).parent.parent / "README.md").read_text("utf-8")
        example = readme.partition("```python\n")[2].partition("```")[0]
        script = f"import time, qtorch\nstarted = time.time()\n{example}\nprint(time.time() - started)"
        empty = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/empty"}
        first_call = float(subprocess.check_output([sys.executable, "-c", script], env=empty))
    yield "the README's sweep, empty cache, s", times[0]
    yield "the README's sweep, warm cache, s", sorted(times[1:])[2]
    yield "the README's first example, empty cache, s after the imports", first_call
    yield "import torch, s", sorted(process("-c", "import torch")[0] for _ in range(5))[2]


def main() -> None:
    parts = {part.__name__: part for part in (latency, size, precision, memory, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    names = parser.parse_args().only
    print_hardware()
    print_table(["Measure", "Value"], [row for name in names for row in parts[name]()])


if __name__ == "__main__":
    main()
