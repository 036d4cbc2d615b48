"""Trials and their outcomes."""

import math
import time
from dataclasses import dataclass
from typing import Any

import torch

from .. import checks

Code = dict[str, Any]  # each number itself, and each choice's position


@dataclass(frozen=True, eq=False)
class Trial:
    """Hyperparameters to try. Its `seconds` run from when its `params` are first read."""

    number: int
    params: dict[str, Any]

    def __getattribute__(self, name: str) -> Any:
        if name == "params":
            vars(self).setdefault("_started", time.perf_counter())
        return super().__getattribute__(name)


@dataclass(frozen=True)
class Outcome:
    number: int
    code: dict[str, Any]
    value: float | None  # None if it failed, and its last report if it was stopped
    reason: str
    seconds: float
    curve: tuple[float, ...] = ()  # its reports
    stopped: bool = False

    @property
    def state(self) -> str:
        return "failed" if self.value is None else "stopped" if self.stopped else "complete"


def ranked(outcomes: list[Outcome], sign: int) -> list[Outcome]:
    """Those that did not fail, the best first. Stopped ones come last, those that lasted longer first."""
    return sorted(
        (each for each in outcomes if each.value is not None),
        key=lambda each: (
            each.stopped,
            -len(each.curve) * each.stopped,
            sign * (each.value or 0),
            each.number,
        ),
    )


def one_number(result: object) -> float:
    number = checks.reals("a trial's value", [] if result is None or isinstance(result, str) else result)
    if number.size != 1:
        raise ValueError(f"a trial's value must be one number, not {str(result)[:60]!r}")
    return float(number.item())


def judged(result: object) -> tuple[float | None, str]:
    """A value, or why there is none."""
    if isinstance(result, BaseException):
        memory = isinstance(result, MemoryError | torch.cuda.OutOfMemoryError) or any(
            words in str(result) for words in ("out of memory", "allocate memory")
        )
        return None, f"{'out of memory' if memory else type(result).__name__}: {result}"[:1000].removesuffix(
            ": "
        )
    value = one_number(result)
    return (value, "") if math.isfinite(value) else (None, f"diverged: the value is {value}")
