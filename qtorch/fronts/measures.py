"""Hypervolumes of fronts, and compromises on them. Less is better, and rows of NaN are no points."""

import warnings

import numpy as np

from ..engine.space import Array

_MARGIN = 0.1  # of the range, beyond the worst values
_TIE_WEIGHT = 1e-6  # of the sum, so that of two points with the same worst objective the better is taken
_EXACT_OBJECTIVES = 6  # at most. With more, the exact volume of 100 points can take minutes


def _ends(costs: Array) -> tuple[Array, Array]:
    """The best of each objective, and its range, or 1 where it has none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a run may have no point
        low = np.nan_to_num(np.nanmin(costs, -2, keepdims=True))
        span = np.nanmax(costs, -2, keepdims=True) - low
    return low, np.where(span > 0, span, 1.0)


def beyond(costs: Array) -> Array:
    """A reference point for points (n, M)."""
    low, span = _ends(costs)
    return (low + (1 + _MARGIN) * span)[0]


def hypervolume(costs: Array, reference: Array) -> float:
    import moocore

    costs = costs[(costs < reference).all(1)]
    if not len(costs):
        return 0.0
    if len(reference) <= _EXACT_OBJECTIVES:
        return float(moocore.hypervolume(costs, ref=reference))
    low = costs.min(0)
    share = moocore.hv_approx((costs - low) / (reference - low), ref=np.ones(len(reference)))
    return float(share * (reference - low).prod())


def compromise(costs: Array, weights: Array | None) -> Array:
    """Each run's position, among (runs, n, M).

    The knee has the least sum of scaled objectives. On a front that bulges away from the ideal, that is one
    of its ends, and then equal weights decide.
    """
    low, span = _ends(costs)
    scaled = (costs - low) / span
    total = scaled.sum(-1)
    shares = np.ones(costs.shape[-1]) if weights is None else weights / weights.sum(-1, keepdims=True)
    worst = (scaled * shares[..., None, :]).max(-1) + _TIE_WEIGHT * total
    balanced = np.nan_to_num(worst, nan=np.inf).argmin(1)
    if weights is not None:
        return balanced
    knee = np.nan_to_num(total, nan=np.inf).argmin(1)
    runs = np.arange(len(knee))
    bulges = total[runs, knee] < np.nan_to_num(np.where(scaled.min(-1) == 0, total, np.nan), nan=np.inf).min(
        1
    )
    return np.where(bulges, knee, balanced)
