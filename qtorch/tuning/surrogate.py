"""Proposes the trials from which a model of the results so far expects the most improvement.

The score is the logarithm of the expected gain, plus that of the chance to succeed and to meet the
constraints. It is maximised by a few rounds of random local search.
A batch is filled by the kriging believer (Ginsbourger, Le Riche and Carraro, 2010).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array
from .gains import Gain, gain_over
from .process import Process, Scales, coarse, fitted
from .space import SearchSpace
from .trials import levels

OPENING = 8  # trials that are spread over the whole space before the model is used
_MOST_TRIALS = 160  # that the model sees, so that a proposal's cost has a ceiling
_REFIT_BITS = 5  # scales are fitted to a count of trials with so many leading bits: every 3% to 6% of them

# The search for the best score.
_CANDIDATES = 512  # near the best trials. Half as many lie anywhere
_ROUNDS = 4
_PER_ROUND = 128
_PARENTS = 6
# A step to a candidate is log-uniform between these shares of a range.
_SHORTEST = 0.002
_LONGEST = 0.3
_STEP_RATIOS = (0.25, 16)  # the limits on a parameter's squared length over the median one
_INTEGER_STEP = 0.7  # of the gap between two values, at least, so that about half of the steps change it
_COARSE_STEP = 0.02  # a parameter whose least step is longer changes only now and then
_CHANGES = 1.5  # parameters that a sparse step changes, about
_USUAL_BATCH = 64  # a larger one gets more candidates

_BELIEVED_NOISE = 1e-12  # of a pick, only so that one at a known point divides by no zero
_LEAST_VARIANCE = 1e-14  # of the prior's, which rounding may take below 0
_FAILURE = 8.0  # against −1 for a success, so that a search keeps to the sound side of an edge


class Evidence(NamedTuple):
    """Finished trials, in order."""

    rows: Array
    values: Array  # (trials, objectives). Lower is better; NaN for a failure
    excess: Array | None = None  # of the worst constraint: at most 0 where all are met

    @property
    def sound(self) -> Array:
        """Which did not fail."""
        return np.asarray(np.isfinite(self.values).all(1))

    def only(self, kept: Array | slice) -> "Evidence":
        return Evidence._make(None if each is None else each[kept] for each in self)


def projected(finals: Sequence[float | None], curves: Sequence[Mapping[int, float]]) -> Array:
    """Values to learn from, lower being better. With no final value a trial was stopped, or else failed.

    A stopped trial is taken to go on as the complete ones did, but to end no better than their median.
    """
    values = np.array(finals, float)
    complete = np.flatnonzero(np.isfinite(values)).tolist()
    gains = dict[int, float]()
    floor = np.median(values[complete]) if len(complete) else -math.inf
    for k in np.flatnonzero(np.isnan(values)).tolist():
        if curves[k]:
            if (epoch := max(curves[k])) not in gains:
                known = [
                    values[j] - curves[j][epoch]
                    for j in complete
                    if math.isfinite(curves[j].get(epoch, math.nan))
                ]
                gains[epoch] = float(np.median(known)) if known else 0.0
            values[k] = np.maximum(curves[k][epoch] + gains[epoch], floor)
    return np.where(np.isfinite(values), values, math.nan)


def _ranking(evidence: Evidence) -> Array:
    excess = np.zeros(len(evidence.rows)) if evidence.excess is None else evidence.excess.clip(0)
    return np.lexsort((levels(evidence.values), excess, ~evidence.sound))


def _abridged(evidence: Evidence) -> Evidence:
    """The best trials, the latest, and some from all ranks."""
    if (count := len(evidence.rows)) <= _MOST_TRIALS:
        return evidence
    order = _ranking(evidence)
    part = _MOST_TRIALS // 4
    spaced = np.linspace(2 * part, count - 1, part).astype(int)
    return evidence.only(np.unique([*order[: 2 * part], *order[spaced], *range(count - part, count)]))


def _marks(rows: Array) -> Array:
    """Equal for equal rows."""
    mix = np.random.default_rng(0).integers(2**62, size=rows.shape[1])
    return np.asarray((np.rint(np.nan_to_num(rows, nan=-1) * 2**36).astype(np.int64) * (2 * mix + 1)).sum(1))


class _Candidates(NamedTuple):
    """Candidates, with the models' view of each. The second axis of that is the objectives'."""

    rows: Tensor
    points: Tensor
    means: Tensor
    factors: Tensor
    chances: Tensor  # the logarithm of that of not failing, and of meeting the constraints
    scores: Tensor


class Surrogate:
    """A proposal depends on its arguments alone, so a search that is resumed goes on as it would have."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._fits = dict[int | str, tuple[bytes, Scales]]()
        self._options = [len(getattr(kind, "options", ())) for kind in space.kinds.values()]

    def process(self, evidence: Evidence, about: int | str = 0) -> Process:
        """Of an objective, by its number; of the "excess"; or of the "failures", which sees all trials.

        Its scales are fitted every few trials.
        """

        def arguments(trials: Evidence) -> tuple[Array, list[int], Array]:
            seen = _abridged(trials)
            if about == "failures":
                return seen.rows, self._options, np.where(seen.sound, -1.0, _FAILURE)
            targets = seen.values[:, about] if isinstance(about, int) else seen.excess
            return seen.rows, self._options, np.array(targets)

        if about != "failures":
            evidence = evidence.only(evidence.sound)
        count = len(evidence.rows)
        interval = 1 << max(0, count.bit_length() - _REFIT_BITS)
        rows, _, values = arguments(evidence.only(slice(count - count % interval)))
        key = rows.tobytes() + values.tobytes()
        if about not in self._fits or self._fits[about][0] != key:
            self._fits[about] = key, fitted(rows, self._options, values, isinstance(about, int))
        return Process(*arguments(evidence), self._fits[about][1])

    def _near(self, parents: Array, count: int, weights: Array, random: np.random.Generator) -> Array:
        """Some hyperparameters of each take a step of a random scale, or are drawn anew."""
        rows = parents[random.integers(len(parents), size=count)]
        dim = rows.shape[1]
        anew = random.random(rows.shape)
        reach = (np.median(weights) / weights).clip(*_STEP_RATIOS) ** 0.5
        steps = np.exp(random.uniform(math.log(_SHORTEST), math.log(_LONGEST), (count, 1))) * reach
        grain = np.array([_INTEGER_STEP / kind._count for kind in self._space.kinds.values()])
        moved = (rows + np.maximum(steps, grain) * random.standard_normal(rows.shape)).clip(0, 1)
        sparse = _CHANGES / (dim + 1)
        chance = np.where(grain > _COARSE_STEP, sparse, random.choice([1.0, sparse], (count, 1)))
        moved = np.where(random.random(rows.shape) < chance, np.where(self._options, anew, moved), rows)
        return np.where(np.isnan(rows), anew, moved)

    def propose(self, evidence: Evidence, pending: Array, count: int, random: np.random.Generator) -> Array:
        """Up to so many rows that are neither finished nor pending."""
        taken = _marks(np.concatenate((evidence.rows, pending)))
        dim = len(self._options)

        def unseen(shares: Array) -> Array:
            nonlocal taken
            rows = self._space.snapped(shares)
            marks, first = np.unique(_marks(rows), return_index=True)
            kept = first[~np.isin(marks, taken)]
            taken = np.append(taken, marks)
            return np.asarray(rows[np.sort(kept)])

        anywhere = unseen(random.random((_CANDIDATES // 2 + 4 * max(0, count - _USUAL_BATCH), dim)))
        sound = evidence.sound
        if len(np.unique(evidence.values[sound], axis=0)) < (2 if evidence.excess is None else 1):
            return anywhere[:count]
        models = [self.process(evidence, k) for k in range(evidence.values.shape[1])]
        seen = _abridged(evidence.only(sound))
        hazards = {"excess": seen.excess is not None, "failures": not sound.all()}
        limits = [self.process(evidence, name) for name, present in hazards.items() if present]
        met = np.full(len(seen.rows), True) if seen.excess is None else seen.excess <= 0
        gain = gain_over(models, met, random)

        def assessed(rows: Array) -> _Candidates:
            points, means, factors = (
                torch.stack(each, 1) for each in zip(*(model.at(rows) for model in models), strict=True)
            )
            chances = means.new_zeros(len(rows))
            for limit in limits:
                _, excess, explained = limit.at(rows)
                deviations = _deviations([limit], 1 - explained.square().sum(1, keepdim=True))
                chances += torch.special.log_ndtr(-excess / deviations[:, 0])
            scores = gain.logarithm(means, _deviations(models, 1 - factors.square().sum(2))) + chances
            return _Candidates(torch.from_numpy(rows), points, means, factors, chances, coarse(scores))

        on_front = (levels(seen.values) == 0).sum() if len(models) > 1 else 0
        leaders = seen.rows[_ranking(seen)[: max(_PARENTS, on_front)]]
        weights = np.max([each.scales.weights for each in models], 0)
        nearby = unseen(self._near(leaders, _CANDIDATES, weights, random))
        pools = [assessed(np.concatenate((anywhere, nearby)))]
        for _ in range(_ROUNDS if len(pools[0].rows) else 0):
            rows = torch.cat([each.rows for each in pools])
            scores = torch.cat([each.scores for each in pools])
            parents = rows[scores.topk(min(_PARENTS, len(rows))).indices].numpy()
            pools.append(assessed(unseen(self._near(parents, _PER_ROUND, weights, random))))
        pending = pending[-_MOST_TRIALS:]
        pool = _Candidates._make(map(torch.cat, zip(assessed(pending), *pools, strict=True)))
        return np.asarray(pool.rows.numpy()[_batch(models, pool, gain, len(pending), count)])


def _deviations(models: Sequence[Process], variances: Tensor) -> Tensor:
    return (
        variances.clamp(min=_LEAST_VARIANCE)
        .sqrt_()
        .mul_(variances.new_tensor([each.spread for each in models]))
    )


def _batch(models: Sequence[Process], pool: _Candidates, gain: Gain, pending: int, count: int) -> list[int]:
    """The pool starts with the pending trials. They and each pick are believed to turn out as expected.

    The belief has no noise, or the picks would crowd together.
    """
    variances = 1 - pool.factors.square().sum(2)
    size = min(pending + count, len(pool.rows))
    picks = list[int]()
    room = min(size, 2 * _MOST_TRIALS)
    beliefs = variances.new_zeros(len(models), room, len(variances))
    while len(picks) < size:
        pick = known = len(picks)
        if known >= pending:
            scores = gain.logarithm(pool.means, _deviations(models, variances)) + pool.chances
            scores = scores.nan_to_num(-1e300)  # still above those that are picked
            scores[picks] = -math.inf
            if known == room:  # a batch this large takes the rest as they come
                return [*picks[pending:], *coarse(scores).topk(size - known).indices.tolist()]
            pick = int(coarse(scores).argmax())
        picks.append(pick)
        if len(picks) < size and known < room:
            for k, believed in enumerate(beliefs):
                # One more row of the posterior covariance's Cholesky factor.
                points = pool.points[:, k]
                factors = pool.factors[:, k]
                shared = Process.kernel(points[pick, None], points)[0] - factors @ factors[pick]
                shared -= believed[:known, pick] @ believed[:known]
                believed[known] = shared / math.sqrt(max(float(variances[pick, k]), 0) + _BELIEVED_NOISE)
                variances[:, k] -= believed[known].square()
            if pool.chances[pick] > -math.log(2):
                gain.believe(pool.means[pick].numpy())
    return picks[pending:]
