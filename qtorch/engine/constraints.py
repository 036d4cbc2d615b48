"""Turns constraints into one violation for each point."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .. import checks
from ..problems.plain import pointwise, scores

EQUALITY_TOLERANCE = 1e-4  # as in the CEC 2006 benchmark


@dataclass(frozen=True)
class Equality:
    """The constraint |fun(x)| ≤ tolerance, for a batched `fun`."""

    fun: Callable[[Tensor], Any]
    tolerance: float = EQUALITY_TOLERANCE

    def __post_init__(self) -> None:
        if not callable(self.fun) or not 0 <= self.tolerance < math.inf:
            raise ValueError("Equality takes a function and a finite tolerance that is at least 0")

    def __call__(self, x: Tensor) -> Tensor:
        return scores(self.fun(x), x.shape[:2], "an equality constraint", several=True).abs() - self.tolerance


def _from_scipy(constraint: Any) -> Callable[[Tensor], Tensor]:
    """SciPy's constraints see one NumPy point, as they do in SciPy."""
    low, high = checks.reals("lb", constraint.lb), checks.reals("ub", constraint.ub)
    slack = EQUALITY_TOLERANCE * (low == high)
    matrix = getattr(constraint, "A", None)
    matrix = matrix.toarray() if matrix is not None and hasattr(matrix, "toarray") else matrix

    def excess(x: Tensor) -> Tensor:
        if matrix is not None:
            values = x @ checks.tensor(matrix, x.dtype, x.device).mT
        elif hasattr(constraint, "fun"):
            values = scores(pointwise(constraint.fun)(x), x.shape[:2], "a constraint", several=True)
        else:
            values = x
        lowest, highest = (
            checks.tensor(limit, x.dtype, values.device) for limit in (low - slack, high + slack)
        )
        return torch.where(
            (lowest <= values) & (values <= highest), 0, (lowest - values).maximum(values - highest)
        )

    return excess


def gather(constraints: Any) -> list[Callable[[Tensor], Any]]:
    """Functions that are at most 0 where a point is feasible."""
    listed = (
        [] if constraints is None else constraints if isinstance(constraints, list | tuple) else [constraints]
    )
    functions = [_from_scipy(each) if hasattr(each, "lb") else each for each in listed]
    for function in functions:
        if not callable(function):
            raise ValueError(
                "a constraint must be a function that is at most 0 where feasible, a "
                "qtorch.Equality, or SciPy's "
                f"LinearConstraint or NonlinearConstraint, not {type(function).__name__}"
            )
    return functions


def violation(outputs: list[Any], points: Tensor) -> Tensor | None:
    """The sum of what the constraints exceed 0 by. NaN stays NaN."""
    total = None
    for output in outputs:
        excess = scores(output, points.shape[:2], "a constraint", several=True).clamp(min=0).sum(-1)
        rounded = excess.to(points.device, points.dtype)
        rounded = torch.where(
            (excess > 0).to(points.device), rounded.clamp(min=torch.finfo(points.dtype).tiny), rounded
        )
        total = rounded if total is None else total + rounded
    return total
