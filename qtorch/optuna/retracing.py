"""Hands a stepper's points to an Optuna study's trials, and finds its place again in a stored study."""

import math
import zlib
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..algorithms import Algorithm
from ..tuning.stepper import Start, Stepper, inherited, one_of_the_best
from .reading import Distributions, code_of, kind_of, leaders, standing, value_at

_SPREAD = 0.1  # of its range: the step of a parameter that is drawn on its own
_EXPLORE = 0.2  # its chance to go anywhere
_GENERATIONS_PER_PARAMETER = 50  # after which the algorithm starts again. Optuna tells a sampler no budget


class Retracing:
    """Its seed comes from its first trial, so a study that is opened anew can retrace its steps."""

    def __init__(
        self,
        study: Study,
        trials: list[FrozenTrial],
        space: Distributions,
        algorithm: Algorithm,
        startup: int,
    ) -> None:
        self.space = space
        self._stepper = Stepper(algorithm)
        self._turned_away = 0  # trials that came while a generation was unfinished
        first_complete = next(k for k, each in enumerate(trials) if each.state == TrialState.COMPLETE)
        first = max(startup, first_complete + 1)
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
        code = code_of(best.params, self.space)
        shares = [kind_of(each)._share(code[name]) for name, each in self.space.items()]
        seed = zlib.crc32(repr((shares, best.number, len(trials))).encode())
        budget = _GENERATIONS_PER_PARAMETER * self._stepper.algorithm.opening * len(self.space)
        self._stepper.start(Start(shares, seed, budget))
        self._takers = [best.number]  # the trial that got each point

    def _next(self, study: Study, trials: list[FrozenTrial]) -> dict[str, Any]:
        """A trial that is still running after a generation's worth of later ones counts as failed."""
        while len(self._takers) == len(self._stepper.points):
            known = {trial.number: trial for trial in trials}
            takers = [known[number] for number in self._takers]
            self._turned_away += 1
            is_finished = all(each.state.is_finished() for each in takers)
            if not is_finished and self._turned_away <= self._stepper.algorithm.opening:
                return {}
            violations, values = zip(*(standing(study, trial) for trial in takers), strict=True)
            self._stepper.advance(values, violations)
            self._turned_away = 0
            self._takers = []
            if not self._stepper.points:
                self._start(study, trials)
        shares = self._stepper.points[len(self._takers)]
        return {
            name: value_at(each, share)
            for (name, each), share in zip(self.space.items(), shares, strict=True)
        }

    def take(self, study: Study, trials: list[FrozenTrial], number: int) -> dict[str, Any]:
        if params := self._next(study, trials):
            self._takers.append(number)
        return params


def near_the_best(
    earlier: list[FrozenTrial],
    name: str,
    distribution: BaseDistribution,
    least: int,
    random: np.random.Generator,
) -> Any:
    """`earlier` are the trials that have this parameter, the best first."""
    if not earlier:
        return value_at(distribution, random.random())
    parent = earlier[one_of_the_best(random, len(earlier))]
    kind = kind_of(distribution)
    entry = code_of(parent.params, {name: distribution})[name]
    if isinstance(distribution, CategoricalDistribution):
        choices = sum(isinstance(each, CategoricalDistribution) for each in parent.distributions.values())
        return distribution.choices[inherited(random, entry, len(distribution.choices), choices)]
    if len(earlier) < least or random.random() < _EXPLORE:
        return value_at(distribution, random.random())
    share = kind._share(entry) + _SPREAD * random.normal()
    return value_at(distribution, 1 - abs(1 - abs(share)) if abs(share) <= 2 else 0.5)
