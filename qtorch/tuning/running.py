"""Runs a generation in this process, in turn or in batches. Each yields counts of finished trials."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from .. import checks
from .halving import Halving, Progress
from .kinds import Int
from .trials import Outcome, Trial, one_number, reason_of
from .tuner import Tuner, outcome_of

TrialFunction = Callable[..., Any]  # of the parameters, and with early stopping of `report`
log = logging.getLogger("qtorch")


def run_apart(
    function: TrialFunction, params: dict[str, Any], halving: Halving | None, seconds: float, objectives: int
) -> Outcome:
    """With no tuner at hand, as on a worker. The trial is judged against what `halving` has seen."""
    progress = Progress()
    started = time.perf_counter()

    def report(value: object) -> bool:
        assert halving is not None
        return halving.report([progress], [one_number(value)], time.perf_counter() - started > seconds)[0]

    try:
        result = function(params, report) if halving else function(params)
    except Exception as error:
        return outcome_of(error, progress, time.perf_counter() - started)
    return outcome_of(result, progress, time.perf_counter() - started, objectives)


def in_turn(tuner: Tuner, function: TrialFunction) -> Generator[int, None, None]:
    for trial in tuner.ask():
        if tuner._late:
            return
        if not tuner._begin([trial.number]):
            continue
        try:
            value = (
                function(trial.params, partial(tuner.report, trial))
                if tuner._halving
                else function(trial.params)
            )
        except Exception as error:
            tuner.tell(trial, error)
        else:
            tuner.tell(trial, value)
            del value  # it may hold a whole graph
        yield 1


def _rows_of(output: object, trials: int, objectives: int) -> Any:
    """A batch's several objectives. A tuple has an entry for each, which all trials may share."""
    if isinstance(output, tuple) and len(output) == objectives:
        columns = [checks.reals("the objective's values", each) for each in output]
        if all(each.shape in ((), (trials,)) for each in columns):
            return np.stack([np.broadcast_to(each, trials) for each in columns], 1)
    elif output is not None and not isinstance(output, tuple):
        rows = checks.reals("the objective's values", output)
        if rows.shape == (trials, objectives):
            return rows
    raise ValueError(
        f"a batched objective must give a tuple of {objectives} tensors ({trials},), one for each flag of "
        f"maximize, or one tensor ({trials}, {objectives}), not {str(output)[:60]}"
    )


class _Reports:
    """Of a batch. Values are for all its trials, or for those that were told to go on."""

    def __init__(self, tuner: Tuner, trials: list[Trial]) -> None:
        self._tuner = tuner
        self._trials = trials
        self._going = np.ones(len(trials), bool)

    def spread(self, output: object) -> tuple[Any, bool]:
        """A value for each trial, and whether the output had one for each."""
        values = checks.reals("the objective's values", [] if output is None else output)
        going = self._going.sum()
        if values.size == 1 == going:
            values = values.reshape(1)
        if values.shape == self._going.shape:
            return values, True
        if values.shape != (going,):
            raise ValueError(
                f"a batched objective must give a value for each trial, shape ({going},), not {values.shape}"
                + "; for several objectives, give maximize a flag for each" * (values.ndim == 2)
            )
        for_all = np.full(len(self._trials), np.nan)
        for_all[self._going] = values
        return for_all, False

    def __call__(self, output: object) -> torch.Tensor:
        values, for_all = self.spread(output)
        asked = np.flatnonzero(self._going)
        self._going[asked] = self._tuner.report([self._trials[k] for k in asked], values[asked].tolist())
        return torch.from_numpy(self._going.copy() if for_all else self._going[asked])


class Batches:
    """Trials run together if they share their choices, and the numbers in `group_by`."""

    def __init__(self, tuner: Tuner, function: TrialFunction, group_by: list[str]) -> None:
        self._tuner = tuner
        self._function = function
        self._shared = list(dict.fromkeys([*group_by, *tuner._space.choices, *sorted(tuner._space.parents)]))
        self._told = False

    def _columns(self, params: list[dict[str, Any]]) -> dict[str, Any]:
        def column(name: str) -> object:
            if name in self._shared:
                return params[0][name]
            dtype = (
                torch.int64 if isinstance(self._tuner._space.kinds[name], Int) else torch.get_default_dtype()
            )
            return torch.tensor([each[name] for each in params], dtype=dtype)

        return {name: column(name) for name in params[0]}

    def as_one_trial(self, params: dict[str, Any], report: Callable[[object], bool] | None = None) -> object:
        """The function, on a batch of one."""
        if report is None:
            output = self._function(self._columns([params]))
            return _rows_of(output, 1, objectives) if (objectives := len(self._tuner._signs)) > 1 else output
        return self._function(self._columns([params]), lambda values: torch.tensor([report(values)]))

    def _attempt(self, numbers: list[int]) -> str | None:
        """Run them together. If several raise, they get no results, and this returns the reason."""
        tuner = self._tuner
        codes = [tuner._roster.waiting[number] for number in numbers]
        trials = [
            Trial(number, tuner._space.params(code)) for number, code in zip(numbers, codes, strict=True)
        ]
        report = _Reports(tuner, trials)
        try:
            columns = self._columns([trial.params for trial in trials])
            output = self._function(columns, report) if tuner._halving else self._function(columns)
        except Exception as error:
            if len(trials) > 1:
                return reason_of(error)
            tuner.tell(trials, [error])
        else:
            if (objectives := len(tuner._signs)) > 1:
                tuner.tell(trials, _rows_of(output, len(trials), objectives))
            elif output is None and numbers[0] in tuner._progress:
                tuner.tell(trials, [None] * len(trials))
            else:
                tuner.tell(trials, report.spread(output)[0].tolist())
        return None

    def _batch(self, numbers: list[int]) -> Iterator[int]:
        """A batch that raises is halved until it fits in memory, or the trials that cause it are alone."""
        tuner = self._tuner
        if tuner._late or not (numbers := tuner._begin(numbers)):
            return
        reason = self._attempt(numbers)
        if reason is None:
            yield len(numbers)
            return
        for number in numbers:
            tuner._forget(number)
        tuner._release(numbers)
        middle = len(numbers) // 2
        yield from self._batch(numbers[:middle])
        yield from self._batch(numbers[middle:])
        outcomes = [tuner._roster.outcomes.get(number) for number in numbers]
        none_raised = all(
            each and (each.value is not None or each.reason.startswith("diverged")) for each in outcomes
        )
        if none_raised and not self._told:
            self._told = True
            log.warning(
                "qtorch: a batch of %d trials raised where its parts do not, so batches are split, which is "
                "slower. A number that the objective needs as a plain one belongs in group_by. It raised %s",
                len(numbers),
                reason,
            )

    def generation(self) -> Generator[int, None, None]:
        tuner = self._tuner
        groups: dict[object, list[int]] = {}
        for trial in tuner.ask():
            code = tuner._roster.waiting[trial.number]
            alone = tuner._deaths(trial.number) > 0
            groups.setdefault(trial.number if alone else tuple(map(code.get, self._shared)), []).append(
                trial.number
            )
        for numbers in groups.values():
            yield from self._batch(numbers)
