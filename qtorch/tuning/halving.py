"""Successive halving: at each rung a trial goes on if it is in the best third of those that got there.

It also goes on if it is ahead of where one of the best complete trials was then, since the settings that end
best are often not those that start best.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass, field

from .. import checks

_FACTOR = 3  # between rungs, as in ASHA (Li and others, 2020)
_WINNERS = 3  # complete trials whose curves protect others. One alone might have been lucky


@dataclass
class Progress:
    """Of one trial."""

    curve: list[float] = field(default_factory=list)
    stopped: bool = False


class Halving:
    """No trial waits for another, so it suits any order. Trials that report together are judged together."""

    def __init__(self, epochs: int, grace: int | None, sign: int) -> None:
        self.epochs = checks.whole("epochs", epochs, 1)
        self._sign = sign
        usual = max(1, round(self.epochs / _FACTOR**2), min(_FACTOR, self.epochs // _FACTOR))
        rung = checks.whole("grace", usual if grace is None else grace, 1)
        self._rungs: dict[int, list[float]] = {}
        self._winners: list[list[float]] = []  # their curves, with lower being better
        while rung < self.epochs and (not self._rungs or 2 * rung <= self.epochs):  # a late one saves little
            self._rungs[rung] = []
            rung = rung * _FACTOR

    def add(self, curve: Sequence[float], known: int = 0) -> None:
        """Take note of a curve, after its first so many epochs."""
        for epoch, values in self._rungs.items():
            if known < epoch <= len(curve) and math.isfinite(curve[epoch - 1]):
                insort(values, self._sign * curve[epoch - 1])
        if known < self.epochs <= len(curve) and all(map(math.isfinite, curve)):
            curves = [*self._winners, [self._sign * each for each in curve[: self.epochs]]]
            self._winners = sorted(curves, key=lambda each: each[-1])[:_WINNERS]

    def _is_beaten(self, epoch: int, value: float) -> bool:
        rung = self._rungs.get(epoch, [])
        behind = bisect_left(rung, value) >= max(1, math.ceil(len(rung) / _FACTOR))
        return behind and all(value > each[epoch - 1] for each in self._winners)

    def remove(self, curve: Sequence[float]) -> None:
        for epoch, values in self._rungs.items():
            if epoch <= len(curve) and math.isfinite(curve[epoch - 1]):
                values.remove(self._sign * curve[epoch - 1])

    def report(self, trials: Sequence[Progress], values: Sequence[float], late: bool) -> list[bool]:
        """Whether each should go on. One that went on to the end against this advice is not stopped."""
        for trial, value in zip(trials, values, strict=True):
            trial.curve.append(value)
            self.add(trial.curve, len(trial.curve) - 1)
        for trial, value in zip(trials, values, strict=True):
            beaten = self._is_beaten(len(trial.curve), self._sign * value)
            hopeless = trial.stopped or beaten or late or not math.isfinite(value)
            trial.stopped = hopeless and len(trial.curve) < self.epochs
        return [not trial.stopped for trial in trials]
