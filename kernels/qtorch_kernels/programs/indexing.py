"""Turns lists of positions into formulas of the counters of nested loops.

The positions of a strided view are a sum of counters times strides. What is left over, as in a list of
pairs, is looked up in a table.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .program import Ids


def _runs(positions: Ids) -> list[int]:
    """The lengths of ever longer stretches that recur with a shift. The first has equal steps."""
    runs = []
    length = 1
    while len(positions) > 1:
        steps = np.diff(positions)
        uneven = np.flatnonzero(steps != steps[0])
        run = int(uneven[0]) + 1 if uneven.size else len(positions)
        if len(positions) % run or (np.diff(positions.reshape(-1, run)) != steps[0]).any():
            break
        length *= run
        runs.append(length)
        positions = positions[::run]
    return runs


def nest_for(length: int, lists: Iterable[Ids]) -> tuple[int, ...]:
    """The counts of nested loops over so many entries, outermost first. Earlier lists have the first say."""
    cuts = {1, length}
    for positions in lists:
        runs = _runs(positions)
        if all(run % cut == 0 or cut % run == 0 for run in runs for cut in cuts):
            cuts.update(runs)
    return tuple(outer // inner for outer, inner in itertools.pairwise(sorted(cuts, reverse=True)))


class Term(NamedTuple):
    """`stride` times a counter; or times the entry of a table that has an axis for each of some counters."""

    axes: tuple[int, ...]
    stride: int
    table: Ids | None = None


class Formula(NamedTuple):
    start: int
    terms: list[Term]

    @property
    def axes(self) -> list[int]:
        return [axis for term in self.terms for axis in term.axes]

    @property
    def is_strided(self) -> bool:
        return all(term.table is None for term in self.terms)


def _looked_up(axes: tuple[int, ...], offsets: Ids) -> Term:
    """Without their common factor, so that the x, y and z of some vectors share a table."""
    stride = int(np.gcd.reduce(offsets, None))
    return Term(axes, stride, offsets // stride)


def formula_for(positions: Ids) -> Formula:
    """`positions` has an axis for each counter."""
    start = int(positions.flat[0])
    rest = positions - start
    terms = []
    tangled = []
    for axis, count in enumerate(positions.shape):
        if count == 1:
            continue
        first = rest.take([0], axis)
        shifts = np.moveaxis(rest - first, axis, 0).reshape(count, -1)
        offsets = shifts[:, 0]
        if (shifts != offsets[:, None]).any():
            tangled.append(axis)
            continue
        rest = first
        if (offsets != offsets[1] * np.arange(count)).any():
            terms.append(_looked_up((axis,), offsets))
        elif offsets[1]:
            terms.append(Term((axis,), int(offsets[1])))
    if tangled:
        terms.append(_looked_up(tuple(tangled), rest.squeeze()))
    return Formula(start, terms)
