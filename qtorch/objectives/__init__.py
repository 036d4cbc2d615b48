"""What is minimised. Every kind of objective offers the one interface of `Objective`.

| Kind | What the user gives |
|---|---|
| `Batched` | A function of points (runs, n, D) |
| `Pointwise` | A function of one NumPy point |
| `Fused` | A function of one point, to be compiled into the kernels |
| `Compilable` | A function of points (runs, n, D), to be compiled. `prepared` makes a `Traced` of it |
| `Several` | Any of those, where it gives several objectives |
| `Compiled` | The base of `Fused`, `Traced` and the built-in problems |
"""

from collections.abc import Callable
from typing import Any

from .base import Evaluated, Evaluator, Fusion, Objective, Setting
from .batched import Batched
from .differentiated import Differentiated
from .several import Several

__all__ = [
    "Evaluated",
    "Evaluator",
    "Fusion",
    "Objective",
    "Setting",
    "as_objective",
    "with_gradient",
    "with_several",
]


def with_gradient(objective: Objective, gradient: object) -> Objective:
    """`gradient` is True, or the user's function for it."""
    return Differentiated(objective, as_objective(gradient) if callable(gradient) else None)


def with_several(objective: Objective) -> Objective:
    """For a search with several objectives."""
    return objective if objective.has_several else Several(objective)


def as_objective(fun: Callable[..., Any]) -> Objective:
    return fun if isinstance(fun, Objective) else Batched(fun)
