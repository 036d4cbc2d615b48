"""Turns constraints into a vector and one violation for each point."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks, precision
from ..problems.plain import Caller, Pointwise, scores

EQUALITY_TOLERANCE = 1e-4  # as in the CEC 2006 benchmark


@dataclass(frozen=True)
class Equality:
    """The constraint `|fun(x)| ≤ tolerance`.

    Args:
        fun: Maps points (runs, n, D) to (runs, n) or (runs, n, m).
        tolerance: Finite, and at least 0.

    Raises:
        ValueError: An argument is not valid. The message names it.
    """

    fun: Callable[[Tensor], Any]
    tolerance: float = EQUALITY_TOLERANCE

    def __post_init__(self) -> None:
        if not callable(self.fun) or not 0 <= self.tolerance < math.inf:
            raise ValueError("Equality takes a function and a finite tolerance that is at least 0")

    def __call__(self, x: Tensor) -> Tensor:
        values = self.fun.exact(x, conditions=False) if isinstance(self.fun, Pointwise) else self.fun(x)
        return scores(values, x.shape[:2], "an equality constraint", several=True).abs() - self.tolerance


class _FromScipy:
    """SciPy's constraints see one NumPy point, as they do in SciPy.

    On the host they are worked out in float64.
    """

    def __init__(self, constraint: Any, dim: int) -> None:
        self._name = f"the constraint {type(constraint).__name__}"
        low, high = (checks.reals(f"{end} of {self._name}", getattr(constraint, end)) for end in ("lb", "ub"))
        if not (low <= high).all():
            raise ValueError(f"{self._name} needs lb <= ub, and neither NaN")
        slack, matrix = EQUALITY_TOLERANCE * (low == high), getattr(constraint, "A", None)
        self._arrays = [low - slack, high + slack]
        if matrix is not None:
            matrix = np.atleast_2d(
                checks.reals("A", matrix.toarray() if hasattr(matrix, "toarray") else matrix)
            )
            if matrix.shape[1] != dim:
                raise ValueError(
                    f"{self._name} has {matrix.shape[1]} columns, and the bounds have {dim} coordinates"
                )
            self._arrays.append(matrix.T)
        self._fun = Pointwise(constraint.fun) if hasattr(constraint, "fun") else None
        self._tensors: list[Tensor] = []

    def __call__(self, x: Tensor) -> Any:
        values: Any
        library: Any
        if x.is_cpu or self._fun:
            low, high, *matrix = self._arrays
            values = self._fun.exact(x) if self._fun else checks.reals("x", x)
            values, library = values.reshape(*x.shape[:2], -1), np
        else:
            if not self._tensors:
                for array in self._arrays:
                    precision.warn(precision.of_digits(self._name, array, x.dtype), x.dtype)
                self._tensors = [checks.tensor(each, x.dtype, x.device) for each in self._arrays]
            (low, high, *matrix), values, library = self._tensors, x, torch
        with precision.in_full(), np.errstate(invalid="ignore"):
            values = values @ matrix[0] if matrix else values
            if math.prod(low.shape) not in (1, values.shape[-1]):
                raise ValueError(f"{self._name} has {low.shape[-1]} limits, and {values.shape[-1]} values")
            return library.where(
                (low <= values) & (values <= high), 0, library.maximum(low - values, values - high)
            )


def _listed(constraints: Any) -> list[Any]:
    several = isinstance(constraints, list | tuple | Iterator)
    return [] if constraints is None else list(constraints) if several else [constraints]


def take_any_dtype(constraints: Any) -> bool:
    """Whether none of them would notice the dtype of the points."""
    if isinstance(constraints, Iterator):
        return False
    return all(
        hasattr(each, "lb") or isinstance(getattr(each, "fun", each), Pointwise)
        for each in _listed(constraints)
    )


def gather(constraints: Any, dim: int) -> list[Caller]:
    """Functions that are at most 0 where a point is feasible."""
    functions = [_FromScipy(each, dim) if hasattr(each, "lb") else each for each in _listed(constraints)]
    for function in functions:
        if not callable(function):
            raise ValueError(
                "a constraint must be a function that is at most 0 where feasible, "
                "a qtorch.Equality, or SciPy's "
                f"LinearConstraint or NonlinearConstraint, not {type(function).__name__}"
            )
    return [
        Caller(each, "a constraint", several=True, trusted=isinstance(each, _FromScipy)) for each in functions
    ]


def measure(outputs: Iterable[Tensor], points: Tensor) -> tuple[Tensor | None, Tensor | None]:
    """The sum of what the constraints exceed 0 by, and all their values. NaN stays NaN."""
    total, vectors, info = None, [], torch.finfo(points.dtype)
    for output in outputs:  # each is read before the next is computed, since they may share a buffer
        excess = output.clamp(min=0).sum(-1)
        rounded = excess.to(points.dtype)
        rounded = torch.where((excess > 0) & excess.isfinite(), rounded.clamp(info.tiny, info.max), rounded)
        total = rounded.to(points.device) if total is None else total + rounded.to(points.device)
        vectors.append(output.to(points.dtype, copy=True).to(points.device))
    return total, torch.cat(vectors, -1) if vectors else None
