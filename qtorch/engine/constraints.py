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


class _FromScipy:
    """SciPy's constraints see one NumPy point, as they do in SciPy."""

    def __init__(self, constraint: Any) -> None:
        low, high = checks.reals("lb", constraint.lb), checks.reals("ub", constraint.ub)
        slack, matrix = EQUALITY_TOLERANCE * (low == high), getattr(constraint, "A", None)
        self._arrays = [low - slack, high + slack]
        if matrix is not None:
            self._arrays.append(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        self._fun = pointwise(constraint.fun) if hasattr(constraint, "fun") else None
        self._tensors: list[Tensor] = []

    def __call__(self, x: Tensor) -> Tensor:
        self._tensors = self._tensors or [checks.tensor(each, x.dtype, x.device) for each in self._arrays]
        lowest, highest, *matrix = self._tensors
        if self._fun:
            values = scores(self._fun(x), x.shape[:2], "a constraint", several=True)
        else:
            values = x @ matrix[0].mT if matrix else x
        return torch.where(
            (lowest <= values) & (values <= highest), 0, (lowest - values).maximum(values - highest)
        )


def gather(constraints: Any) -> list[Callable[[Tensor], Any]]:
    """Functions that are at most 0 where a point is feasible."""
    listed = (
        [] if constraints is None else constraints if isinstance(constraints, list | tuple) else [constraints]
    )
    functions = [_FromScipy(each) if hasattr(each, "lb") else each for each in listed]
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
