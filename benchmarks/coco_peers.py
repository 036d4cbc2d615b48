"""Other libraries' optimizers, restarted until the objective raises. None sees the optimum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Task(NamedTuple):
    f: Callable[[Any], float]
    low: Any
    high: Any
    integers: int  # the first coordinates
    constraint: Callable[[Any], Any] | None
    x0: Any


def _start(task: Task, random: np.random.Generator) -> Any:
    return task.low + (task.high - task.low) * random.uniform(0.1, 0.9, len(task.low))


def scipy_de(task: Task, random: np.random.Generator) -> None:
    from scipy.optimize import NonlinearConstraint, differential_evolution

    limits = NonlinearConstraint(task.constraint, -np.inf, 0) if task.constraint else ()
    while True:
        differential_evolution(
            task.f,
            np.c_[task.low, task.high],
            maxiter=10**6,
            tol=1e-12,
            polish=False,
            seed=random,
            x0=task.x0,
            constraints=limits,
            integrality=np.arange(len(task.low)) < task.integers,
        )


def slsqp(task: Task, random: np.random.Generator) -> None:
    from scipy.optimize import minimize

    limits, x0 = task.constraint, task.x0
    while True:
        minimize(
            task.f,
            _start(task, random) if x0 is None else x0,
            method="SLSQP",
            bounds=np.c_[task.low, task.high],
            constraints={"type": "ineq", "fun": lambda x: -limits(x)} if limits else (),
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        x0 = None


def pycma(task: Task, random: np.random.Generator) -> None:
    """With doubling restarts, its integer handling, and its augmented Lagrangian."""
    import cma

    size, x0 = 4 + int(3 * np.log(len(task.low))), task.x0
    while True:
        options = {"popsize": size, "seed": int(random.integers(1, 2**31)), "verbose": -9}
        options |= {"CMA_stds": task.high - task.low, "integer_variables": list(range(task.integers))}
        options |= {"bounds": [list(task.low), list(task.high)]} if task.integers else {}
        strategy = cma.CMAEvolutionStrategy(_start(task, random) if x0 is None else x0, 0.2, options)
        f = cma.ConstrainedFitnessAL(task.f, task.constraint, logging=0) if task.constraint else task.f
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, [f(x) for x in points])
            if task.constraint:
                f.update(strategy)  # type: ignore[attr-defined]
        size, x0 = 2 * size, None


PEERS = {"pycma": pycma, "SciPy's DE": scipy_de, "SciPy's SLSQP": slsqp}
