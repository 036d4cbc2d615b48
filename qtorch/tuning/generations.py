"""The generations of a `Tuner` that has an algorithm: an opening over the whole space, and then its steps."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..algorithms import Algorithm
from ..engine.space import Array
from .roster import Roster
from .space import SearchSpace
from .stepper import Start, Stepper, inherited, latin_hypercube, one_of_the_best
from .trials import Code, Outcome, ranked

_PATIENCE = 3  # generations with nothing new, after which points are drawn at random
_GROWTH = 10  # the budget of a search that goes on past its plan, over the trials that it has
_IDLE_PER_TRIAL = 1000  # generations with nothing new, after which all that can be told apart has been tried
Known = dict[tuple[Any, ...], Outcome]  # by their `SearchSpace.key`


class Evolution:
    def __init__(
        self, space: SearchSpace, algorithm: Algorithm, plan: dict[str, Any], first: list[Code]
    ) -> None:
        self._space = space
        self._algorithm = algorithm
        self._plan = plan
        self._begin({}, first)

    def _begin(self, known: Known, last: list[Code]) -> None:
        self._known = known
        self._generations = self._search(known)
        self._last = {self._space.key(code): code for code in last}

    def codes(self, roster: Roster, count: int | None) -> list[Code]:
        """The next generation, once the last has ended. Stored trials steer it as they did when they ran.

        If they came about in another way, as after a retry, it starts afresh from the best of them.
        """
        if roster.waiting:
            return []
        stored = {self._space.key(each.code): each for each in roster.outcomes.values()}
        while True:
            self._known |= {key: stored[key] for key in self._last if key in stored}
            self._last = {self._space.key(code): code for code in next(self._generations, [])}
            new = [code for key, code in self._last.items() if key not in stored]
            if self._last and not new:
                continue
            gaps = max(roster.outcomes, default=-1) + 1 - len(roster.outcomes)
            strangers = stored.keys() - self._known.keys() - self._last.keys()
            if gaps >= len(new) or not strangers:
                return new
            self._begin(dict(stored), [])

    def _search(self, known: Known) -> Iterator[list[Code]]:
        """Generations of trials. When it goes on, `known` has their outcomes."""
        space = self._space
        size = self._algorithm.opening
        sign = -1 if self._plan["maximize"] else 1
        random = np.random.default_rng(self._plan["seed"])

        def score(code: Code) -> float:
            value = known[space.key(code)].value if space.key(code) in known else None
            return math.nan if value is None else sign * value

        design = latin_hypercube(random, self._plan["opening"], len(space.kinds))
        for start in range(0, len(design), size):
            yield [self._anywhere(shares) for shares in design[start : start + size]]
        stepper = Stepper(self._algorithm)
        idle = 0
        while idle <= _IDLE_PER_TRIAL * (1 + len(known)):
            before = len(known)
            leaders = ranked(list(known.values()), sign)
            if idle >= _PATIENCE or not leaders:
                yield [self._anywhere(shares) for shares in random.random((size, len(space.kinds)))]
            else:
                starts = not stepper.points
                if starts:
                    stepper.start(self._start_at(leaders[0].code, len(known), random))
                codes = [self._near(shares, leaders, random) for shares in stepper.points]
                if starts:  # its first point is the best trial, which need not be run again
                    codes[0] = leaders[0].code
                yield codes
                stepper.advance([score(code) for code in codes])
            idle = 0 if len(known) > before else idle + 1

    def _start_at(self, best: Code, trials: int, random: np.random.Generator) -> Start:
        space = self._space
        row = dict(zip(space.kinds, np.nan_to_num(space.row(best), nan=0.5), strict=True))
        planned = self._plan["budget"]
        budget = planned - self._plan["opening"] if trials < planned else _GROWTH * trials
        return Start(
            shares=[row[name] for name in space.numbers] or [0.5],
            seed=int(random.integers(2**53)),
            budget=max(2 * self._algorithm.opening, budget),
        )

    def _anywhere(self, shares: Array) -> Code:
        given = dict(zip(sorted(self._space.kinds), shares.tolist(), strict=True))
        return self._space.code(np.array([given[name] for name in self._space.kinds]))

    def _near(self, shares: list[float], leaders: list[Outcome], random: np.random.Generator) -> Code:
        numbers = self._space.numbers
        choices = self._space.choices
        parent = leaders[one_of_the_best(random, len(leaders))].code
        code = {name: kind._at(share) for (name, kind), share in zip(numbers.items(), shares, strict=False)}
        for name, kind in choices.items():
            kept = parent[name] if name in parent else kind._at(random.random())
            code[name] = inherited(random, kept, len(kind.options), len(choices))
        return self._space.pruned(code)
