"""A function of one NumPy point, which Python calls for each."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import checks
from .base import Evaluated, Evaluator, Flags, Floats, Objective
from .call_log import Value
from .calls import Calls
from .outputs import NO_CONDITIONS, is_boolean

_RETURNED = "what a pointwise function returns"


class Called(NamedTuple):
    values: dict[tuple[int, ...], Value]  # by run and point
    reached: Flags  # these three are as in `Evaluated`
    failed: Tensor | None
    error: BaseException | None


class Pointwise(Objective):
    takes_any_dtype = True
    pays_per_point = True
    _calls = Calls()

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

    def with_calls(self, calls: Calls) -> "Pointwise":
        found = copy.copy(self)
        found._calls = calls
        return found

    @staticmethod
    def _read(output: Any, as_constraint: bool = False) -> Value:
        """A copy, since the function may write its next result into the same buffer."""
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
        found = [
            self._read(self._returned(point, k // per_run), as_constraint) for k, point in enumerate(points)
        ]
        values = checks.reals(_RETURNED, found)
        return values.reshape((*x.shape[:-1], *values.shape[1:]))

    def values_at(self, x: Tensor, wanted: Flags | None, check: Callable[[Value], object]) -> Called:
        """An exception ends the calls, but the values before it are not lost. `check` may raise one."""

        def read(output: Any) -> Value:
            check(value := self._read(output))
            return value

        points = checks.reals("x", x)
        places = np.argwhere(np.ones(points.shape[:2], bool) if wanted is None else wanted).tolist()
        found: dict[int, Value] = {}
        failure = None
        try:
            self._calls.make(
                self._returned, self.function, read, [(run, points[run, k]) for run, k in places], found
            )
        except (Exception, KeyboardInterrupt) as error:
            failure = error
        values = {tuple(places[k]): value for k, value in found.items()}
        reached = np.zeros(points.shape[:2], bool)
        for place in values:
            reached[place] = True
        return Called(values, reached, self._failed(reached), failure)

    def _failed(self, reached: Flags) -> Tensor | None:
        return None

    def _require_one(self, value: Value) -> None:
        if not isinstance(value, float):
            raise ValueError(
                f"{self.label} must return one number for a point, not shape {value.shape}; "
                "for several objectives, use qtorch.pareto"
            )

    def _evaluate(self, x: Tensor, wanted: Flags | None) -> Evaluated:
        called = self.values_at(x, wanted, self._require_one)
        values = np.full(x.shape[:2], np.nan)
        for place, value in called.values.items():
            values[place] = value
        return Evaluated(torch.from_numpy(values), called.failed, called.reached, called.error)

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
