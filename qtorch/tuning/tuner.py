"""Hyperparameter search in ask and tell form. A checkpoint holds only results; the rest follows."""

import dataclasses
import logging
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qtorch_kernels.fronts.state import MOST_OBJECTIVES

from .. import algorithms, checks
from ..algorithms import Algorithm
from ..engine import stopping
from . import plan, stepper
from .generations import Evolution
from .halving import Halving, Progress
from .journal import Journal
from .modelled import Modelled
from .roster import Roster
from .search import Search, search_of
from .space import SearchSpace
from .surrogate import OPENING
from .trials import Outcome, Trial, judged, one_number, signs_of

TRIALS = 100
log = logging.getLogger("qtorch")


def outcome_of(result: object, progress: Progress, seconds: float, objectives: int = 1) -> Outcome:
    """With no number or code. The last report stands for a trial that was stopped, or returned nothing."""
    if progress.curve and (result is None or progress.stopped) and not isinstance(result, BaseException):
        result = progress.curve[-1]
    values, reason = judged(result, objectives)
    first = values[0] if values else None
    return Outcome(0, {}, first, reason, seconds, tuple(progress.curve), progress.stopped, tuple(values[1:]))


def _flags(maximize: bool | Sequence[bool]) -> bool | list[bool]:
    """A list is for several objectives."""
    if not isinstance(maximize, list | tuple) and not getattr(maximize, "ndim", 0):
        return checks.flag("maximize", maximize)
    flags = [checks.flag("each entry of maximize", each) for each in maximize]  # type: ignore[union-attr]
    checks.whole("the number of flags in maximize", len(flags), 1, MOST_OBJECTIVES)
    return flags if len(flags) > 1 else flags[0]


