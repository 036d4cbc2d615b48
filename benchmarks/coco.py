"""One run on a problem of a COCO suite. COCO's own logger says when each of its 51 targets was reached."""

import contextlib
import multiprocessing
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coco_peers import Task

TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)
_CONSTRAINT_CALLS = 5  # for each call of the objective that the budget allows
FUNCTIONS = {
    "bbob": range(1, 25),
    "bbob-constrained": range(1, 55, 3),
    "bbob-mixint": range(1, 25),
    "bbob-noisy": range(1, 31),
}


class Suite(NamedTuple):
    name: str
    dim: int
    budget: int  # evaluations of the objective, for each dimension
    instances: tuple[int, ...]


class FinishedError(Exception):
    """The budget is spent, or the last target reached."""


def ours(algorithm: Any, task: Task, random: np.random.Generator) -> None:
    import torch

    import qtorch

    def batched(function: Any) -> Any:
        return lambda x: np.array([[function(point) for point in x[0].numpy()]])

    qtorch.minimize(
        batched(task.f),
        np.c_[task.low, task.high],
        algorithm=algorithm,
        seed=int(random.integers(2**31)),
        max_evals=10**7,
        x0=task.x0,
        constraints=task.constraint and batched(task.constraint),
        integrality=np.arange(len(task.low)) < task.integers,
        dtype=torch.float64,
        progress=False,
    )


def _run(optimizer: Callable[..., None], suite: Suite, function: int, instance: int) -> Any:
    import cocoex

    cocoex.log_level("error")
    chosen = f"dimensions:{suite.dim} function_indices:{function}"
    problems, noisy = cocoex.Suite(suite.name, f"instances:{instance}", chosen), suite.name == "bbob-noisy"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem = problems.get_problem(0, cocoex.Observer("bbob", ""))

        def constraint(x: Any) -> Any:
            if problem.evaluations_constraints >= _CONSTRAINT_CALLS * suite.budget * suite.dim:
                raise FinishedError
            return problem.constraint(x)

        def f(x: Any) -> float:
            if problem.evaluations >= suite.budget * suite.dim or (problem.final_target_hit and not noisy):
                raise FinishedError
            return float(problem(x))

        limits = constraint if problem.number_of_constraints else None
        box, x0 = (problem.lower_bounds, problem.upper_bounds), limits and problem.initial_solution
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(FinishedError):
            task = Task(f, *box, problem.number_of_integer_variables, limits, x0)
            optimizer(task, np.random.default_rng([function, instance]))
        problem.free()
        log = np.loadtxt(next(Path().rglob("*.dat")), comments="%", usecols=(0, 2), ndmin=2)
    reached = log[:, 1:] <= TARGETS
    return np.where(reached.any(0), log[reached.argmax(0), 0], 0)


def hits(optimizer: Callable[..., None], suite: Suite, workers: int) -> Any:
    """(problems, 51): the evaluation that reached each target, or 0."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    jobs = [(optimizer, suite, f, i) for f in FUNCTIONS[suite.name] for i in suite.instances]
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        return np.array(pool.starmap(_run, jobs, 1))


def share(found: Any, evaluations: Any) -> float:
    return float(((found > 0) & (found <= evaluations)).mean())
