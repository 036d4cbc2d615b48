"""What can be searched. A number's place in its range is a share between 0 and 1."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks


@dataclass(frozen=True)
class Float:
    """A real number.

    Args:
        low, high: Its ends.
        log: Each factor of ten gets as much of the search.

    Raises:
        ValueError: The ends are not finite and in order, or with `log` not above 0.
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            object.__setattr__(self, name, self._number(name, getattr(self, name)))
        if not (self.low <= self.high and math.isfinite(self.high - self.low)):
            raise ValueError(f"{self} needs finite ends with low <= high")
        if self.log and self.low <= 0:
            raise ValueError(f"{self} is on a log scale, so low must be above 0")

    def _number(self, name: str, value: Any) -> Any:
        if (number := checks.reals(name, value)).ndim:
            raise ValueError(f"{name} must be one number, not {value!r}")
        return float(number)

    def _ends(self) -> tuple[float, float]:
        return self.low, self.high

    def _scaled_ends(self) -> tuple[float, ...]:
        return tuple(map(math.log, self._ends())) if self.log else self._ends()

    def _at(self, share: float) -> Any:
        low, high = self._scaled_ends()
        value = low + share * (high - low)
        return min(max(math.exp(value) if self.log else value, self.low), self.high)

    def _share(self, value: float) -> float:
        low, high = self._scaled_ends()
        return (
            min(max(((math.log(value) if self.log else value) - low) / (high - low), 0.0), 1.0)
            if low < high
            else 0.5
        )


@dataclass(frozen=True)
class Int(Float):
    """A whole number. Both ends are as likely as the middle.

    Args:
        low, high, log: As in `Float`.

    Raises:
        ValueError: The ends are not whole and in order.
    """

    low: int
    high: int

    def _number(self, name: str, value: Any) -> Any:
        return checks.whole(name, value, -(2**53), 2**53)

    def _ends(self) -> tuple[float, float]:
        return self.low - 0.5, self.high + 0.5

    def _at(self, share: float) -> Any:
        return round(super()._at(share))


@dataclass(frozen=True)
class Choice:
    """One of some options, which are taken to have no order.

    Args:
        options: A list of any objects.

    Raises:
        ValueError: It is empty, or no list.
    """

    options: Any

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not isinstance(self.options, Iterable):
            raise ValueError(f"Choice takes a list of options, not {self.options!r}")
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options:
            raise ValueError("Choice needs at least one option")


def _name_of(option: Any) -> str:
    """The same in every process, which a repr with an address is not."""
    text = repr(option)
    return text if " at 0x" not in text else getattr(option, "__qualname__", type(option).__qualname__)


class SearchSpace:
    """A trial's *code* holds each number itself, and each choice's position."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "the space must be a dict from names to qtorch.Float, qtorch.Int or qtorch.Choice"
            )
        for name, kind in given.items():
            if not isinstance(name, str) or not isinstance(kind, Float | Choice):
                raise ValueError(
                    "the space must map names to qtorch.Float, qtorch.Int or "
                    f"qtorch.Choice, and {name!r} is {kind!r}"
                )
        self.kinds: dict[str, Float | Choice] = dict(given)
        self.numbers = {name: kind for name, kind in given.items() if isinstance(kind, Float)}
        self.choices = {name: kind for name, kind in given.items() if isinstance(kind, Choice)}

    @property
    def size(self) -> float:
        """How many different trials there are."""
        counts: list[float] = [len(kind.options) for kind in self.choices.values()]
        counts += [
            kind.high - kind.low + 1 if isinstance(kind, Int) or kind.low == kind.high else math.inf
            for kind in self.numbers.values()
        ]
        return math.prod(map(float, counts))

    def key(self, code: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(code[name] for name in self.kinds)

    def params(self, code: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: kind.options[code[name]] if isinstance(kind, Choice) else code[name]
            for name, kind in self.kinds.items()
        }

    def holds(self, code: Any) -> bool:
        def fits(kind: Float | Choice, value: Any) -> bool:
            low, high = (0, len(kind.options) - 1) if isinstance(kind, Choice) else (kind.low, kind.high)
            return isinstance(value, int | float if type(kind) is Float else int) and low <= value <= high

        return isinstance(code, dict) and all(fits(kind, code.get(name)) for name, kind in self.kinds.items())

    def describe(self) -> dict[str, Any]:
        return {
            name: {"choice": list(map(_name_of, kind.options))}
            if isinstance(kind, Choice)
            else {"int" if isinstance(kind, Int) else "float": [kind.low, kind.high], "log": bool(kind.log)}
            for name, kind in self.kinds.items()
        }
