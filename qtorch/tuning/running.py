"""Runs a generation in this process, in turn or in batches. Each yields counts of finished trials."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from .. import checks
from .kinds import Int
from .trials import Trial
from .tuner import Tuner

Objective = Callable[..., Any]


def in_turn(tuner: Tuner, objective: Objective) -> Iterator[int]:
    for trial in tuner.ask():
        if tuner._late:
            return
        try:
            value = objective(trial.params, *[partial(tuner.report, trial)] * bool(tuner._halving))
        except Exception as error:
            tuner.tell(trial, error)
        else:
            tuner.tell(trial, value)
            del value  # it may hold a whole graph
        yield 1


class _Reports:
    """Of a batch. Values are for all its trials, or for those that were told to go on."""

    def __init__(self, tuner: Tuner, trials: list[Trial]) -> None:
        self._tuner, self._trials, self._going = tuner, trials, np.ones(len(trials), bool)

    def spread(self, output: Any) -> tuple[Any, bool]:
        """A value for each trial, and whether the output had one for each."""
        values, count = (
            checks.reals("the objective's values", [] if output is None else output),
            len(self._trials),
        )
        values = values.reshape(1) if values.size == 1 == self._going.sum() else values
        if values.shape == (count,):
            return values, True
        if values.shape != (self._going.sum(),):
            raise ValueError(
                "a batched objective must give a value for each trial, shape "
                f"({self._going.sum()},), not {values.shape}"
            )
        (whole := np.full(count, np.nan))[self._going] = values
        return whole, False

    def __call__(self, output: Any) -> torch.Tensor:
        (values, whole), asked = self.spread(output), np.flatnonzero(self._going)
        self._going[asked] = self._tuner.report([self._trials[k] for k in asked], values[asked].tolist())
        return torch.from_numpy(self._going.copy() if whole else self._going[asked])


def _batch(tuner: Tuner, objective: Objective, numbers: list[int], shared: list[str]) -> Iterator[int]:
    """A batch that raises is halved until it fits in memory, or the trials that cause it are alone."""
    if tuner._late:
        return
    trials = [Trial(number, tuner._space.params(tuner._roster.waiting[number])) for number in numbers]
    params, report = [trial.params for trial in trials], _Reports(tuner, trials)

    def column(name: str) -> Any:
        dtype = torch.int64 if isinstance(tuner._space.kinds[name], Int) else torch.get_default_dtype()
        return (
            params[0][name] if name in shared else torch.tensor([each[name] for each in params], dtype=dtype)
        )

    try:
        output = objective({name: column(name) for name in params[0]}, *[report] * bool(tuner._halving))
    except Exception as error:
        if len(trials) == 1:
            tuner.tell(trials, [error])
    else:
        reported = output is None and numbers[0] in tuner._progress
        tuner.tell(trials, [None] * len(trials) if reported else report.spread(output)[0].tolist())
    if numbers[0] not in tuner._roster.waiting:
        yield len(trials)
        return
    for number in numbers:
        tuner._forget(number)
    for half in (numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]):
        yield from _batch(tuner, objective, half, shared)


def in_batches(tuner: Tuner, objective: Objective, group_by: list[str]) -> Iterator[int]:
    shared = list(dict.fromkeys([*group_by, *tuner._space.choices, *sorted(tuner._space.parents)]))
    groups: dict[Any, list[int]] = {}
    for trial in tuner.ask():
        code = tuner._roster.waiting[trial.number]
        groups.setdefault(tuple(map(code.get, shared)), []).append(trial.number)
    for numbers in groups.values():
        yield from _batch(tuner, objective, numbers, shared)
