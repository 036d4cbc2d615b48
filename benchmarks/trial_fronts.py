"""The hypervolume of 100 trials with several objectives, and their cost, beside Optuna's samplers.

Objectives are scaled by the front of all searches and seeds together, whose hypervolume counts as 1. The
reference point lies a tenth of its extent beyond it.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import moocore
import numpy as np
import optuna
import torch

import qtorch
from common import print_hardware, print_table
from trial_problems import Problem, table
from trials import SAMPLERS, suggested

TRIALS = 100
BATCH = 10


def built_in(problem: Any, seed: int) -> Problem:
    """Each coordinate is shifted around its range, so that the front's points lie on no bound."""
    shifts = np.random.default_rng(seed).uniform(0.2, 0.8, problem.dim)
    shifts[: problem.objectives - 1] = 0

    def objective(params: dict[str, Any]) -> Any:
        return tuple(problem(abs(np.array(list(params.values())) - shifts)).tolist())

    return Problem({f"x{d}": qtorch.Float(0, 1) for d in range(problem.dim)}, objective)


def branin_and_currin(seed: int) -> Problem:
    def objective(params: dict[str, Any]) -> Any:
        a, b = params["a"], params["b"]
        x, y = 15 * a - 5, 15 * b
        valley = y - 5.1 * (x / math.tau) ** 2 + 5 * x / math.pi - 6
        branin = valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10
        ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
        return branin, float(ratio * (1 - math.exp(-0.5 / max(b, 1e-9))))

    return Problem(dict.fromkeys("ab", qtorch.Float(0, 1)), objective)


PROBLEMS: dict[str, tuple[int, Callable[[int], Problem]]] = {
    "HPOLib, protein: loss, size": (
        2,
        partial(table, "HPOLib", "protein_structure", metrics=("val_loss", "model_size")),
    ),
    "NAS-Bench-201, CIFAR-100: accuracy, size": (
        2,
        partial(table, "NASBench201", "cifar100", metrics=("val_acc", "model_size")),
    ),
    "Branin and Currin": (2, branin_and_currin),
    "ZDT3, D 5": (2, partial(built_in, qtorch.problems.zdt(3, 5))),
    "DTLZ2, D 6, 3 objectives": (3, partial(built_in, qtorch.problems.dtlz(2, 6))),
}


def search(name: str, count: int, problem: Problem, seed: int) -> tuple[Any, float]:
    """The values of all trials, and the seconds for each."""
    space, objective = problem
    started = time.perf_counter()
    if name.startswith("tune"):
        options = {"max_evals": TRIALS, "seed": seed, "population": 1 if name == "tune" else BATCH}
        found = qtorch.tune(objective, space, maximize=[False] * count, progress=False, **options)
        values = found.trials.filter(like="value").to_numpy()
    else:
        study = optuna.create_study(sampler=SAMPLERS[name](seed=seed), directions=["minimize"] * count)
        study.optimize(lambda trial: objective(suggested(trial, space)), TRIALS)
        values = np.array([trial.values for trial in study.trials])
    return values, (time.perf_counter() - started) / TRIALS


def shares(values: Any) -> Any:
    """(searches,), from (searches, seeds, trials, objectives)."""
    front = moocore.filter_dominated(values.reshape(-1, values.shape[-1]))
    volume = partial(moocore.hypervolume, ref=front.max(0) + 0.1 * np.ptp(front, axis=0))
    return np.mean([list(map(volume, each)) for each in values], 1) / volume(front)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    every = ["tune", f"tune, {BATCH} at a time", "our sampler", "GP", "TPE", "random"]
    parser.add_argument("--searches", nargs="+", choices=every, default=every)
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    torch.set_num_threads(1)
    print_hardware()
    volumes = {}
    costs = []
    for title, (count, make) in PROBLEMS.items():
        found = [
            [search(name, count, make(seed), seed) for seed in range(options.seeds)]
            for name in options.searches
        ]
        volumes[title] = shares(np.array([[values for values, _ in each] for each in found]))
        costs.append([np.median([seconds for _, seconds in each]) for each in found])
    volumes["Mean"] = np.mean(list(volumes.values()), 0)
    rows = [(title, *(f"{each:.3f}" for each in row)) for title, row in volumes.items()]
    print_table(["", *options.searches], [*rows, ("ms for each trial", *(1e3 * np.mean(costs, 0)).tolist())])


if __name__ == "__main__":
    main()
