"""A function of one NumPy point, which Python calls for each."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks
from .base import Evaluated, Evaluator, Flags, Floats, Objective
from .outputs import NO_CONDITIONS, is_boolean

_RETURNED = "what a pointwise function returns"


class Pointwise(Objective):
    takes_any_dtype = True
    pays_per_point = True

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise ValueError(f"pointwise takes a function, not {type(function).__name__}")
        self.function = function

    @property
    def label(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def as_written(self, point: Floats, run: int, like: Tensor | None = None) -> Any:
        try:
            return self.function(point)
        except Exception as error:
            return error

    def _returned(self, point: Floats, run: int) -> Any:
        return self.function(point)

    def _at(self, point: Floats, run: int, as_constraint: bool) -> float | Floats:
        """A copy, since the function may write its next result into the same buffer."""
        output = self._returned(point, run)
        if isinstance(output, float):
            return output
        if output is None:
            raise ValueError("the function given to pointwise returned None")
        if as_constraint and is_boolean(output):
            raise ValueError(f"a constraint {NO_CONDITIONS}")
        values = checks.reals(_RETURNED, output)
        return values.item() if values.size == 1 else values

    def output(self, x: Tensor, as_constraint: bool = False) -> Floats:
        """In float64, for points (..., D)."""
        points = checks.reals("x", x).reshape(-1, x.shape[-1])
        per_run = len(points) // max(1, len(x)) if x.ndim > 1 else 1
        found = [self._at(point, k // per_run, as_constraint) for k, point in enumerate(points)]
        values = checks.reals(_RETURNED, found)
        return values.reshape((*x.shape[:-1], *values.shape[1:]))

    @staticmethod
    def _reduce(values: float | Floats) -> float | Floats:
        return values

    def reduced(self, reduce: Callable[[float | Floats], float]) -> "Pointwise":
        """The same, with what it returns for a point made into one number."""
        found = copy.copy(self)
        vars(found)["_reduce"] = reduce
        return found

    def _evaluate(self, x: Tensor, wanted: Flags | None) -> Evaluated:
        """An exception ends the calls, but the values before it are not lost."""
        points = checks.reals("x", x)
        values = np.full(points.shape[:2], np.nan)
        reached = np.zeros(values.shape, bool)
        try:
            for run, k in np.argwhere(np.ones_like(reached) if wanted is None else wanted).tolist():
                value = self._reduce(self._at(points[run, k], run, as_constraint=False))
                if not isinstance(value, float):
                    raise ValueError(
                        f"{self.label} must return one number for a point, not shape {value.shape}; "
                        "for several objectives, use qtorch.pareto"
                    )
                values[run, k] = value
                reached[run, k] = True
        except (Exception, KeyboardInterrupt) as error:
            return Evaluated(torch.from_numpy(values), None, reached, error)
        return Evaluated(torch.from_numpy(values), None, reached)

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        return self._evaluate

    def __call__(self, x: Tensor) -> Tensor:
        return checks.tensor(self.output(x), x.dtype, x.device)


def pointwise(function: Callable[[Any], Any]) -> Callable[[Tensor], Tensor]:
    """Make an objective or constraint of a function of one point.

    As an objective it sees only points that are feasible and within the budget.

    Args:
        function: Maps a float64 NumPy array (D,) to a number; as a constraint, to one or several.

    Returns:
        A function of points (..., D).

    Raises:
        ValueError: `function` is not callable.
    """
    return Pointwise(function)
