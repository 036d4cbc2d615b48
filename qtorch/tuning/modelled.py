"""The default search: an opening that is spread over the whole space, and then what the model proposes."""

from collections.abc import Iterable
from itertools import islice, takewhile
from typing import Any

import numpy as np

from ..engine.space import Array
from .roster import Roster
from .space import SearchSpace
from .stepper import latin_hypercube
from .surrogate import Evidence, Surrogate, projected
from .trials import Code, Outcome, signs_of, values_of

_FEWEST_VALUES = 3  # distinct ones, without which no importance can be told
_SOBOL_SAMPLES = 1024  # which gives each effect to a few per cent
_DRAWS = 200  # rounds of candidates with nothing new, after which all that can be told apart has been tried


def evidence_of(outcomes: list[Outcome], rows: Array, signs: list[int]) -> Evidence:
    if len(signs) > 1:
        return Evidence(rows, values_of(outcomes, len(signs)) * signs)
    (sign,) = signs
    finals = [None if each.value is None or each.stopped else sign * each.value for each in outcomes]
    curves = [
        {} if each.value is None else {epoch: sign * value for epoch, value in enumerate(each.curve)}
        for each in outcomes
    ]
    return Evidence(rows, projected(finals, curves)[:, None])


def importance(space: SearchSpace, outcomes: list[Outcome], signs: list[int], objective: int) -> Any:
    """Sobol's total effects on the model's mean, by Jansen's estimator, scaled to a sum of 1."""
    dim = len(space.kinds)
    if len({each.values[objective] for each in outcomes if each.values}) < _FEWEST_VALUES:
        return np.full(dim, np.nan)
    rows = np.array([space.row(each.code) for each in outcomes])
    model = Surrogate(space).process(evidence_of(outcomes, rows, signs), objective)
    first, second = np.random.default_rng(0).random((2, _SOBOL_SAMPLES, dim))
    base, *moved = (
        model.at(space.snapped(np.where(np.arange(dim) == d, second, first)))[1] for d in range(-1, dim)
    )
    effects = np.array([float((each - base).square().mean()) for each in moved])
    return effects / (effects.sum() or np.nan)


class Modelled:
    def __init__(self, space: SearchSpace, plan: dict[str, Any], population: int) -> None:
        self._space = space
        self._plan = plan
        self._population = population
        self._surrogate = Surrogate(space)
        self._rows = dict[int, list[float]]()
        self._design = latin_hypercube(np.random.default_rng(plan["seed"]), plan["opening"], len(space.kinds))

    def _table(self, trials: Iterable[tuple[int, Code]]) -> Any:
        rows = [self._rows.get(k) or self._rows.setdefault(k, self._space.row(code)) for k, code in trials]
        return np.reshape(rows, (-1, len(self._space.kinds)))

    def _proposed(self, roster: Roster, seen: int, start: int, count: int, draw: int) -> list[Code]:
        """For the numbers from `start` on, in the light of the trials before `seen`."""
        rows = self._design[start : start + count][: 0 if draw else None]
        if len(rows) < count:
            outcomes = [each for number, each in sorted(roster.outcomes.items()) if number < seen]
            table = self._table((each.number, each.code) for each in outcomes)
            pending = np.concatenate((self._table(roster.waiting.items()), self._space.snapped(rows)))
            evidence = evidence_of(outcomes, table, signs_of(self._plan["maximize"]))
            random = np.random.default_rng([self._plan["seed"], start, draw])
            proposed = self._surrogate.propose(evidence, pending, count - len(rows), random)
            rows = np.concatenate((rows, proposed))
        return [code for code in map(self._space.code, rows) if code not in roster]

    def codes(self, roster: Roster, count: int | None) -> list[Code]:
        """So many, or the rest of a generation, which is then what it was before a crash."""
        number = next(roster.free())
        if count is None:
            start = number - number % self._population
            size = self._population
            count = len(list(takewhile(lambda each: each < start + size, roster.free())))
            if roster.here and number == start:
                return []
            if codes := self._proposed(roster, start, start, size, 0):
                return codes[:count]
        count = len(list(islice(roster.free(), count)))
        tries = (self._proposed(roster, roster.limit, number, count, draw) for draw in range(_DRAWS))
        return next(filter(None, tries), [])
