"""Rank tests of several treatments over the same blocks (Demšar, 2006). Lower scores are better."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..engine.space import Array

_ROUNDINGS = 8  # by which two differences, of four rounded scores, may disagree
_MOST_TIED_SHARE = 1e-3  # of a difference, so that those which are all rounding keep their order


def holm(pvalues: Array) -> Array:
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def tied(values: Array, tolerances: Array) -> Array:
    """Along the first axis, a value within its tolerance of the next lower one becomes the same."""
    order = np.argsort(values, axis=0)
    ordered, tolerances = (np.take_along_axis(each, order, 0) for each in (values, tolerances))
    with np.errstate(invalid="ignore"):
        joins = (np.diff(ordered, axis=0, prepend=np.nan) <= tolerances) & np.isfinite(ordered)
    positions = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    firsts = np.maximum.accumulate(np.where(joins, 0, positions), axis=0)
    found = np.empty_like(values)
    np.put_along_axis(found, order, np.take_along_axis(ordered, firsts, 0), 0)
    return found


def signed_rank_pvalue(a: Array, b: Array, epsilon: float = 2.0**-52) -> float:
    """Differences that are equal but for rounding tie, so that the units do not matter."""
    a, b = a[a != b].astype(float), b[a != b].astype(float)  # also keeps ∞ − ∞ out
    if not len(a):
        return 1.0
    rounding = _ROUNDINGS * epsilon * np.maximum(abs(a), abs(b))
    sizes = tied(abs(a - b), np.minimum(rounding, _MOST_TIED_SHARE * abs(a - b)))
    return float(stats.wilcoxon(np.sign(a - b) * sizes).pvalue)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`scores` has a row for each block and a column for each treatment. Ties share their mean rank."""

    scores: pd.DataFrame
    alpha: float
    _epsilon: float = field(default=2.0**-52, repr=False)

    @cached_property
    def _ranked(self) -> Array:
        return np.asarray(stats.rankdata(self.scores.to_numpy(), axis=1))

    @cached_property
    def ranks(self) -> pd.Series:
        """Mean ranks, best first."""
        return (
            pd.Series(self._ranked.mean(0), self.scores.columns, name="rank")
            .sort_index()
            .sort_values(kind="stable")
        )

    @cached_property
    def pvalue(self) -> float:
        """Of Friedman's test, corrected for ties."""
        ranked = self._ranked
        if (ranked == ranked[:, :1]).all():
            return 1.0
        if ranked.shape[1] == 2:  # SciPy wants three; with two, Friedman's statistic is that of the wins
            return float(stats.chisquare([(ranked[:, 0] == rank).sum() for rank in (1, 2)]).pvalue)
        return float(stats.friedmanchisquare(*ranked.T).pvalue)

    @property
    def _spread(self) -> float:
        """The standard deviation of a difference of mean ranks."""
        blocks, count = self.scores.shape
        return math.sqrt(count * (count + 1) / (6 * blocks))

    @cached_property
    def critical_difference(self) -> float:
        """Nemenyi's, for all pairs."""
        return (
            float(stats.studentized_range.isf(self.alpha, len(self.ranks), np.inf))
            / math.sqrt(2)
            * self._spread
        )

    @property
    def control_difference(self) -> float:
        """Bonferroni and Dunn's critical difference, for each treatment against one control."""
        return float(stats.norm.isf(self.alpha / (2 * (len(self.ranks) - 1)))) * self._spread

    def _pairwise(self, pvalues: Array) -> pd.DataFrame:
        matrix = np.ones((len(self.ranks),) * 2)
        rows, columns = np.triu_indices(len(self.ranks), 1)
        matrix[rows, columns] = matrix[columns, rows] = pvalues
        return pd.DataFrame(matrix, self.ranks.index, self.ranks.index)

    @cached_property
    def nemenyi(self) -> pd.DataFrame:
        """The p-value of each pair."""
        gaps = np.array([b - a for a, b in itertools.combinations(self.ranks, 2)])
        return self._pairwise(
            stats.studentized_range.sf(gaps / self._spread * math.sqrt(2), len(self.ranks), np.inf)
        )

    @cached_property
    def wilcoxon(self) -> pd.DataFrame:
        """The signed-rank p-value of each pair, with Holm's correction.

        Blocks where a pair ties are dropped.
        """
        pairs = itertools.combinations((self.scores[name].to_numpy() for name in self.ranks.index), 2)
        return self._pairwise(holm(np.array([signed_rank_pvalue(a, b, self._epsilon) for a, b in pairs])))
