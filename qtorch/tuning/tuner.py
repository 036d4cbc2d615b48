"""Hyperparameter search in ask and tell form.

The search is a generator that the results steer, so a checkpoint holds only results: resuming replays them.
"""

import dataclasses
import math
import os
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from .. import algorithms, checks
from ..engine.optimizer import seed_or_new
from . import proposals
from .evolution import Evolution
from .journal import Journal
from .search import Search
from .space import SearchSpace
from .trials import Code, Outcome, Trial, ranked

_OPENING_SHARE = 0.2  # of the budget, spread over the whole space before the optimizer starts


def _judged(result: Any) -> tuple[float | None, str]:
    """A value, or why there is none."""
    if isinstance(result, BaseException):
        memory = isinstance(result, MemoryError) or any(
            words in str(result) for words in ("out of memory", "allocate memory")
        )
        kind = (
            "out of memory"
            if memory or isinstance(result, torch.cuda.OutOfMemoryError)
            else type(result).__name__
        )
        return None, f"{kind}: {result}"[:1000].removesuffix(": ")
    number = checks.reals("a trial's value", [] if result is None or isinstance(result, str) else result)
    if number.size != 1:
        raise ValueError(f"a trial's value must be one number, not {str(result)[:60]!r}")
    return (
        (number.item(), "")
        if np.isfinite(number).all()
        else (None, f"diverged: the value is {number.item()}")
    )


class Tuner:
    """A search whose trials you run yourself: until it is `done`, `tell` the value of each trial of an `ask`.

    Args:
        space, max_evals, seed, maximize, algorithm, population, checkpoint: As in `tune`.

    Raises:
        ValueError: An argument is not valid, or `checkpoint` holds a different search.
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        max_evals: int = 100,
        seed: int | None = None,
        maximize: bool = False,
        algorithm: Any = algorithms.DEFAULT,
        population: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self._space, self._sign = SearchSpace(space), -1 if checks.flag("maximize", maximize) else 1
        self._limit = int(min(checks.whole("max_evals", max_evals, 1), self._space.size))
        if population is not None and isinstance(algorithm, algorithms.Algorithm):
            raise ValueError("give the population in the algorithm object, or the algorithm by name")
        self._algorithm = proposals.sized(
            algorithm,
            checks.whole("population", proposals.POPULATION if population is None else population, 4),
        )
        size = self._algorithm.opening
        plan = {
            "seed": seed_or_new(seed),
            "opening": size * max(1, round(_OPENING_SHARE * self._limit / size)),
            "budget": self._limit,
            "maximize": bool(maximize),
            "algorithm": {"preset": self._algorithm.preset, "settings": self._algorithm.describe()},
            "space": self._space.describe(),
        }
        self._journal = None if checkpoint is None else Journal(checkpoint)
        plan, stored = self._resume(self._journal, plan, seed is not None) if self._journal else (plan, [])
        self._plan: dict[str, Any] = plan
        self._outcomes = {
            entry["number"]: Outcome(*(entry[each.name] for each in dataclasses.fields(Outcome)))
            for entry in stored
        }
        if not ranked(list(self._outcomes.values()), 1) and len(self._outcomes) >= min(
            self._algorithm.opening, self._limit
        ):
            self._outcomes = {}  # the search ended in an error, and the objective may have been mended since
        self._waiting: dict[int, Code] = {}
        self._cause: BaseException | None = None
        self._clock, self._generations = (
            time.perf_counter(),
            self._search(Evolution(self._space, self._algorithm, plan)),
        )

    def _resume(
        self, journal: Journal, plan: dict[str, Any], seeded: bool
    ) -> tuple[dict[str, Any], list[Any]]:
        """The stored plan stands, so that a larger budget goes on with the same search."""
        found, stored = journal.open(plan, ["space", "maximize", *["seed"] * seeded], self._space)
        population = found["algorithm"]["settings"]["population"]
        self._algorithm = dataclasses.replace(self._algorithm, population=population)
        if found["algorithm"] != {"preset": self._algorithm.preset, "settings": self._algorithm.describe()}:
            raise ValueError(
                f"{journal.manifest} holds a different search: its algorithm is {found['algorithm']}"
            )
        return found, stored

    def _search(self, proposer: proposals.Proposer) -> Iterator[None]:
        """Pause whenever trials are waiting. Equal trials are run once."""
        known: dict[tuple[Any, ...], Outcome] = {}
        for codes in proposer.generations(known):
            new = {key: code for code in codes if (key := self._space.key(code)) not in known}
            numbers = dict(zip(new, range(len(known), self._limit), strict=False))
            self._waiting = {
                number: new[key] for key, number in numbers.items() if number not in self._outcomes
            }
            yield
            self._refuse_total_failure()
            known |= {key: self._outcomes[number] for key, number in numbers.items()}
            if len(known) >= self._limit:
                return

    def _refuse_total_failure(self) -> None:
        if self._outcomes and all(each.value is None for each in self._outcomes.values()):
            reason = self._outcomes[min(self._outcomes)].reason
            raise RuntimeError(
                f"all {len(self._outcomes)} trials of the first generation failed; the first with {reason}"
            ) from self._cause

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or every possible trial was run."""
        while not self._waiting:
            if next(self._generations, StopIteration) is StopIteration:
                self._refuse_total_failure()
                return True
        return False

    def ask(self) -> list[Trial]:
        """The trials of this generation that have no result yet, to be run in any order or at once."""
        if self.done:
            raise RuntimeError("the search has ended; check `done` before `ask`")
        self._clock = time.perf_counter()
        return [Trial(number, self._space.params(code)) for number, code in self._waiting.items()]

    def tell(self, trial: Trial | list[Trial], value: Any) -> None:
        """Give results.

        Args:
            trial: One from the last `ask`, or a list of them.
            value: Its value or the exception that it raised, or a list of them.

        Raises:
            ValueError: A trial is not waiting, or a value is not one number.
        """
        trials, results = (
            (list(trial), list(value)) if isinstance(trial, list | tuple) else ([trial], [value])
        )
        numbers = [getattr(each, "number", None) for each in trials]
        if len(trials) != len(results):
            raise ValueError(f"there are {len(trials)} trials and {len(results)} values")
        if len(self._waiting.keys() & numbers) != len(trials):
            raise ValueError("tell takes trials from the last `ask`, each once")
        seconds = (time.perf_counter() - self._clock) / max(1, len(trials))
        outcomes = [
            Outcome(each.number, self._waiting[each.number], *_judged(result), seconds)
            for each, result in zip(trials, results, strict=True)
        ]
        if self._journal:
            self._journal.append([dataclasses.asdict(each) for each in outcomes])
        for outcome in outcomes:
            self._outcomes[outcome.number] = outcome
            del self._waiting[outcome.number]
        # An exception holds its frames, and they a model. Keep one only while it may have to explain a
        # total failure.
        last = (
            len(self._outcomes) <= self._algorithm.opening
            and not self._waiting
            and not ranked(list(self._outcomes.values()), 1)
        )
        self._cause = results[-1] if last and isinstance(results[-1], BaseException) else None
        self._clock = time.perf_counter()

    def result(self) -> Search:
        """The trials so far."""
        outcomes = [self._outcomes[number] for number in sorted(self._outcomes)]
        best = next(iter(ranked(outcomes, self._sign)), None)
        params, value = (
            (None, math.nan) if best is None else (self._space.params(best.code), float(best.value or 0.0))
        )
        return Search(params, value, self._plan["seed"], self._space, outcomes, self._sign)
