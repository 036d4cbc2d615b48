"""L-SHADE, jSO, L-SRTDE and CMA-ES beside outside implementations: their rates, and their results."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import qtorch
from cec2017 import minion_errors, suite, tally
from common import cores, print_hardware, print_table
from qtorch.baselines import CMAES, JSO, LSHADE, LSRTDE

DIM = 10
# minionpy draws a coordinate anew where the first two papers take the midpoint.
IN_MINIONPY = {"LSHADE": LSHADE(repair="redraw"), "jSO": JSO(repair="redraw"), "LSRTDE": LSRTDE()}
CMAES_FUNCTIONS = (2, 8, 10, 14, 15, 17, 20, 21)
CMAES_BUDGET = 500 * DIM


def pycma_error(function: int, seed: int) -> tuple[float, int]:
    """The error within the budget, and the evaluations made."""
    import cma
    import cocoex

    problem = cocoex.BareProblem("bbob", function, DIM, 1)
    random = np.random.default_rng(seed)
    values: list[float] = []

    def recorded(x: Any) -> float:
        values.append(problem(x))
        return values[-1]

    options = {"bounds": [-5, 5], "maxfevals": CMAES_BUDGET, "seed": seed + 1, "verbose": -9}
    cma.fmin2(recorded, lambda: random.uniform(-5, 5, DIM), 2, options, restarts=9)
    return min(values[:CMAES_BUDGET]) - problem.best_value(), len(values)


def pycma_errors(runs: int) -> tuple[pd.DataFrame, float]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        list(pool.map(pycma_error, [1] * cores(), range(cores())))  # the imports are outside the clock
        started = time.perf_counter()
        found = {
            f"F{each}": list(pool.map(pycma_error, [each] * runs, range(runs))) for each in CMAES_FUNCTIONS
        }
        seconds = time.perf_counter() - started
    errors = {name: [error for error, _ in rows] for name, rows in found.items()}
    return pd.DataFrame(errors), seconds / sum(count for rows in found.values() for _, count in rows)


def row(algorithm: Any, problems: list[Any], theirs: tuple[pd.DataFrame, float], **limits: Any) -> list[Any]:
    errors, seconds_each = theirs
    qtorch.sweep(algorithm, problems[:1], runs=1, max_evals=1)  # compiling is outside the clock
    started = time.perf_counter()
    study = qtorch.sweep(algorithm, problems, runs=len(errors), progress=False, **limits)
    rate = study.table().nfev.sum() / (time.perf_counter() - started)
    outcomes = study.with_results(errors, "peer").means("peer", alpha=0.05 / len(problems))
    print(
        outcomes[outcomes.outcome.isin(["win", "loss"])][["problem", "algorithm", "median", "p", "outcome"]]
    )
    return [algorithm.name, rate / 1e6, 1e-6 / seconds_each, rate * seconds_each, *tally(outcomes.outcome)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=51)
    runs = parser.parse_args().runs
    print_hardware()
    rows = [row(ours, suite(DIM), minion_errors(name, DIM, runs)) for name, ours in IN_MINIONPY.items()]
    problems = [qtorch.problems.bbob(function, DIM) for function in CMAES_FUNCTIONS]
    rows.append(row(CMAES(), problems, pycma_errors(runs), max_evals=CMAES_BUDGET))
    print_table(["Algorithm", "M evals/s", "the peer's", "× peer", "lower", "alike", "higher"], rows)


if __name__ == "__main__":
    main()
