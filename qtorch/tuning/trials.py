"""Trials and their outcomes."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .. import checks
from ..engine.space import Array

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
    others: tuple[float, ...] = ()  # the objectives after the first, where there are several

    @property
    def values(self) -> tuple[float, ...]:
        return () if self.value is None else (self.value, *self.others)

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


def signs_of(maximize: bool | list[bool]) -> list[int]:
    """−1 for each objective that is maximised."""
    return [-1 if each else 1 for each in np.ravel(maximize)]


def values_of(outcomes: list[Outcome], count: int) -> Array:
    """(trials, count), with NaN for a failure."""
    return np.array([each.values or (math.nan,) * count for each in outcomes], float).reshape(-1, count)


def levels(values: Array) -> Array:
    """Of trials (n, M), lower being better: their one value, or the number of their front, from 0."""
    if values.shape[1] == 1:
        return values[:, 0]
    import moocore

    found = np.full(len(values), math.nan)
    if (is_sound := np.isfinite(values).all(1)).any():
        ranks = moocore.pareto_rank(values[is_sound])
        found[is_sound] = ranks - ranks.min()
    return found


def front_of(outcomes: list[Outcome], signs: list[int]) -> list[Outcome]:
    """Those that no other dominates, from the best in the first objective on; or the one best."""
    leaders = ranked(outcomes, signs[0])
    if len(signs) == 1:
        return leaders[:1]
    return [leaders[k] for k in np.flatnonzero(levels(values_of(leaders, len(signs)) * signs) == 0)]


def numbers_in(result: object, count: int) -> list[float]:
    if type(result) is float and count == 1:  # as thousands of reports are
        return [result]
    numbers = checks.reals("a trial's value", [] if result is None or isinstance(result, str) else result)
    if numbers.size != count:
        wanted = "one number" if count == 1 else f"{count} numbers, as maximize has"
        hint = "; for several objectives, give maximize a flag for each" * (count == 1 < numbers.size)
        raise ValueError(f"a trial's value must be {wanted}, not {str(result)[:60]!r}{hint}")
    return list(map(float, numbers.ravel()))


def one_number(result: object) -> float:
    return numbers_in(result, 1)[0]


def reason_of(error: BaseException) -> str:
    memory = isinstance(error, MemoryError | torch.cuda.OutOfMemoryError) or any(
        words in str(error) for words in ("out of memory", "allocate memory")
    )
    return f"{'out of memory' if memory else type(error).__name__}: {error}"[:1000].removesuffix(": ")


def judged(result: object, count: int) -> tuple[list[float], str]:
    """So many values, or why there are none."""
    if isinstance(result, BaseException):
        return [], reason_of(result)
    values = numbers_in(result, count)
    if all(map(math.isfinite, values)):
        return values, ""
    return [], f"diverged: the value is {', '.join(map(str, values))}"
