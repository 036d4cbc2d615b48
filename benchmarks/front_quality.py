"""The share of the 58 hypervolume targets of COCO's bbob-biobj that is reached in 1,000·D evaluations.

COCO's own observer scores all the points that were evaluated. Every solver searches [−5, 5]^D.
"""

import argparse
import contextlib
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cocoex
import numpy as np
import torch

import qtorch
from common import print_table

# Of the gap to the best known hypervolume: 51 from 1 to 1e-5, and 7 at or below 0.
TARGETS = np.array([*10.0 ** (-np.arange(51) / 10), 0, *-(10.0 ** (np.arange(6) / 5 - 5))])
Solver = Callable[[Any, int, int], object]  # of a problem, a budget and a seed


def ours(algorithm: str, problem: Any, budget: int, seed: int) -> None:
    options = {"algorithm": algorithm, "max_evals": budget, "seed": seed, "dtype": torch.float64}
    qtorch.pareto(
        lambda x: np.array([list(map(problem, x[0].numpy()))]), [(-5, 5)] * problem.dimension, **options
    )


def pymoo_nsga2(problem: Any, budget: int, seed: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Coco(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.array(list(map(problem, x)))

    minimize(Coco(problem.dimension, 2, xl=-5.0, xu=5.0), NSGA2(), ("n_eval", budget), seed=seed)


def pygmo_moead(problem: Any, budget: int, seed: int) -> None:
    import pygmo

    class Coco:
        def fitness(self, x: Any) -> Any:
            return problem(x)

        def get_nobj(self) -> int:
            return 2

        def get_bounds(self) -> Any:
            return np.outer([-5, 5], np.ones(problem.dimension))

    population = pygmo.population(Coco(), 100, seed=seed)
    pygmo.algorithm(pygmo.moead(budget // len(population) - 1, seed=seed)).evolve(population)


SOLVERS: dict[str, Solver] = {
    "hvde": partial(ours, "hvde"),
    "nsga2": partial(ours, "nsga2"),
    "pymoo-nsga2": pymoo_nsga2,
    "pygmo-moead": pygmo_moead,
}


def last_gaps(solver: Solver, dim: int, instances: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observer = cocoex.Observer("bbob-biobj", "log_nondominated: none")
        suite = cocoex.Suite("bbob-biobj", f"instances: {instances}", f"dimensions: {dim}")
        for seed, problem in enumerate(suite):
            solver(problem.observe_with(observer), 1000 * dim, seed)
            problem.free()
        runs = [run for path in Path().rglob("*_hyp.dat") for run in path.read_text().split("% instance")[1:]]
    rows = ([line for line in run.splitlines()[1:] if line.strip() and line[0] != "%"] for run in runs)
    return [float(each[-1].split()[1]) for each in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--instances", default="1-3")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    cocoex.log_level("error")
    gaps = {name: last_gaps(SOLVERS[name], options.dim, options.instances) for name in options.solvers}
    rows = [(name, float(np.less_equal.outer(each, TARGETS).mean())) for name, each in gaps.items()]
    print_table(["", "Share of targets"], rows)


if __name__ == "__main__":
    main()
