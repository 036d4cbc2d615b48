"""An Optuna sampler: `optuna.create_study(sampler=qtorch.optuna.Sampler())`."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
    from optuna.samplers import BaseSampler
    from optuna.search_space import intersection_search_space
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError("qtorch.optuna needs Optuna; install this package's optuna extra") from error

from . import algorithms, checks
from .engine.optimizer import Optimizer, seed_or_new
from .tuning import proposals
from .tuning.space import Float, Int

__all__ = ["Sampler"]

_SPREAD, _EXPLORE = (
    0.1,
    0.2,
)  # of a parameter that is drawn on its own: its step, and its chance to go anywhere
_FAILED = (math.inf, math.inf)


def _kind(distribution: Any) -> Float:
    """A range with steps is searched as their count."""
    if distribution.step is not None and not distribution.log:
        return Int(0, round((distribution.high - distribution.low) / distribution.step))
    return (Int if isinstance(distribution, IntDistribution) else Float)(
        distribution.low, distribution.high, distribution.log
    )


def _value(distribution: Any, share: float) -> Any:
    found = _kind(distribution)._at(share)
    stepped = distribution.step is not None and not distribution.log
    return min(distribution.low + found * distribution.step, distribution.high) if stepped else found


def _share(distribution: Any, value: Any) -> float:
    stepped = distribution.step is not None and not distribution.log
    return _kind(distribution)._share(
        (value - distribution.low) / distribution.step if stepped else max(value, distribution.low)
    )


def _standing(study: Study, trial: FrozenTrial) -> tuple[float, float]:
    """A violation and a value. Pruned trials rank after complete ones, those that lasted longer first."""
    sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
    if trial.state == TrialState.COMPLETE and trial.value is not None:
        return 0.0, sign * trial.value
    if trial.state == TrialState.PRUNED and trial.last_step is not None:
        value = sign * trial.intermediate_values[trial.last_step]
        return _FAILED if math.isnan(value) else (1 / (1 + trial.last_step), value)
    return _FAILED


def _leaders(study: Study) -> list[FrozenTrial]:
    finished = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
    return sorted(finished, key=lambda trial: _standing(study, trial))


class Sampler(BaseSampler):
    """Searches the numbers that every trial has with a qtorch algorithm.

    Choices, conditional parameters, and trials that start while a generation is unfinished, are drawn near
    the best trials so far.

    Args:
        seed, algorithm: As in `tune`.
        startup: Random trials that come first.

    Raises:
        ValueError: An argument is not valid, or the study has several objectives.
    """

    def __init__(
        self, *, seed: int | None = None, algorithm: Any = algorithms.DEFAULT, startup: int = 16
    ) -> None:
        self._algorithm, self._startup = (
            proposals.sized(algorithm, proposals.POPULATION),
            checks.whole("startup", startup, 1),
        )
        self._random, self._lock = np.random.default_rng(seed_or_new(seed)), threading.RLock()
        self._key: Any = None  # the study and the space that the optimizer is for
        self._optimizer: Optimizer | None = None
        self._points: list[list[float]] = []
        self._takers: list[int] = []  # the trial that got each point
        self._turned_away = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def reseed_rng(self) -> None:
        with self._lock:
            self._random = np.random.default_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError("qtorch's sampler takes one objective, and this study has several")
        common = intersection_search_space(study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,)))
        return {
            name: each
            for name, each in common.items()
            if not isinstance(each, CategoricalDistribution) and not each.single()
        }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space or trial.number < self._startup:
            return {}
        with self._lock:
            if self._key != (study.study_name, search_space):
                self._start(study, search_space)
            if len(self._takers) == len(self._points) and not self._next_generation(study):
                return {}
            self._takers.append(trial.number)
            shares = self._points[len(self._takers) - 1]
        return {
            name: _value(each, share)
            for (name, each), share in zip(search_space.items(), shares, strict=True)
        }

    def _start(self, study: Study, space: dict[str, BaseDistribution]) -> None:
        best = next(trial for trial in _leaders(study) if space.keys() <= trial.params.keys())
        shares = [_share(each, best.params[name]) for name, each in space.items()]
        budget = 50 * self._algorithm.opening * len(space)
        self._optimizer = proposals.optimizer_from(
            shares, self._algorithm, int(self._random.integers(2**53)), budget
        )
        self._key, self._points, self._takers = (
            (study.study_name, space),
            self._optimizer.ask()[0].tolist(),
            [best.number],
        )

    def _next_generation(self, study: Study) -> bool:
        """A trial that is still running after a generation's worth of later ones counts as failed."""
        assert self._optimizer is not None
        known = {trial.number: trial for trial in study.get_trials(deepcopy=False)}
        trials = [known[number] for number in self._takers]
        self._turned_away += 1
        if (
            not all(trial.state.is_finished() for trial in trials)
            and self._turned_away <= self._algorithm.opening
        ):
            return False
        violations, values = zip(*(_standing(study, trial) for trial in trials), strict=True)
        self._optimizer.tell([values], [violations])
        self._turned_away = 0
        if self._optimizer.done:
            self._start(study, self._key[1])
            return len(self._points) > 1
        self._points, self._takers = self._optimizer.ask()[0].tolist(), []
        return True

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        earlier: Sequence[FrozenTrial] = [] if trial.number < self._startup else _leaders(study)
        earlier = [each for each in earlier if each.distributions.get(param_name) == param_distribution]
        with self._lock:
            random = self._random
            parent = earlier[proposals.one_of_the_best(random, len(earlier))] if earlier else None
            if isinstance(param_distribution, CategoricalDistribution):
                options = param_distribution.choices
                if parent is None:
                    return options[random.integers(len(options))]
                choices = sum(
                    isinstance(each, CategoricalDistribution) for each in parent.distributions.values()
                )
                position = int(param_distribution.to_internal_repr(parent.params[param_name]))
                return options[proposals.inherited(random, position, len(options), choices)]
            if parent is None or len(earlier) < self._startup // 4 or random.random() < _EXPLORE:
                return _value(param_distribution, random.random())
            share = _share(param_distribution, parent.params[param_name]) + _SPREAD * random.normal()
            return _value(param_distribution, 1 - abs(1 - abs(share)) if abs(share) <= 2 else 0.5)
