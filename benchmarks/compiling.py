"""`qtorch.compile` beside the same objective run stepwise, as it is and under `torch.compile`.

All run the default on one thread. A rate is that of a whole call of `minimize`,
the best of a few that are made in turns.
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
SHORT_BUDGET = 320  # of those when they run stepwise, which would otherwise take minutes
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


def race(make: Callable[[int], Task], options: argparse.Namespace, is_large: bool) -> list[Any]:
    with_inductor = not (is_large or options.no_inductor)
    torch.manual_seed(0)
    task = make(options.runs)
    seconds = first_use(task, options.runs)

    def rate(function: Any, evals: int) -> float:
        started = time.perf_counter()
        qtorch.minimize(function, task.bounds, runs=options.runs, seed=0, max_evals=evals)
        return options.runs * evals / (time.perf_counter() - started)

    torch.compiler.reset()
    inductor = torch.compile(task.function, dynamic=False) if with_inductor else None
    contenders = qtorch.compile(task.function), task.function, inductor, task.twin
    budgets = [options.evals, SHORT_BUDGET if is_large else options.evals, options.evals, options.evals]
    rounds = [
        [rate(each, evals) if each else 0.0 for each, evals in zip(contenders, budgets, strict=True)]
        for _ in range(1 + options.repeats)
    ]
    ours, *others = map(max, zip(*rounds, strict=True))
    return [
        ours / 1e6,
        *(ours / each if each else "" for each in others),
        gradient_cost(task, options.runs),
        f"{seconds:.1f}",
    ]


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
        rows = [[make.__name__, *race(make, options, is_large=False)] for make in TASKS]
        means = (
            all(each) and statistics.geometric_mean(each)
            for each in zip(*(row[2:4] for row in rows), strict=True)
        )
        rows.append(["geometric mean", "", *(each or "" for each in means), "", "", ""])
        rows += [[name, *race(make, options, is_large=True)] for name, make in LARGER.items()]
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
