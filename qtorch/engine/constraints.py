"""Turns constraints into a vector and one violation for each point."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import checks
from ..arguments import HasLimits
from ..objectives import Objective, Setting, as_objective
from ..objectives.outputs import Caller, is_boolean, scores
from .scipy_constraints import EQUALITY_TOLERANCE, ScipyFunction
from .space import Space

_FEWEST_FOR_SCALE = 4  # points that show the size of an equality's values
_CLEAR_OF_TOLERANCE = 100  # times. Below it the default tolerance lets much of the box pass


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
        output = as_objective(self.fun).output(x, as_constraint=True)
        return scores(output, x.shape[:2], "an equality constraint", several=True).abs() - self.tolerance


_Given = Callable[..., Any] | Equality | HasLimits
Constraints = _Given | Iterable[_Given] | None  # as a user gives them


class Constraint:
    """A user's function that is at most 0 where a point is feasible.

    With a `tolerance` it is an equality, and becomes two inequalities, which are as smooth as it is.
    """

    def __init__(self, function: Objective, tolerance: float | None = None) -> None:
        self.function = function
        self.tolerance = tolerance
        self.takes_any_dtype = function.takes_any_dtype
        self._call = Caller(function, "a constraint" if tolerance is None else "an equality constraint", True)
        self._scale_unseen = tolerance == EQUALITY_TOLERANCE

    def check(self, runs: int, space: Space) -> None:
        self.function.check(runs, space.pairs)
        if (
            self.function.is_derived
            and not self.function.sees_batches
            and is_boolean(self.function.as_written(space.pairs.mean(1), 0, torch.empty(0)))
        ):
            raise ValueError(
                f"the constraint {self.function.label} must return a number that is at most 0, not a bool"
            )

    def prepared(self, setting: Setting) -> "Constraint":
        function = self.function.prepared(setting._replace(as_constraint=True, with_gradient=False))
        return self if function is self.function else Constraint(function, self.tolerance)

    def in_python(self) -> "Constraint":
        return Constraint(self.function.in_python(), self.tolerance) if self.function.is_derived else self

    def guarding(self, values: Tensor) -> Tensor:
        """Those of its values that must be met before a pointwise objective is called."""
        return values if self.tolerance is None else values[..., :0]

    def _look_at_scale(self, values: Tensor, tolerance: float) -> None:
        self._scale_unseen = False
        largest = values.abs().flatten(0, 1).amax(0)
        if ((largest > 0) & (largest < _CLEAR_OF_TOLERANCE * tolerance)).any():
            checks.warn(
                f"an equality's values are hardly larger than its tolerance of {tolerance:g}; "
                "give Equality a tolerance on their scale"
            )

    def __call__(self, x: Tensor) -> Tensor:
        """(runs, n, m)."""
        values = self._call(x)
        if self.tolerance is None:
            return values
        if self._scale_unseen and x.shape[1] >= _FEWEST_FOR_SCALE:
            self._look_at_scale(values, self.tolerance)
        return torch.cat((values - self.tolerance, -values - self.tolerance), -1)


class _FromScipy(Constraint):
    def __init__(self, constraint: object, space: Space) -> None:
        self._scipy = ScipyFunction(constraint, space)
        super().__init__(as_objective(self._scipy))
        self.takes_any_dtype = True

    def guarding(self, values: Tensor) -> Tensor:
        return values[..., self._scipy.inequalities(values.shape[-1])]

    def __call__(self, x: Tensor) -> Tensor:
        return scores(self._scipy(x), x.shape[:2], "a constraint", several=True)


def listed(constraints: Constraints) -> list[Any]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, list | tuple | Iterator) else [constraints]


def _constraint(given: object, space: Space) -> Constraint:
    if hasattr(given, "lb"):
        return _FromScipy(given, space)
    if isinstance(given, Equality):
        return Constraint(as_objective(given.fun), given.tolerance)
    if not callable(given):
        raise ValueError(
            "a constraint must be a function that is at most 0 where feasible, a qtorch.Equality, "
            f"or SciPy's LinearConstraint or NonlinearConstraint, not {type(given).__name__}"
        )
    return Constraint(as_objective(given))


def gather(constraints: Constraints, space: Space) -> list[Constraint]:
    return [_constraint(each, space) for each in listed(constraints)]


def joined(objective: Objective, constraints: Sequence[Constraint], sign: int) -> Objective | None:
    """One objective that does all the work inside the kernel, if there can be one."""
    if not constraints:
        return objective if objective.is_compiled else None
    return objective.joined([(each.function, each.tolerance) for each in constraints], sign)


class Measured(NamedTuple):
    violations: Tensor | None  # (runs, n): the sum of what the constraints exceed 0 by. NaN stays NaN
    vector: Tensor | None  # (runs, n, m): all their values


def measure(outputs: Iterable[Tensor], points: Tensor) -> Measured:
    """In the dtype of the points, and on their device."""
    limits = torch.finfo(points.dtype)
    violations = None
    vectors = []
    for output in outputs:  # each is read before the next is computed, since they may share a buffer
        excess = output.clamp(min=0).sum(-1)
        rounded = excess.to(points.dtype)
        # Rounding must make no violation vanish or overflow.
        rounded = torch.where(
            (excess > 0) & excess.isfinite(), rounded.clamp(limits.tiny, limits.max), rounded
        )
        rounded = rounded.to(points.device)
        violations = rounded if violations is None else violations + rounded
        vectors.append(output.to(points.dtype, copy=True).to(points.device))
    return Measured(violations, torch.cat(vectors, -1) if vectors else None)
