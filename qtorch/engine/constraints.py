"""Turns constraints into a vector and one violation for each point."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks, precision
from ..problems.constrained import Constrained
from ..problems.plain import Caller, Pointwise, scores
from ..problems.user_kernels import Fused
from .space import Space

EQUALITY_TOLERANCE = 1e-4  # as in the CEC 2006 benchmark
_PROBES = 16  # points that show the scale of an equality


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

    def _values(self, x: Tensor) -> Tensor:
        values = self.fun.exact(x, conditions=False) if isinstance(self.fun, Pointwise) else self.fun(x)
        return scores(values, x.shape[:2], "an equality constraint", several=True)

    def __call__(self, x: Tensor) -> Tensor:
        return self._values(x).abs() - self.tolerance


class _BothSides:
    """An equality as two inequalities, which are as smooth as it is."""

    guards = False

    def __init__(self, equality: Equality) -> None:
        self._equality, self.fun = equality, equality.fun
        self._unsure = equality.tolerance == EQUALITY_TOLERANCE

    def __call__(self, x: Tensor) -> Tensor:
        values, tolerance = self._equality._values(x), self._equality.tolerance
        if self._unsure and x.shape[1] > 3:
            largest, self._unsure = values.abs().flatten(0, 1).amax(0), False
            if ((largest > 0) & (largest < 100 * tolerance)).any():
                checks.warn(
                    f"an equality's values are hardly larger than its tolerance of {tolerance:g}; "
                    "give Equality a tolerance on their scale"
                )
        return torch.cat((values - tolerance, -values - tolerance), -1)


class _FromScipy:
    """SciPy's constraints see one NumPy point, as they do in SciPy.

    On the host they are worked out in float64. An equality's tolerance shrinks with its usual
    violation in the box, where that is less than 1.
    """

    def __init__(self, constraint: Any, space: Space) -> None:
        dim = space.dim
        self._name = f"the constraint {type(constraint).__name__}"
        low, high = (checks.reals(f"{end} of {self._name}", getattr(constraint, end)) for end in ("lb", "ub"))
        if not (low <= high).all():
            raise ValueError(f"{self._name} needs lb <= ub, and neither NaN")
        matrix, self._arrays, self.guards = getattr(constraint, "A", None), [low, high], (low < high).all()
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
        if not self.guards:
            values = self._values(torch.from_numpy(space.probes(_PROBES)[None]))[0][0]
            spread = np.median(np.nan_to_num(abs(values - np.where(low == high, low, 0)), nan=1), 0)
            slack = EQUALITY_TOLERANCE * (low == high) * np.where((spread > 0) & (spread < 1), spread, 1)
            self._arrays[:2] = low - slack, high + slack

    def _values(self, x: Tensor) -> tuple[Any, Any, Any, Any]:
        """With their limits, and the library that they belong to."""
        values: Any
        low: Any
        high: Any
        matrix: list[Any]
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
        return values, low, high, library

    def __call__(self, x: Tensor) -> Any:
        """A side that has no limit at all is left out."""
        values, low, high, library = self._values(x)
        with np.errstate(invalid="ignore"):
            sides = (
                library.where(values == low, 0, low - values),
                library.where(values == high, 0, values - high),
            )
        kept = [side for side, ends in zip(sides, self._arrays, strict=False) if np.isfinite(ends).any()]
        return library.concatenate(kept or sides, -1)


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


def fuse(fun: Any, constraints: Any, sign: int) -> tuple[Any, Any]:
    """If the objective and all constraints are `@fused`, one compiled problem and no constraints."""
    listed = _listed(constraints)
    parts: Any = [
        (each.fun, each.tolerance) if isinstance(each, Equality) else (each, None) for each in listed
    ]
    if listed and isinstance(fun, Fused) and all(isinstance(each, Fused) for each, _ in parts):
        return Constrained(fun, parts, sign), None
    return fun, listed


class Constraint(Caller):
    """If it `guards` the objective, a pointwise one is not called where it is violated."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, "a constraint", several=True, trusted=isinstance(function, _FromScipy))
        self.guards = function.guards if isinstance(function, _FromScipy | _BothSides) else True


def gather(constraints: Any, space: Space) -> list[Constraint]:
    """Functions that are at most 0 where a point is feasible."""
    functions = [
        _FromScipy(each, space)
        if hasattr(each, "lb")
        else _BothSides(each)
        if isinstance(each, Equality)
        else each
        for each in _listed(constraints)
    ]
    for function in functions:
        if not callable(function):
            raise ValueError(
                "a constraint must be a function that is at most 0 where feasible, "
                "a qtorch.Equality, or SciPy's "
                f"LinearConstraint or NonlinearConstraint, not {type(function).__name__}"
            )
    return list(map(Constraint, functions))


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
