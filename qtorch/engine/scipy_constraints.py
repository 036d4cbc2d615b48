"""SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, as functions that are at most 0."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks, precision
from ..objectives.pointwise import Pointwise
from .space import Space

EQUALITY_TOLERANCE = 1e-4  # as in the CEC 2006 benchmark
_PROBES = 16  # points that show the scale of an equality


class ScipyFunction:
    """Its function sees one NumPy point, as it does in SciPy.

    On the host it is worked out in float64. An equality's tolerance shrinks with its usual violation in
    the box, where that is less than 1.
    """

    def __init__(self, constraint: Any, space: Space) -> None:
        self._name = f"the constraint {type(constraint).__name__}"
        low = checks.reals(f"lb of {self._name}", constraint.lb)
        high = checks.reals(f"ub of {self._name}", constraint.ub)
        if not (low <= high).all():
            raise ValueError(f"{self._name} needs lb <= ub, and neither NaN")
        self._is_inequality = low < high
        self._arrays = [low, high, *self._matrix(constraint, space.dim)]
        self._tensors: list[Tensor] = []  # the same, on a GPU
        self._function = Pointwise(constraint.fun) if hasattr(constraint, "fun") else None
        if not self._is_inequality.all():
            values = self._values(torch.from_numpy(space.probes(_PROBES)[None]))[0][0]
            violations = np.nan_to_num(abs(values - np.where(low == high, low, 0)), nan=1)
            usual = np.median(violations, 0)
            slack = EQUALITY_TOLERANCE * (low == high) * np.where((usual > 0) & (usual < 1), usual, 1)
            self._arrays[:2] = low - slack, high + slack

    def _matrix(self, constraint: Any, dim: int) -> list[Any]:
        """Transposed, if there is one."""
        matrix = getattr(constraint, "A", None)
        if matrix is None:
            return []
        matrix = np.atleast_2d(checks.reals("A", matrix.toarray() if hasattr(matrix, "toarray") else matrix))
        if matrix.shape[1] != dim:
            raise ValueError(
                f"{self._name} has {matrix.shape[1]} columns, and the bounds have {dim} coordinates"
            )
        return [matrix.T]

    def _on_device(self, x: Tensor) -> list[Tensor]:
        if not self._tensors:
            for array in self._arrays:
                precision.warn(precision.of_digits(self._name, array, x.dtype), x.dtype)
            self._tensors = [checks.tensor(each, x.dtype, x.device) for each in self._arrays]
        return self._tensors

    def _values(self, x: Tensor) -> tuple[Any, Any, Any]:
        """With their lower and upper limits. All are NumPy's arrays, or on a GPU tensors."""
        values: Any = x
        if x.is_cpu or self._function:
            values = self._function.output(x) if self._function else checks.reals("x", x)
            values = values.reshape(*x.shape[:2], -1)
        low, high, *matrix = self._on_device(x) if values is x else self._arrays
        with precision.in_full(), np.errstate(invalid="ignore"):
            values = values @ matrix[0] if matrix else values
        if math.prod(low.shape) not in (1, values.shape[-1]):
            raise ValueError(f"{self._name} has {low.shape[-1]} limits, and {values.shape[-1]} values")
        return values, low, high

    def _sides(self) -> list[int]:
        """0 for the lower and 1 for the upper. One that has no limit at all is left out."""
        return [side for side in (0, 1) if np.isfinite(self._arrays[side]).any()] or [0, 1]

    def inequalities(self, count: int) -> list[bool]:
        """For each of the so many values that a call gives, whether it is an inequality's."""
        sides = len(self._sides())
        return np.broadcast_to(self._is_inequality, count // sides).tolist() * sides

    def __call__(self, x: Tensor) -> Any:
        values, low, high = self._values(x)
        library: Any = torch if isinstance(values, Tensor) else np
        with np.errstate(invalid="ignore"):  # an infinite value may sit on an infinite limit
            below = library.where(values == low, 0, low - values)
            above = library.where(values == high, 0, values - high)
        return library.concatenate([(below, above)[side] for side in self._sides()], -1)
