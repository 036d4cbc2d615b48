"""Seconds to reach half, and three quarters, of the targets of all 24 BBOB functions at D 10.

The budget doubles until the share is reached, and the time is interpolated. Compiling is outside the clock.
A peer that makes one run at a time is credited with all cores, at no loss, for 1,000 runs.
"""

import argparse
import os
import time

import numpy as np

from bbob_solvers import BATCHED, IN_TURN
from coco import TARGETS
from common import cores, isolated, print_hardware, print_table

SHARES, MANY, FIRST_BUDGET = (0.5, 0.75), 1000, 1000
EVOX_RUNS = 100  # its rate is the same from there on


def seconds_for(name: str, runs: int, patience: float) -> list[tuple[float, bool]]:
    """For each share, its seconds and True, or the seconds that were not enough and False."""
    solve, budget, shares, times = (BATCHED | IN_TURN)[name], FIRST_BUDGET, [0.0], [0.0]
    solve(1, runs, FIRST_BUDGET)
    while shares[-1] < SHARES[-1] and times[-1] < patience:
        repeats: list[float] = []
        while sum(repeats) < 1:  # short times are noisy
            started = time.perf_counter()
            errors = np.array([solve(function, runs, budget) for function in range(1, 25)])
            repeats.append(time.perf_counter() - started)
        times.append(float(np.median(repeats)))
        shares.append(max(shares[-1], float((errors[..., None] <= TARGETS).mean())))
        budget *= 2
    return [(float(np.interp(share, shares, times)), share <= shares[-1]) for share in SHARES]


def row(name: str, patience: float) -> list[str]:
    def cells(found: list[tuple[float, bool]], factor: float) -> list[str]:
        return [
            f"{'' if reached else 'over '}{float(f'{seconds * factor:.2g}'):,g}" for seconds, reached in found
        ]

    one = isolated(seconds_for, name, 1, patience)
    if name in IN_TURN:
        return [name, *cells(one, 1), *cells(one, MANY / cores())]
    runs = MANY if name == "qtorch" else EVOX_RUNS
    return [
        name,
        *cells(one, 1),
        *cells(isolated(seconds_for, name, runs, patience * runs / EVOX_RUNS), MANY / runs),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the rows whose names hold any of these")
    parser.add_argument("--patience", type=float, default=10, help="seconds after which a budget is the last")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # more would slow the peers, at this size
    print_hardware()
    names = [name for name in BATCHED | IN_TURN if any(part in name for part in options.only)]
    header = ["Seconds", *(f"{runs}: {share:g}" for runs in ("1 run", "1,000 runs") for share in SHARES)]
    print_table(header, [row(name, options.patience) for name in names])


if __name__ == "__main__":
    main()
