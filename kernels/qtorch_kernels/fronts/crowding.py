"""NSGA-II's order of feasible members: by non-dominated front, and within one by crowding distance.

Members are sorted by each objective once, and their neighbours in a front then follow from one pass. Two
objectives need less, and have staircases.py.
"""

import math

import numpy as np

from ..algorithms.evolution import count_at
from ..algorithms.ranking import count_below
from ..lanes import (
    Fields,
    Opened,
    Tile,
    all_lanes,
    barrier,
    cast,
    device_function,
    lane,
    lanes,
    leader,
    maximum,
    needed,
    tiniest,
    total,
    uniform,
    upto,
    where,
)
from ..records import Shape
from . import staircases
from .state import dominates, pool_room

_INFEASIBLE = -1.0  # as the number of a front
_UNRANKED = -2.0
_NOBODY = -1.0  # as a neighbour


def fields_of(shape: Shape) -> Fields:
    """All are worked out anew in each generation. `firsts` and `lasts` have an entry for each front."""
    return dict.fromkeys(
        ("keys", "before", "after", "firsts", "lasts"), pool_room(shape.population, shape.stride)
    )


@device_function
def _sort_by(state: Opened, j: int, count: int) -> None:
    """Row j of `sides` lists the members by that objective. Equals stay as the next row has them."""
    for tile in lanes(0, count):
        is_feasible = (state.violations[tile] == 0.0) & (lane(tile) < count)
        state.keys[tile] = where(is_feasible, state.objectives[j, tile], math.inf)
        state.before[tile] = 0.0  # of each rank, the members that have been placed
    barrier()
    for tile in lanes(0, count):
        state.ranks[tile] = cast(count_below(state.keys, 0, count, state.keys[tile], False), state.ranks)
    barrier()
    for place in upto(count if leader() else 0):
        k = count_at(state.sides[j + 1], place) if j + 1 < len(state.objectives) else place
        smaller = count_at(state.ranks, k)
        state.sides[j, smaller + count_at(state.before, smaller)] = k
        state.before[smaller] += 1.0
    barrier()


@device_function
def _peel_into_fronts(state: Opened, count: int, wanted: int) -> None:
    """Until so many have a front. `order` lists those that have none."""
    front = ranked = 0
    while ranked < wanted:
        left = 0
        for k in upto(count):
            if leader():
                state.order[left] = k
            left += uniform(state.worth[k] == _UNRANKED)
        barrier()
        if left == 0:
            break
        for tile in lanes(0, count):
            is_free = state.worth[tile] == _UNRANKED
            if needed(is_free):
                for k in upto(left):
                    is_free &= ~dominates(state.objectives, count_at(state.order, k), tile)
                state.worth[tile] = where(is_free, front, state.worth[tile])
        barrier()
        found = cast(0, np.int32)
        for tile in all_lanes(count):
            found += cast(state.worth[tile] == front, found)
        ranked += max(uniform(total(found)), 1)
        front += 1


@device_function
def _link(state: Opened, j: int, count: int) -> None:
    """Each member's neighbours in its front by one objective, and each front's ends."""
    for tile in lanes(0, count):
        state.lasts[tile] = _NOBODY
        state.after[tile] = _NOBODY
    barrier()
    for place in upto(count if leader() else 0):
        k = count_at(state.sides[j], place)
        if uniform(state.worth[k] >= 0.0):
            front = count_at(state.worth, k)
            last = state.lasts[front]
            state.before[k] = last
            if uniform(last == _NOBODY):
                state.firsts[front] = k
            else:
                state.after[uniform(cast(last, np.int32))] = k
            state.lasts[front] = k
    barrier()


@device_function
def _add_crowding(state: Opened, j: int, tile: Tile) -> None:
    """The gap between a member's neighbours, over its front's range. It is infinite at the ends."""
    is_ranked = state.worth[tile] >= 0.0
    front = cast(maximum(state.worth[tile], 0.0), np.int32)
    values = state.objectives[j]
    is_inner = is_ranked & (state.before[tile] != _NOBODY) & (state.after[tile] != _NOBODY)
    least = values[cast(where(is_ranked, state.firsts[front], 0.0), np.int32)]
    most = values[cast(where(is_ranked, state.lasts[front], 0.0), np.int32)]
    lower = values[cast(where(is_inner, state.before[tile], 0.0), np.int32)]
    upper = values[cast(where(is_inner, state.after[tile], 0.0), np.int32)]
    gap = where(is_inner, (upper - lower) / maximum(most - least, tiniest(most)), math.inf)
    state.values[tile] += where(is_ranked & (most > least), gap, 0.0)


@device_function
def _peel(state: Opened, count: int, wanted: int) -> None:
    """Until so many have a front, as their `worth`, and a crowding distance, as their value."""
    objectives = len(state.objectives)
    for j in upto(objectives):
        _sort_by(state, objectives - 1 - j, count)
    _peel_into_fronts(state, count, wanted)
    for j in upto(objectives):
        _link(state, j, count)
        for tile in lanes(0, count):
            _add_crowding(state, j, tile)
        barrier()


@device_function
def rate(state: Opened, count: int, wanted: int) -> None:
    """`worth` becomes a member's front, and its value that plus a fraction that falls with the distance."""
    for tile in lanes(0, count):
        is_feasible = (state.violations[tile] == 0.0) & (lane(tile) < count)
        state.worth[tile] = where(is_feasible, _UNRANKED, cast(_INFEASIBLE, state.worth))
        state.values[tile] = 0.0
    if len(state.objectives) == 2:
        staircases.peel(state, count, wanted)
    else:
        _peel(state, count, wanted)
    for tile in lanes(0, count):
        front = where(state.worth[tile] == _UNRANKED, count, state.worth[tile])
        state.values[tile] = front + 0.5 / (1.0 + state.values[tile])