class Tuner:
    """A search whose trials you run yourself: until it is `done`, `tell` the value of each trial of an `ask`.

    Args:
        space, max_evals, max_seconds, seed, maximize, first, epochs, grace: As in `tune`.
        algorithm, checkpoint, retry_failed: As in `tune`.
        population: Trials in a generation, 8 by default. The model gets the most from each with 1.

    Raises:
        ValueError: An argument is not valid, or `checkpoint` holds a different search.
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        max_evals: int | None = None,
        max_seconds: float | None = None,
        seed: int | None = None,
        maximize: bool | Sequence[bool] = False,
        first: Iterable[Mapping[str, Any]] = (),
        epochs: int | None = None,
        grace: int | None = None,
        algorithm: str | Algorithm | None = None,
        population: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        retry_failed: bool = False,
    ) -> None:
        searched = SearchSpace(space)
        flags = _flags(maximize)
        self._signs = signs_of(flags)
        if isinstance(flags, list) and (epochs is not None or algorithm is not None):
            raise ValueError(
                "epochs and algorithm need one objective; with several, the model chooses whole trials"
            )
        self._deadline = time.perf_counter() + stopping.limit("max_seconds", max_seconds)
        wanted = checks.whole("max_evals", TRIALS if max_evals is None else max_evals, 1)
        budget = int(min(wanted, searched.size))
        limit = int(min(2**62, searched.size)) if max_evals is None and max_seconds is not None else budget
        if population is not None and isinstance(algorithm, algorithms.Algorithm):
            raise ValueError("give the population in the algorithm object, or the algorithm by name")
        if epochs is None and grace is not None:
            raise ValueError("grace applies only with epochs")
        self._halving = None if epochs is None else Halving(epochs, grace, self._signs[0])
        population = checks.whole("population", stepper.POPULATION if population is None else population, 1)
        given = [first] if isinstance(first, Mapping) else list(first)
        shares = np.random.default_rng(0).random((len(given), len(searched.kinds)))
        codes = [searched.code(row, settings) for row, settings in zip(shares, given, strict=True)]
        start = plan.fresh(searched, budget, seed, flags, algorithm, population)
        start.plan["epochs"] = self._halving.epochs if self._halving else 0
        self._journal = None if checkpoint is None else self._journal_in(checkpoint)
        if self._journal:
            start = plan.resumed(start, self._journal, searched, seed is not None)
        plan.require_room(start)
        self._space = SearchSpace({name: space[name] for name in start.plan["space"]})  # in the stored order
        self._seed = start.plan["seed"]
        self._enough = min(start.algorithm.opening if start.algorithm else OPENING, limit)
        self._proposer = (
            Evolution(self._space, start.algorithm, start.plan, codes)
            if start.algorithm
            else Modelled(self._space, start.plan, min(population, limit))
        )
        self._roster = Roster(self._space, limit, start.stored)
        self._progress = dict[int, Progress]()
        self._asked: dict[int, float] = {}
        self._cause: BaseException | None = None
        self._warned = False
        if self._halving:
            for outcome in start.stored:
                self._halving.add(outcome.curve)
        self._catch_up()
        self._revive(checks.flag("retry_failed", retry_failed))
        self._unfilled = self._roster.enter(codes)

    # What a `SharedTuner` does otherwise. Only `tune` knows when a trial runs.

    def _journal_in(self, checkpoint: str | os.PathLike[str]) -> Journal:
        return Journal(checkpoint)

    def _catch_up(self) -> None:
        """With what other jobs have done."""

    def _begin(self, numbers: list[int]) -> list[int]:
        """Those of these trials that the caller may now run."""
        return numbers

    def _release(self, numbers: list[int]) -> None:
        """They have stopped running, with no result."""

    def _deaths(self, number: int) -> int:
        """Of processes, while they ran it."""
        return 0

    def _revive(self, retry: bool) -> None:
        """A search in which all failed ended in an error, and the objective may have been mended since."""
        roster = self._roster
        failures = self._roster.failures()
        if retry or len(failures) == len(roster.outcomes) >= self._enough:
            for each in failures:
                roster.put(each.number, each.code)
                if self._halving:
                    self._halving.remove(each.curve)
        elif failures:
            log.warning(
                "qtorch: %d stored trials had failed; retry_failed=True runs them again", len(failures)
            )

    def _refuse_total_failure(self, least: int) -> None:
        outcomes = self._roster.outcomes
        if len(outcomes) >= least and all(each.value is None for each in outcomes.values()):
            raise RuntimeError(
                f"all {len(outcomes)} trials of the first generation failed; "
                f"the first with {outcomes[min(outcomes)].reason}"
            ) from self._cause

    @property
    def _late(self) -> bool:
        return bool(self._roster.outcomes) and time.perf_counter() > self._deadline

    def _fill(self, count: int | None) -> bool:
        """Enter so many new trials, or a generation. Whether there were any."""
        self._refuse_total_failure(self._enough)
        roster = self._roster
        self._unfilled = False
        return next(roster.free(), None) is not None and roster.enter(self._proposer.codes(roster, count))

    @property
    def done(self) -> bool:
        """Whether the budget or the time is spent, or every possible trial was run."""
        if not self._late and (self._roster.waiting or self._fill(None)):
            return False
        self._refuse_total_failure(1)
        return True

    def ask(self, count: int | None = None) -> list[Trial]:
        """Trials to be run in any order or at once.

        Args:
            count: Without it you get those of this generation that have no result yet. With it you get up to
                so many that you have not had, even while others are running.

        Returns:
            The trials, of which there are none once the time is up.

        Raises:
            RuntimeError: The search has ended.
        """
        waiting = self._roster.waiting
        if self._late:
            return []
        if count is None:
            if self._unfilled:
                self._fill(None)
            if self.done and not self._late:
                raise RuntimeError("the search has ended; check `done` before `ask`")
            numbers = self._roster.here
        else:
            count = checks.whole("count", count, 1)
            while (short := count - len(self._roster.here - self._asked.keys())) > 0 and self._fill(short):
                continue
            numbers = [each for each in self._roster.here if each not in self._asked][:count]
        self._asked = dict.fromkeys(numbers, time.perf_counter()) | self._asked
        return [Trial(number, self._space.params(waiting[number])) for number in numbers]

    def _paired(self, trial: Trial | list[Trial], value: Any) -> tuple[list[Trial], list[Any]]:
        trials, values = (list(trial), list(value)) if isinstance(trial, list | tuple) else ([trial], [value])
        if len(trials) != len(values):
            raise ValueError(f"there are {len(trials)} trials and {len(values)} values")
        numbers = [getattr(each, "number", None) for each in trials]
        if len(self._roster.waiting.keys() & numbers) != len(trials):
            raise ValueError("tell and report take trials from an `ask` that have no result yet, each once")
        return trials, values

    def report(self, trial: Trial | list[Trial], value: Any) -> Any:
        """Give the value after an epoch.

        Args:
            trial, value: As in `tell`.

        Returns:
            Whether the trial should go on, or a list. If not, `tell` it with None.

        Raises:
            ValueError: The search has no `epochs`, a trial is not waiting, or a value is not one number.
        """
        if self._halving is None:
            raise ValueError("a search takes reports only if it is given `epochs`")
        trials, values = self._paired(trial, value)
        values = list(map(one_number, values))
        records = [self._progress.setdefault(each.number, Progress()) for each in trials]
        going = self._halving.report(records, values, self._late)
        return going if isinstance(trial, list | tuple) else going[0]

    def _forget(self, number: int) -> None:
        """The reports of a trial that is to start again."""
        if self._halving and number in self._progress:
            self._halving.remove(self._progress.pop(number).curve)

    def tell(self, trial: Trial | list[Trial], value: Any) -> None:
        """Give results.

        Args:
            trial: One from an `ask`, or a list of them, which share their seconds as a batch does.
            value: Its value, the exception that it raised, or None for its last report; or a list of them.

        Raises:
            ValueError: A trial is not waiting, or a value is not one number.
        """
        trials, results = self._paired(trial, value)
        now = time.perf_counter()
        outcomes = {}
        for each, result in zip(trials, results, strict=True):
            started = max(vars(each).get("_started", 0.0), self._asked.get(each.number, now))
            seconds = max(0.0, now - started) / len(trials)
            progress = self._progress.get(each.number, Progress())
            outcomes[each.number] = outcome_of(result, progress, seconds, len(self._signs))
        self._record(outcomes)
        # An exception holds its frames, and they a model. Keep one only if it has to explain a total failure.
        finished = self._roster.outcomes
        hopeless = len(finished) >= self._enough and all(each.value is None for each in finished.values())
        self._cause = next((each for each in results if hopeless and isinstance(each, BaseException)), None)

    def _record(self, results: dict[int, Outcome]) -> None:
        roster = self._roster
        outcomes = [
            dataclasses.replace(each, number=k, code=roster.waiting[k]) for k, each in results.items()
        ]
        if self._journal:
            self._journal.append(outcomes)
        for outcome in outcomes:
            roster.finish(outcome)
            self._asked.pop(outcome.number, None)
            if self._halving and not self._progress.pop(outcome.number, None):  # it reported elsewhere
                self._halving.add(outcome.curve)
        count = len(roster.outcomes)
        if not self._warned and count >= min(2 * self._enough, roster.limit):
            failures = roster.failures()
            if count / 2 < len(failures) < count:
                self._warned = True
                last = failures[-1].reason
                log.warning(
                    "qtorch: %d of %d trials have failed, the last with %s", len(failures), count, last
                )

    def result(self) -> Search:
        """The trials so far."""
        outcomes = [each for _, each in sorted(self._roster.outcomes.items())]
        return search_of(self._space, outcomes, self._signs, self._seed)
