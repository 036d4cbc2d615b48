"""Gives an early turn to the best member of each niche, even if it is dominated.

Otherwise a stretch of the front that is dominated at first would lose all its members for good. A niche is a
*sector* of the directions from the ideal point, or a *shell* beyond the front's end in one objective, through
which a search can cross a gap to a further piece. With over two objectives, shells cost more than they gain.
"""

import math
from typing import NamedTuple

from ..elementary import exp, log_normal
from ..lanes import (
    Opened,
    Real,
    Reals,
    Tile,
    barrier,
    cast,
    device_function,
    floor,
    lanes,
    leader,
    maximum,
    minimum,
    uniform,
    upto,
    where,
)
from ..scores import best_in_tile, best_of, first_as_good
from .state import frame_of

_SECTORS = 6.3  # about so many in all
_SHELLS = 6.0  # for each objective
_SHELL_GROWTH = 0.1  # the logarithm of a shell's outer radius over its inner one
# The turn that a niche's best member has at the latest, as a share of the population.
_SECTOR_TURN = 0.14
_SHELL_TURN = 0.15
_NO_NICHE = math.inf


class _ByNiche(NamedTuple):
    """As scores, which are ordered by the first and then by the second."""

    violations: Reals  # each member's niche
    values: Reals  # its cost there


@device_function
def _scaled(state: Opened, j: int, tile: Tile) -> Real:
    frame = frame_of(state, False)
    return (state.objectives[j, tile] - frame.ideal[j]) / frame.extent[j]


@device_function
def _sector(state: Opened, tile: Tile) -> tuple[Real, Real]:
    """Its digits are the divisions that the direction lies in. The best is the nearest to the ideal."""
    count = len(state.objectives)
    divisions = exp(log_normal(cast(_SECTORS, state.worth)) / (count - 1))
    length = cast(0.0, state.worth)
    for j in upto(count):
        length += _scaled(state, j, tile)
    sector = cast(0.0, length)
    for j in upto(count):
        sector = sector * floor(divisions + 1.0) + floor(divisions * _scaled(state, j, tile) / length)
    return sector, length


@device_function
def _shell(state: Opened, tile: Tile) -> tuple[Real, Real]:
    """In the objective in which a member is furthest out. The best has the least sum of the others."""
    length = furthest = axis = cast(0.0, state.worth)
    for j in upto(len(state.objectives)):
        own = _scaled(state, j, tile)
        length += own
        axis = where(own > furthest, j, axis)
        furthest = maximum(own, furthest)
    shell = floor(log_normal(maximum(furthest, 1.0)) / _SHELL_GROWTH)
    is_within = (shell >= 1.0) & (shell <= _SHELLS)
    return where(is_within, axis * _SHELLS + shell, _NO_NICHE), length - furthest


@device_function
def _promote_best(state: Opened, count: int, by_niche: _ByNiche, latest: Real) -> None:
    """A niche at a time, since they are few. Its members are then in none."""
    niches = by_niche.violations
    while True:
        best = best_in_tile(best_of(by_niche, count))
        if uniform(best.violation == _NO_NICHE):
            break
        position = first_as_good(by_niche, count, best)
        barrier()
        for tile in lanes(0, count):
            niches[tile] = where(niches[tile] == best.violation, _NO_NICHE, niches[tile])
        if leader():
            state.values[position] = minimum(state.values[position], latest)
        barrier()


@device_function
def promote(state: Opened, count: int, kept: int) -> None:
    """After `spread.choose`, whose tables it reuses."""
    niches = state.sides[0]
    costs = state.worth
    for kind in upto(2 if len(state.objectives) == 2 else 1):
        for tile in lanes(0, count):
            niche, cost = _shell(state, tile) if kind else _sector(state, tile)
            is_in_one = (state.violations[tile] == 0.0) & (niche >= 0.0) & (cost < math.inf)
            niches[tile] = where(is_in_one, niche, _NO_NICHE)
            costs[tile] = cost
        barrier()
        latest = cast(_SHELL_TURN if kind else _SECTOR_TURN, costs) * kept
        _promote_best(state, count, _ByNiche(niches, costs), latest)
        barrier()
