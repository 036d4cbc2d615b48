"""The kinds of hyperparameter. A number's place in its range is a share between 0 and 1."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..engine.space import Array

When = Mapping[str, Any] | None
_STEP_ROUNDING = 1e-9  # of a step, so that 0.3 / 0.1 counts as 3


@dataclass(frozen=True)
class Float:
    """A real number.

    Args:
        low, high: Its ends.
        log: Each factor of ten gets as much of the search.
        step: It takes only `low`, `low + step` and so on.
        when: Such as `{"optimizer": "sgd"}`: it exists only in trials where that `Choice` or `Int` has this
            value, or one in a list.

    Raises:
        ValueError: The ends are not finite and in order, or with `log` not above 0; or the step is not valid.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True)
    when: When = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        for name in ("low", "high", *["step"] * (self.step is not None)):
            object.__setattr__(self, name, self._number(name, getattr(self, name)))
        if not (self.low <= self.high and math.isfinite(self.high - self.low)):
            raise ValueError(f"{self} needs finite ends with low <= high")
        if self.log and self.low <= 0:
            raise ValueError(f"{self} is on a log scale, so low must be above 0")
        if self.step is not None and (self.log or not (self.high - self.low) * 2**-53 < self.step < math.inf):
            raise ValueError(f"{self} needs a step above 0, and cannot have both a step and a log scale")

    def _number(self, name: str, value: object) -> Any:
        if (number := checks.reals(name, value)).ndim:
            raise ValueError(f"{name} must be one number, not {value!r}")
        return float(number)

    @property
    def _count(self) -> float:
        """Of its values."""
        if self.step:
            return math.floor((self.high - self.low) / self.step + _STEP_ROUNDING) + 1
        return math.inf if self.low < self.high else 1

    def _ends(self) -> tuple[float, float]:
        return self.low, self.high

    def _scaled_ends(self) -> tuple[float, ...]:
        if self.step:
            return self.low - self.step / 2, self.low + (self._count - 0.5) * self.step
        return tuple(map(math.log, self._ends())) if self.log else self._ends()

    def _at(self, share: float) -> Any:
        if self.step:
            value = self.low + min(max(int(share * self._count), 0), self._count - 1) * self.step
            digits = 9 - math.floor(math.log10(self.step))  # so that three steps of 0.1 make 0.3
            return min(max(round(value, digits), self.low), self.high)
        low, high = self._scaled_ends()
        value = low + share * (high - low)
        return min(max(math.exp(value) if self.log else value, self.low), self.high)

    def _share(self, value: float) -> float:
        low, high = self._scaled_ends()
        if low == high:
            return 0.5
        return min(max(((math.log(value) if self.log else value) - low) / (high - low), 0.0), 1.0)

    def _snapped(self, shares: Array) -> Array:
        """The shares of the values at these."""
        if self._count == math.inf:
            return shares
        return (np.minimum(np.floor(shares * self._count), self._count - 1) + 0.5) / self._count


@dataclass(frozen=True)
class Int(Float):
    """A whole number. Both ends are as likely as the middle.

    Args:
        low, high, log, step, when: As in `Float`.

    Raises:
        ValueError: The ends and the step are not whole and in order.
    """

    low: int
    high: int

    def _number(self, name: str, value: object) -> Any:
        return checks.whole(name, value, -(2**53), 2**53)

    @property
    def _count(self) -> float:
        return (self.high - self.low) // (self.step or 1) + 1

    def _ends(self) -> tuple[float, float]:
        return self.low - 0.5, self.high + 0.5

    def _at(self, share: float) -> Any:
        return round(super()._at(share))

    def _snapped(self, shares: Array) -> Array:
        if not self.log:
            return super()._snapped(shares)
        low, high = self._scaled_ends()
        values = np.exp(low + shares * (high - low)).round().clip(self.low, self.high)
        return np.asarray((np.log(values) - low) / max(high - low, 1e-300))


@dataclass(frozen=True)
class Choice:
    """One of some options, which are taken to have no order.

    Args:
        options: A list of any objects.
        when: As in `Float`.

    Raises:
        ValueError: It is empty, or no list.
    """

    options: Any
    when: When = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not isinstance(self.options, Iterable):
            raise ValueError(f"Choice takes a list of options, not {self.options!r}")
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options:
            raise ValueError("Choice needs at least one option")

    @property
    def _count(self) -> float:
        return len(self.options)

    def _at(self, share: float) -> int:
        """A position."""
        return min(int(share * len(self.options)), len(self.options) - 1)

    def _share(self, position: int) -> float:
        return (position + 0.5) / len(self.options)

    def _snapped(self, shares: Array) -> Array:
        return (np.minimum(np.floor(shares * self._count), self._count - 1) + 0.5) / self._count
