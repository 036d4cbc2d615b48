"""Proposes the trials from which a model of the results so far expects the most improvement.

The score is the logarithm of the expected improvement (Jones, Schonlau and Welch, 1998), plus that of the
chance to succeed and to meet the constraints. It is maximised by a few rounds of random local search.
A batch is filled by the kriging believer (Ginsbourger, Le Riche and Carraro, 2010).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array
from .process import Process, Scales, coarse, fitted
from .space import SearchSpace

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

_SURE_GAIN = 20  # deviations, beyond which the expected improvement is the gap itself
_BELIEVED_NOISE = 1e-12  # of a pick, only so that one at a known point divides by no zero
_LEAST_VARIANCE = 1e-14  # of the prior's, which rounding may take below 0
_FAILURE = 8.0  # against −1 for a success, so that a search keeps to the sound side of an edge


class Evidence(NamedTuple):
    """Finished trials, in order."""

    rows: Array
    values: Array  # lower is better; NaN for a failure
    excess: Array | None = None  # of the worst constraint: at most 0 where all are met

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
    return np.lexsort((evidence.values, excess, np.isnan(evidence.values)))


def _abridged(evidence: Evidence) -> Evidence:
    """The best trials, the latest, and some from all ranks."""
    if (count := len(evidence.rows)) <= _MOST_TRIALS:
        return evidence
    order = _ranking(evidence)
    part = _MOST_TRIALS // 4
    spaced = np.linspace(2 * part, count - 1, part).astype(int)
    return evidence.only(np.unique([*order[: 2 * part], *order[spaced], *range(count - part, count)]))


def _log_improvement(gap: Tensor, spread: Tensor) -> Tensor:
    """The logarithm of the expected improvement, which does not underflow far from the best."""
    z = (gap / spread).clamp_(-1e4, _SURE_GAIN)
    tail = (z * math.sqrt(math.pi / 2) * torch.special.erfcx(-z / math.sqrt(2))).log1p_() - z * z / 2
    return torch.where(z < _SURE_GAIN, tail + spread.log() - math.log(math.tau) / 2, gap.log())


def _marks(rows: Array) -> Array:
    """Equal for equal rows."""
    mix = np.random.default_rng(0).integers(2**62, size=rows.shape[1])
    return np.asarray((np.rint(np.nan_to_num(rows, nan=-1) * 2**36).astype(np.int64) * (2 * mix + 1)).sum(1))


class _Candidates(NamedTuple):
    """Candidates, with the model's view of each."""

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
        self._fits = dict[str, tuple[bytes, Scales]]()
        self._options = [len(getattr(kind, "options", ())) for kind in space.kinds.values()]

    def process(self, evidence: Evidence, about: str = "values") -> Process:
        """Of the "values" or the "excess" of the trials that did not fail, or of the "failures" of all.

        Its scales are fitted every few trials.
        """

        def arguments(trials: Evidence) -> tuple[Array, list[int], Array]:
            seen = _abridged(trials)
            signs = np.where(np.isnan(seen.values), _FAILURE, -1.0)
            return seen.rows, self._options, getattr(seen, about, signs)

        if about != "failures":
            evidence = evidence.only(np.isfinite(evidence.values))
        count = len(evidence.rows)
        interval = 1 << max(0, count.bit_length() - _REFIT_BITS)
        rows, _, values = arguments(evidence.only(slice(count - count % interval)))
        key = rows.tobytes() + values.tobytes()
        if about not in self._fits or self._fits[about][0] != key:
            self._fits[about] = key, fitted(rows, self._options, values, about == "values")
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
        sound = np.isfinite(evidence.values)
        if len(np.unique(evidence.values[sound])) < (2 if evidence.excess is None else 1):
            return anywhere[:count]
        model = self.process(evidence)
        seen = _abridged(evidence.only(sound))
        hazards = {"excess": seen.excess is not None, "failures": not sound.all()}
        limits = [self.process(evidence, name) for name, present in hazards.items() if present]
        met = np.full(len(seen.rows), True) if seen.excess is None else seen.excess <= 0
        best = float(model.at_trials[met].min() if met.any() else model.at_trials.max())

        def assessed(rows: Array) -> _Candidates:
            points, means, factors = model.at(rows)
            chances = torch.zeros_like(means)
            for limit in limits:
                _, excess, explained = limit.at(rows)
                chances += torch.special.log_ndtr(-excess / _deviation(limit, 1 - explained.square().sum(1)))
            scores = _log_improvement(best - means, _deviation(model, 1 - factors.square().sum(1))) + chances
            return _Candidates(torch.from_numpy(rows), points, means, factors, chances, coarse(scores))

        leaders = seen.rows[_ranking(seen)[:_PARENTS]]
        weights = model.scales.weights
        nearby = unseen(self._near(leaders, _CANDIDATES, weights, random))
        pools = [assessed(np.concatenate((anywhere, nearby)))]
        for _ in range(_ROUNDS if len(pools[0].rows) else 0):
            rows = torch.cat([each.rows for each in pools])
            scores = torch.cat([each.scores for each in pools])
            parents = rows[scores.topk(min(_PARENTS, len(rows))).indices].numpy()
            pools.append(assessed(unseen(self._near(parents, _PER_ROUND, weights, random))))
        pending = pending[-_MOST_TRIALS:]
        pool = _Candidates._make(map(torch.cat, zip(assessed(pending), *pools, strict=True)))
        return np.asarray(pool.rows.numpy()[_batch(model, pool, best, len(pending), count)])


def _deviation(model: Process, variances: Tensor) -> Tensor:
    return variances.clamp(min=_LEAST_VARIANCE).sqrt_().mul_(model.spread)


def _batch(model: Process, pool: _Candidates, best: float, pending: int, count: int) -> list[int]:
    """The pool starts with the pending trials. They and each pick are believed to turn out as expected.

    The belief has no noise, or the picks would crowd together.
    """
    variances = 1 - pool.factors.square().sum(1)
    size = min(pending + count, len(pool.rows))
    picks = list[int]()
    believed = variances.new_zeros(min(size, 2 * _MOST_TRIALS), len(variances))
    while len(picks) < size:
        pick = known = len(picks)
        if known >= pending:
            scores = _log_improvement(best - pool.means, _deviation(model, variances)) + pool.chances
            scores = scores.nan_to_num(-1e300)  # still above those that are picked
            scores[picks] = -math.inf
            if known == len(believed):  # a batch this large takes the rest as they come
                return [*picks[pending:], *coarse(scores).topk(size - known).indices.tolist()]
            pick = int(coarse(scores).argmax())
        picks.append(pick)
        if len(picks) < size and known < len(believed):
            # One more row of the posterior covariance's Cholesky factor.
            shared = model.kernel(pool.points[pick, None], pool.points)[0] - pool.factors @ pool.factors[pick]
            shared -= believed[:known, pick] @ believed[:known]
            believed[known] = shared / math.sqrt(max(float(variances[pick]), 0) + _BELIEVED_NOISE)
            variances -= believed[known].square()
            best = min(best, float(pool.means[pick])) if pool.chances[pick] > -math.log(2) else best
    return picks[pending:]
