"""Proposes trials with one of our algorithms, after an opening that is spread over the whole space."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import memory
from ..algorithms import Algorithm
from ..engine.space import Array
from . import proposals
from .proposals import Known
from .space import SearchSpace
from .trials import Code, Outcome, ranked

_PATIENCE = 3  # generations with nothing new, after which points are drawn at random


class Evolution:
    def __init__(self, space: SearchSpace, algorithm: Algorithm, plan: dict[str, Any]) -> None:
        self._space, self._algorithm, self._plan = space, algorithm, plan
        memory.require(
            32 * plan["opening"] * len(space.kinds), None, f"an opening of {plan['opening']:,} trials"
        )

    def generations(self, known: Known) -> Iterator[list[Code]]:
        space, size, sign = self._space, self._algorithm.opening, -1 if self._plan["maximize"] else 1
        random = np.random.default_rng(self._plan["seed"])

        def score(code: Code) -> float:
            value = known[space.key(code)].value if space.key(code) in known else None
            return math.nan if value is None else sign * value

        design = proposals.latin_hypercube(random, self._plan["opening"], len(space.kinds))
        for start in range(0, len(design), size):
            yield [self._anywhere(shares) for shares in design[start : start + size]]
        optimizer, idle = None, 0
        while idle <= 1000 * (1 + len(known)):  # after that, all that can be told apart has been tried
            before, leaders = len(known), ranked(list(known.values()), sign)
            if idle >= _PATIENCE or not leaders:
                yield [self._anywhere(shares) for shares in random.random((size, len(space.kinds)))]
            else:
                if fresh := optimizer is None or optimizer.done:
                    best = [kind._share(leaders[0].code[name]) for name, kind in space.numbers.items()]
                    budget, seed = (
                        max(2 * size, self._plan["budget"] - self._plan["opening"]),
                        int(random.integers(2**53)),
                    )
                    optimizer = proposals.optimizer_from(best or [0.5], self._algorithm, seed, budget)
                assert optimizer is not None
                codes = [self._near(shares, leaders, random) for shares in optimizer.ask()[0].tolist()]
                if fresh:  # its first point is the best trial, which need not be run again
                    codes[0] = leaders[0].code
                yield codes
                optimizer.tell([[score(code) for code in codes]])
            idle = 0 if len(known) > before else idle + 1

    def _anywhere(self, shares: Array) -> Code:
        given = dict(zip(sorted(self._space.kinds), shares.tolist(), strict=True))
        choices = {
            name: min(int(given[name] * len(kind.options)), len(kind.options) - 1)
            for name, kind in self._space.choices.items()
        }
        return {name: kind._at(given[name]) for name, kind in self._space.numbers.items()} | choices

    def _near(self, shares: list[float], leaders: list[Outcome], random: np.random.Generator) -> Code:
        numbers, choices = self._space.numbers, self._space.choices
        parent = leaders[proposals.one_of_the_best(random, len(leaders))].code
        return {
            name: kind._at(share) for (name, kind), share in zip(numbers.items(), shares, strict=False)
        } | {
            name: proposals.inherited(random, parent[name], len(kind.options), len(choices))
            for name, kind in choices.items()
        }
