"""One of our algorithms as the source of an Optuna study's numbers."""

import math
import zlib
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..algorithms import Algorithm
from ..tuning import proposals
from .reading import Distributions, code_of, kind_of, leaders, standing, value_at

# Of a parameter that is drawn on its own: its step, and its chance to go anywhere.
_SPREAD, _EXPLORE = 0.1, 0.2


class Stepping:
    """Its seed comes from its first trial, so a study that is opened anew can retrace its steps."""

    def __init__(
        self,
        study: Study,
        trials: list[FrozenTrial],
        space: Distributions,
        algorithm: Algorithm,
        startup: int,
    ) -> None:
        self.space, self._algorithm, self._turned_away = space, algorithm, 0
        first = max(
            startup, 1 + next(k for k, each in enumerate(trials) if each.state == TrialState.COMPLETE)
        )
        self._start(study, trials[:first])
        strangers = 0
        for k, trial in enumerate(trials[first:], first):
            if not trial.state.is_finished() and not trial.params:
                continue
            wanted = self._next(study, trials[:k])
            if wanted and all(
                math.isclose(trial.params.get(name, value), value) for name, value in wanted.items()
            ):
                self._takers.append(trial.number)
                strangers = 0
            else:
                strangers += 1
        if strangers > algorithm.opening:  # the study was made in another way
            self._start(study, trials)

    def _start(self, study: Study, trials: list[FrozenTrial]) -> None:
        best = next(trial for trial in leaders(study, trials) if self.space.keys() <= trial.params.keys())
        code, budget = code_of(best.params, self.space), 50 * self._algorithm.opening * len(self.space)
        shares = [kind_of(each)._share(code[name]) for name, each in self.space.items()]
        seed = zlib.crc32(repr((shares, best.number, len(trials))).encode())
        self._optimizer = proposals.optimizer_from(shares, self._algorithm, seed, budget)
        self._points, self._takers = self._optimizer.ask()[0].tolist(), [best.number]  # who got each point

    def _next(self, study: Study, trials: list[FrozenTrial]) -> dict[str, Any]:
        """A trial that is still running after a generation's worth of later ones counts as failed."""
        while len(self._takers) == len(self._points):
            known = {trial.number: trial for trial in trials}
            takers, self._turned_away = [known[number] for number in self._takers], self._turned_away + 1
            if (
                not all(each.state.is_finished() for each in takers)
                and self._turned_away <= self._algorithm.opening
            ):
                return {}
            violations, values = zip(*(standing(study, trial) for trial in takers), strict=True)
            self._optimizer.tell([values], [violations])
            self._turned_away = 0
            if self._optimizer.done:
                self._start(study, trials)
            else:
                self._points, self._takers = self._optimizer.ask()[0].tolist(), []
        shares = self._points[len(self._takers)]
        return {
            name: value_at(each, share)
            for (name, each), share in zip(self.space.items(), shares, strict=True)
        }

    def take(self, study: Study, trials: list[FrozenTrial], number: int) -> dict[str, Any]:
        if params := self._next(study, trials):
            self._takers.append(number)
        return params


def near_the_best(
    earlier: list[FrozenTrial], name: str, distribution: Any, least: int, random: np.random.Generator
) -> Any:
    """`earlier` are the trials that have this parameter, the best first."""
    if not earlier:
        return value_at(distribution, random.random())
    parent, kind = earlier[proposals.one_of_the_best(random, len(earlier))], kind_of(distribution)
    entry = code_of(parent.params, {name: distribution})[name]
    if isinstance(distribution, CategoricalDistribution):
        choices = sum(isinstance(each, CategoricalDistribution) for each in parent.distributions.values())
        return distribution.choices[proposals.inherited(random, entry, len(distribution.choices), choices)]
    if len(earlier) < least or random.random() < _EXPLORE:
        return value_at(distribution, random.random())
    share = kind._share(entry) + _SPREAD * random.normal()
    return value_at(distribution, 1 - abs(1 - abs(share)) if abs(share) <= 2 else 0.5)
