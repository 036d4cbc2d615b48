"""`qtorch.compile` beside the same objective run stepwise, as it is and under `torch.compile`.

All run the default on one thread. A rate is that of a whole call of `minimize`, after one that compiles.
The time to compile is that of an objective's first use, when the algorithm's kernel is there already.
"""

import argparse
import functools
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any

import torch

import qtorch
from common import print_hardware, print_table, timed
from qtorch.engine.space import Space
from qtorch.objectives.traced import Traced
from torch_objectives import TASKS, Task, cluster, epidemic, network

LARGER = {
    "38 atoms": functools.partial(cluster, atoms=38),
    "1,000 days": functools.partial(epidemic, days=1000),
    "network of 64": functools.partial(network, width=64),
}
GRADIENT_POINTS = 256  # of each run, so that the launch itself counts for little


def first_use(task: Task, runs: int) -> float:
    started = time.perf_counter()
    qtorch.minimize(qtorch.compile(task.function), task.bounds, runs=runs, max_generations=0)
    return time.perf_counter() - started


def gradient_cost(task: Task, runs: int) -> float:
    """Of the values with their gradient, in units of the values alone."""
    setting = Space(task.bounds, None, torch.float32).setting(runs, torch.device("cpu"))
    points = setting.points(GRADIENT_POINTS)
    kernels = (Traced(task.function, setting._replace(with_gradient=each)) for each in (False, True))
    alone, both = (timed(functools.partial(each.scores, points), 9)[0] for each in kernels)
    return both / alone


def race(make: Callable[[int], Task], options: argparse.Namespace, with_inductor: bool) -> list[Any]:
    torch.manual_seed(0)
    task = make(options.runs)
    seconds = first_use(task, options.runs)

    def rate(function: Any) -> float:
        search = functools.partial(qtorch.minimize, function, task.bounds, runs=options.runs, seed=0)
        return (
            options.runs * options.evals / timed(lambda: search(max_evals=options.evals), options.repeats)[0]
        )

    ours = rate(qtorch.compile(task.function))
    torch.compiler.reset()
    inductor = torch.compile(task.function, dynamic=False) if with_inductor else None
    ratios = [ours / rate(each) if each else "" for each in (task.function, inductor, task.twin)]
    return [ours / 1e6, *ratios, gradient_cost(task, options.runs), f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=256)
    parser.add_argument("--evals", type=int, default=6400, help="of each run; a multiple of 32")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--no-inductor", action="store_true", help="it needs a C++ compiler, and some minutes"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        print_hardware()
        torch.set_num_threads(1)
        first_use(Task(lambda x: x.sum(-1), [(0, 1)]), 1)
        rows = [[make.__name__, *race(make, options, not options.no_inductor)] for make in TASKS]
        means = (
            all(each) and statistics.geometric_mean(each)
            for each in zip(*(row[2:4] for row in rows), strict=True)
        )
        rows.append(["geometric mean", "", *(each or "" for each in means), "", "", ""])
        rows += [[name, *race(make, options, False)] for name, make in LARGER.items()]
    header = [
        "Objective",
        "M evaluations/s",
        "× stepwise",
        "× torch.compile",
        "× twin",
        "Gradient",
        "Compiling, s",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
