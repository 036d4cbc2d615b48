"""NSGA-II's fronts and crowding distances where there are two objectives.

A front is then a staircase: as the first objective rises, the second falls. So one sort gives every front in
order, and a member has the same two neighbours in both objectives.

`order` lists the members that have no front yet, and `after` those of the front at hand.
"""

import math

import numpy as np

from ..algorithms.evolution import count_at
from ..algorithms.ranking import rank_by_value
from ..lanes import (
    Opened,
    all_lanes,
    barrier,
    cast,
    device_function,
    lane,
    lanes,
    leader,
    maximum,
    threads,
    tiniest,
    total,
    uniform,
    upto,
    where,
)


@device_function
def _sort_by_first(state: Opened, count: int) -> None:
    """The infeasible come last."""
    for tile in lanes(0, count):
        is_feasible = (state.violations[tile] == 0.0) & (lane(tile) < count)
        state.keys[tile] = where(is_feasible, state.objectives[0, tile], math.inf)
    barrier()
    for tile in lanes(0, count):
        state.ranks[tile] = cast(rank_by_value(state.keys, count, tile), state.ranks)
    barrier()
    for k in threads(count):
        state.order[count_at(state.ranks, k)] = k
    barrier()


@device_function
def _take_front(state: Opened, left: int) -> int:
    """Those whose second objective is the least so far, and their twins. Returns how many they are.

    Each is written to both lists and counted in one, since a CPU could not foresee a branch for each.
    """
    size = waiting = 0
    step = 0  # where in the front its last point starts, which has these objectives
    last_first = last_second = cast(math.inf, state.worth)
    for place in upto(left):
        member = state.order[place]
        k = count_at(state.order, place)
        first = state.objectives[0, k]
        second = state.objectives[1, k]
        is_lower = second < last_second
        is_level = first == last_first
        if uniform(is_lower & is_level):  # it dominates that point
            for beaten in upto(step, size):
                state.order[waiting] = state.after[beaten]
                waiting += 1
            size = step
        joins = uniform(is_lower | (is_level & (second == last_second)))
        step = size if uniform(is_lower) else step
        state.after[size] = member
        state.order[waiting] = member
        size += joins
        waiting += not joins
        last_first = where(is_lower, first, last_first)
        last_second = where(is_lower, second, last_second)
    return size


@device_function
def _crowd(state: Opened, front: int, size: int) -> None:
    """The gaps between a member's neighbours, over the front's ranges. At its ends they are infinite."""
    objectives = state.objectives
    head = count_at(state.after, 0)
    tail = count_at(state.after, size - 1)
    width = objectives[0, tail] - objectives[0, head]
    height = objectives[1, head] - objectives[1, tail]
    per_width = 1.0 / maximum(width, tiniest(width))
    per_height = 1.0 / maximum(height, tiniest(height))
    before = k = head
    for place in upto(1, size):
        after = count_at(state.after, place)
        across = objectives[0, after] - objectives[0, before]
        down = objectives[1, before] - objectives[1, after]
        state.values[k] = across * per_width + down * per_height
        state.worth[k] = front
        before = k
        k = after
    state.worth[tail] = front
    state.values[head] = state.values[tail] = where(width > 0.0, math.inf, cast(0.0, width))


@device_function
def peel(state: Opened, count: int, wanted: int) -> None:
    """Until so many have a front, as their `worth`, and a crowding distance, as their value."""
    _sort_by_first(state, count)
    feasible = 0
    for tile in all_lanes(count):
        feasible += uniform(total(cast(state.keys[tile] < math.inf, np.int32)))
    if leader():
        front = ranked = 0
        while ranked < min(wanted, feasible):
            size = _take_front(state, feasible - ranked)
            _crowd(state, front, size)
            ranked += size
            front += 1
    barrier()
