"""Gives an early turn to the best member of each niche, even if it is dominated.

Otherwise a stretch of the front that is dominated at first would lose all its members for good. A niche is a
*sector* of the directions from the ideal point, or a *shell* beyond the front's end in one objective, through
which a search can cross a gap to a further piece. With over two objectives, shells cost more than they gain.
"""

from ..elementary import exp, log_normal
from ..lanes import (
    Opened,
    Real,
    Tile,
    barrier,
    cast,
    device_function,
    floor,
    lane,
    lanes,
    maximum,
    minimum,
    upto,
    where,
)
from .state import frame_of

_SECTORS = 6.3  # about so many in all
_SHELLS = 6.0  # for each objective
_SHELL_GROWTH = 0.1  # the logarithm of a shell's outer radius over its inner one
# The turn that a niche's best member has at the latest, as a share of the population.
_SECTOR_TURN = 0.14
_SHELL_TURN = 0.15
_NO_NICHE = -1.0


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
def promote(state: Opened, count: int, kept: int) -> None:
    """After `spread.choose`, whose tables it reuses."""
    niches = state.sides[0]
    costs = state.worth
    for kind in upto(2 if len(state.objectives) == 2 else 1):
        for tile in lanes(0, count):
            niche, cost = _shell(state, tile) if kind else _sector(state, tile)
            niches[tile] = where(state.violations[tile] == 0.0, niche, _NO_NICHE)
            costs[tile] = cost
        barrier()
        for tile in lanes(0, count):
            is_best = niches[tile] > _NO_NICHE
            for k in upto(count):
                is_ahead = (costs[k] < costs[tile]) | ((costs[k] == costs[tile]) & (lane(tile) > k))
                is_best &= (niches[k] != niches[tile]) | ~is_ahead
            latest = cast(_SHELL_TURN if kind else _SECTOR_TURN, costs) * kept
            state.values[tile] = where(is_best, minimum(state.values[tile], latest), state.values[tile])
        barrier()
