"""The sampler. It works from what the study holds, so the study can be stored and opened anew."""

import threading
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.search_space import intersection_search_space
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from .. import checks
from ..algorithms import Algorithm
from ..tuning.stepper import POPULATION, sized
from ..tuning.surrogate import OPENING, Surrogate
from .reading import Distributions, code_of, evidence_in, leaders, searched, trials_of, value_at
from .retracing import Retracing, near_the_best
from .stepping import Stepping


class Sampler(BaseSampler):
    """Proposes trials as `tune` does, and heeds pruned trials and those that are running.

    Args:
        seed: As in `tune`.
        algorithm: In place of the model, it searches the numbers that every trial has. Other parameters, and
            trials that start while a generation is unfinished, are drawn near the best trials so far.
        startup: Trials that come first and are spread over the space: 8, or 16 with an algorithm.

    Raises:
        ValueError: An argument is not valid, or there is an algorithm and the study has several objectives.
    """

    def __init__(
        self, *, seed: int | None = None, algorithm: str | Algorithm | None = None, startup: int | None = None
    ) -> None:
        self._algorithm = None if algorithm is None else sized(algorithm, POPULATION)
        usual = OPENING if algorithm is None else 2 * OPENING
        self._startup = checks.whole("startup", usual if startup is None else startup, 1)
        self._seed = checks.seed_or_new(seed)
        self._lock = threading.RLock()
        self._key: Any = None  # the study and the space that the rest is for
        self._source: Any = None
        # The parameters of running trials, each of which shows them only once it asks for them.
        self._handed: dict[int, dict[str, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_random" in state:  # as a sampler that had no model was pickled
            seed = int(state["_random"].integers(2**53))
            state = vars(Sampler(seed=seed, algorithm=state["_algorithm"], startup=state["_startup"]))
        if isinstance(state["_source"], Stepping):  # it is retraced from the study
            state = state | {"_key": None, "_source": None}
        vars(self).update(state, _lock=threading.RLock())

    def _random(self, number: int, name: str = "") -> np.random.Generator:
        return np.random.default_rng([self._seed, number, zlib.crc32(name.encode(errors="replace"))])

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1 and self._algorithm:
            raise ValueError("an algorithm takes one objective, and this study has several; use the model")
        if self._algorithm:
            common = intersection_search_space(trials_of(study))
            found = {
                name: each for name, each in common.items() if not isinstance(each, CategoricalDistribution)
            }
        else:
            found = {name: each for other in trials_of(study) for name, each in other.distributions.items()}
        return {name: found[name] for name in sorted(found) if not found[name].single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space or trial.number < self._startup:
            return {}
        with self._lock:
            trials = [each for each in trials_of(study) if each.number != trial.number]
            key = study.study_name, trials[0].datetime_start
            if not self._algorithm:
                return self._modelled(study, trials, search_space, key, trial.number)
            if self._key != (key, search_space):
                self._source = Retracing(study, trials, search_space, self._algorithm, self._startup)
                self._key = key, search_space
            return dict(self._source.take(study, trials, trial.number))

    def _modelled(
        self, study: Study, trials: list[FrozenTrial], given: Distributions, key: Hashable, number: int
    ) -> dict[str, Any]:
        finished = [each for each in trials if each.state.is_finished() and each.params]
        running = [each for each in trials if each.state == TrialState.RUNNING]
        codes = [code_of(each.params, given) for each in finished]
        space = searched(
            given,
            [code for code, each in zip(codes, finished, strict=True) if each.state == TrialState.COMPLETE],
        )
        if self._key != (key, space.describe()):
            self._key = (key, space.describe())
            self._source = Surrogate(space)
        self._handed = {each.number: self._handed.get(each.number, {}) | each.params for each in running}
        codes += [code_of(params, given) for params in self._handed.values() if params]
        rows = np.reshape(list(map(space.row, codes)), (-1, len(given)))
        evidence = evidence_in(study, finished, rows[: len(finished)])
        for row in self._source.propose(evidence, rows[len(finished) :], 1, self._random(number)):
            shares = zip(given.items(), row.tolist(), strict=True)
            self._handed[number] = {
                name: value_at(each, share) for (name, each), share in shares if not np.isnan(share)
            }
        return self._handed.get(number, {})

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        random = self._random(trial.number, param_name)
        if trial.number < self._startup:  # a Latin hypercube, a column at a time
            stratum = self._random(2**62, param_name).permutation(self._startup)[trial.number]
            return value_at(param_distribution, (stratum + random.random()) / self._startup)
        earlier = [
            each for each in trials_of(study) if each.distributions.get(param_name) == param_distribution
        ]
        return near_the_best(
            leaders(study, earlier), param_name, param_distribution, self._startup // 4, random
        )
