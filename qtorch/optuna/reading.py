"""Optuna's distributions and trials in our terms."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..engine.space import Array
from ..tuning.kinds import Choice, Float, Int
from ..tuning.space import SearchSpace
from ..tuning.surrogate import Evidence, projected
from ..tuning.trials import levels

FAILED = (math.inf, math.inf)
Distributions = Mapping[str, Any]


def trials_of(study: Study) -> list[FrozenTrial]:
    """All of them. With Hyperband, a sampler is handed a study whose own method shows one bracket."""
    return Study.get_trials(study, deepcopy=False)


def kind_of(distribution: Any) -> Float | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    step = None if distribution.log else distribution.step
    kind = Int if isinstance(distribution, IntDistribution) else Float
    return kind(distribution.low, distribution.high, distribution.log, step=step)


def value_at(distribution: BaseDistribution, share: float) -> Any:
    return distribution.to_external_repr(kind_of(distribution)._at(share))


def code_of(params: Mapping[str, Any], space: Distributions) -> dict[str, Any]:
    """Of those that the space has. A number outside its range counts as the nearest end."""
    code = {}
    for name in params.keys() & space.keys():
        each = space[name]
        if isinstance(each, CategoricalDistribution):
            code[name] = int(each.to_internal_repr(params[name]))
        else:
            code[name] = min(max(params[name], each.low), each.high)
    return code


def searched(space: Distributions, codes: list[dict[str, Any]]) -> SearchSpace:
    """A parameter that some complete trials lack gets a condition, if a commoner one explains that."""
    kinds = {name: kind_of(each) for name, each in space.items()}
    counts = {name: sum(name in code for code in codes) for name in kinds}
    for name in (each for each in kinds if 0 < counts[each] < len(codes)):
        parents = (
            each for each in kinds if isinstance(kinds[each], Choice | Int) and counts[each] > counts[name]
        )
        for parent in sorted(parents, key=lambda each: kinds[each]._count):
            had, lacked = (
                {code.get(parent) for code in codes if (name in code) == has} for has in (True, False)
            )
            if not had & (lacked | {None}) and kinds[parent]._count <= 64:
                count = int(kinds[parent]._count)
                every = {kinds[parent]._at((k + 0.5) / (8 * count)) for k in range(8 * count)}
                if wanted := list(every - lacked):
                    kinds[name] = dataclasses.replace(kinds[name], when={parent: wanted})
                break
    return SearchSpace(kinds)


def _signs(study: Study) -> list[int]:
    return [-1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions]


def _costs(study: Study, trials: list[FrozenTrial]) -> Array:
    """(trials, objectives), lower being better. They are NaN unless it is complete."""
    signs = _signs(study)
    rows = [each.values if each.state == TrialState.COMPLETE else [math.nan] * len(signs) for each in trials]
    return np.asarray(np.reshape(rows, (-1, len(signs))) * signs)


def _excess(trial: FrozenTrial) -> float:
    """Of its worst constraint; NaN if it has none."""
    return float(max((getattr(trial, "constraints", None) or {}).values(), default=math.nan))


def standing(study: Study, trial: FrozenTrial) -> tuple[float, float]:
    """A violation and a value. Feasible trials come first, then pruned ones by how long they lasted."""
    if trial.state == TrialState.COMPLETE and trial.value is not None:
        return 1 + _excess(trial) if _excess(trial) > 0 else 0.0, _signs(study)[0] * trial.value
    if trial.state == TrialState.PRUNED and trial.last_step is not None:
        value = _signs(study)[0] * trial.intermediate_values[trial.last_step]
        return FAILED if math.isnan(value) else (1 / (1 + trial.last_step), value)
    return FAILED


def leaders(study: Study, trials: list[FrozenTrial]) -> list[FrozenTrial]:
    if len(study.directions) > 1:
        fronts = levels(_costs(study, trials))
        complete = np.flatnonzero(np.isfinite(fronts)).tolist()
        return [trials[k] for k in sorted(complete, key=lambda k: (_excess(trials[k]) > 0, fronts[k]))]
    finished = (each for each in trials if each.state in (TrialState.COMPLETE, TrialState.PRUNED))
    return sorted(finished, key=lambda trial: standing(study, trial))


def _values(study: Study, trials: list[FrozenTrial]) -> Array:
    sign, *others = _signs(study)
    if others:
        return _costs(study, trials)
    finals = [sign * (each.value or 0) if each.state == TrialState.COMPLETE else None for each in trials]
    curves = [
        {}
        if each.state == TrialState.FAIL
        else {step: sign * value for step, value in each.intermediate_values.items()}
        for each in trials
    ]
    return projected(finals, curves)[:, None]


def evidence_in(study: Study, trials: list[FrozenTrial], rows: Array) -> Evidence:
    values = _values(study, trials)
    excess = np.array([_excess(each) for each in trials])
    known = excess[np.isfinite(excess)]
    if not (excess > 0).any():
        return Evidence(rows, values)
    size = abs(known).max(initial=0) or 1.0
    middle = np.median(known) if len(known) else -size
    return Evidence(rows, values, np.nan_to_num(excess / size, nan=middle / size, posinf=1, neginf=-1))
