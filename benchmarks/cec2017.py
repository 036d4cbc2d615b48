"""The default against minionpy's ARRDE and L-SRTDE on CEC 2017, by a rank-sum test on each function."""

import argparse
import time
from typing import Any

import minionpy
import numpy as np
import pandas as pd

import qtorch
from common import cores, print_hardware, print_table
from qtorch.problems.cec_suite import functions_of

PEERS = ("ARRDE", "LSRTDE")


def suite(dim: int) -> list[Any]:
    return [qtorch.problems.cec(2017, function, dim) for function in functions_of(2017, dim)]


def minion_errors(name: str, dim: int, runs: int) -> tuple[pd.DataFrame, float]:
    """A column for each function, and the seconds for each evaluation of the budget. It all runs in C++."""
    started = time.perf_counter()
    options = {"max_evals": 10_000 * dim, "nthreads": cores(), "dump_results": False}
    values = np.array(minionpy.benchmark("cec", runs, dim, name, **options).results)
    seconds = time.perf_counter() - started
    errors = {f"F{number}": values[:, number - 1] - 100 * number for number in functions_of(2017, dim)}
    return pd.DataFrame(errors), seconds / (values.size * 10_000 * dim)


def tally(outcomes: pd.Series) -> list[int]:
    return [int((outcomes == each).sum()) for each in ("win", "tie", "loss")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--runs", type=int, default=25)
    options = parser.parse_args()
    print_hardware()
    study = qtorch.sweep("aqde", suite(options.dim), runs=options.runs, progress=False)
    for name in PEERS:
        study = study.with_results(minion_errors(name, options.dim, options.runs)[0], name)
    medians = study.means().pivot_table("median", "problem", "algorithm", sort=False)
    print_table(["Median error", *medians.columns], list(medians.itertuples()))
    rows = [(name, *tally(study.means(name).query("algorithm == 'aqde'").outcome)) for name in PEERS]
    print_table(["aqde against", "wins", "ties", "losses"], rows)


if __name__ == "__main__":
    main()
