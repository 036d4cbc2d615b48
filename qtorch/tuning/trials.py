"""Trials and their outcomes."""

from dataclasses import dataclass
from typing import Any

Code = dict[str, Any]  # each number itself, and each choice's position


@dataclass(frozen=True, eq=False)
class Trial:
    """Hyperparameters to try."""

    number: int
    params: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    number: int
    code: dict[str, Any]
    value: float | None  # None if it failed
    reason: str
    seconds: float


def ranked(outcomes: list[Outcome], sign: int) -> list[Outcome]:
    """Those that did not fail, the best first."""
    return sorted(
        (each for each in outcomes if each.value is not None),
        key=lambda each: (sign * (each.value or 0), each.number),
    )
