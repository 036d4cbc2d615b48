"""Chooses points one after the other, each for the hypervolume that it adds to those before it.

Each candidate keeps one box of what it would add. That starts as the box up to the reference point, and each
chosen point cuts it along the axis that leaves most of it. With two objectives this is the exact greedy
choice (Guerreiro, Fonseca and Paquete, 2016), and with more a lower bound. Any first few of the chosen are
themselves well spread. When no box is left, the dominated follow, the least deeply dominated first.
"""

import math

import numpy as np

from ..lanes import (
    STRIDE_UNIT,
    Index,
    Mask,
    Opened,
    Real,
    Rows,
    Tile,
    all_lanes,
    any_lane,
    barrier,
    cast,
    device_function,
    highest,
    lane,
    lanes,
    leader,
    lowest,
    maximum,
    minimum,
    needed,
    tiniest,
    uniform,
    upto,
    where,
)
from .state import Frame

UNCHOSEN = 2.0**24  # as a member's value. That of a chosen one is its turn
_NOWHERE = 2**30
_MARGIN = 0.1  # of the front's extent, by which the reference point lies beyond its nadir
_LEAST_SIDE = 1e-3  # of the extent, for the box of a point that lies beyond the reference
# A point may be the best in one objective by a hair, and very poor in the others. These weights on what a
# corner of the front does not seek keep such a point from stretching the frame.
_END_WEIGHT = 0.002
_AXIS_WEIGHT = 0.25
# Outliers skew the first scales, and an axis's corner may then come out on another axis. Its own objective
# would seem to have no extent. So its weight is lowered by this factor and it is sought again.
_AXIS_RETREAT = 0.25
_AXIS_TRIES = 2  # more would let the outliers in
_ROUNDS = 3  # of finding corners by the last round's scales. Two objectives need one fewer
_DEPTH_WEIGHT = 0.1  # a point is dominated as deeply as its least gap, plus this share of all its gaps
_TWIN = -2.0  # the worth of a point that equals a chosen one. Dominated ones have a worth in (−1, 0]
_OUT = -3.0


@device_function
def _is_candidate(state: Opened, first: int, count: int, tile: Tile) -> Mask:
    return (state.violations[tile + first] == 0.0) & (lane(tile) < count)


@device_function
def _first_lowest(least: Real, position: Index) -> int:
    """Of each lane's lowest, and where it was."""
    return uniform(lowest(where(least == lowest(least), position, _NOWHERE)))


@device_function
def _corner(state: Opened, frame: Frame, first: int, count: int, axis: int, own: Real, others: float) -> int:
    """The position of the least weighted sum, where one objective has a weight of its own."""
    objectives = state.objectives
    least = cast(math.inf, state.worth)
    position = cast(0, np.int32)
    for tile in all_lanes(count):
        total = cast(0.0, least)
        for j in upto(len(objectives)):
            weight = where(j == axis, cast(own, least), others) / frame.extent[j]
            total += weight * (objectives[j, tile + first] - frame.ideal[j])
        is_lower = _is_candidate(state, first, count, tile) & (total < least)
        least = where(is_lower, total, least)
        position = where(is_lower, lane(tile), position)
    return first + _first_lowest(least, position)


@device_function
def end_of(state: Opened, frame: Frame, count: int, axis: int) -> int:
    """The position of the best in one objective."""
    return _corner(state, frame, 0, count, axis, 1.0, _END_WEIGHT)


@device_function
def _axis_corner(state: Opened, frame: Frame, first: int, count: int, axis: int) -> int:
    """The position of a point that is good in all objectives but one. With two, that is simply an end."""
    objectives = state.objectives
    own = cast(_AXIS_WEIGHT, state.worth)
    corner = first
    for _ in upto(_AXIS_TRIES if len(objectives) > 2 else 1):
        corner = _corner(state, frame, first, count, axis, own, 1.0)
        furthest = cast(0.0, own)
        for j in upto(len(objectives)):
            furthest = maximum((objectives[j, corner] - frame.ideal[j]) / frame.extent[j], furthest)
        if uniform((objectives[axis, corner] - frame.ideal[axis]) / frame.extent[axis] >= furthest):
            break
        own *= _AXIS_RETREAT
    return corner


@device_function
def _measure(state: Opened, frame: Frame, first: int, count: int) -> None:
    """Find the frame of the feasible ones. The nadir is that of the front's corners."""
    objectives = state.objectives
    for j in upto(len(objectives)):
        low = cast(math.inf, state.worth)
        high = -low
        for tile in all_lanes(count):
            is_candidate = _is_candidate(state, first, count, tile)
            low = where(is_candidate, minimum(objectives[j, tile + first], low), low)
            high = where(is_candidate, maximum(objectives[j, tile + first], high), high)
        low, high = lowest(low), highest(high)
        if leader():
            frame.ideal[j] = low
            frame.extent[j] = where(high - low > tiniest(low), high - low, 1.0)
    barrier()
    for _ in upto(_ROUNDS if len(objectives) > 2 else _ROUNDS - 1):
        for j in upto(len(objectives)):
            if leader():
                state.sides[j, first] = 0.0
        for k in upto(2 * len(objectives)):
            if k & 1:
                corner = _axis_corner(state, frame, first, count, k >> 1)
            else:
                corner = _corner(state, frame, first, count, k >> 1, 1.0, _END_WEIGHT)
            for j in upto(len(objectives) if leader() else 0):
                state.sides[j, first] = maximum(objectives[j, corner] - frame.ideal[j], state.sides[j, first])
        barrier()
        for j in upto(len(objectives) if leader() else 0):
            found = state.sides[j, first]
            frame.extent[j] = where(found > tiniest(found), found, frame.extent[j])
        barrier()


@device_function
def _open_boxes(state: Opened, frame: Frame, first: int, count: int) -> None:
    """`sides` holds their reciprocals, and `worth` their volumes."""
    objectives = state.objectives
    for tile in lanes(0, count):
        at = tile + first
        volume = cast(1.0, state.worth)
        for j in upto(len(objectives)):
            side = maximum(
                1.0 + _MARGIN - (objectives[j, at] - frame.ideal[j]) / frame.extent[j], _LEAST_SIDE
            )
            state.sides[j, at] = 1.0 / (side * frame.extent[j])
            volume *= side
        state.worth[at] = where(_is_candidate(state, first, count, tile), volume, _OUT)
        state.values[at] = UNCHOSEN
    barrier()


@device_function
def _has_boxes(state: Opened, first: int) -> bool:
    """Among the next tiles. A log is in the order of time, so its early part is soon all dominated."""
    found = False
    for tile in all_lanes(STRIDE_UNIT):
        found |= any_lane(state.worth[tile + first] > 0.0)
    return found


@device_function
def _worthiest(state: Opened, first: int, count: int) -> int:
    least = cast(math.inf, state.worth)
    position = cast(0, np.int32)
    for tile in all_lanes(count):
        loss = -state.worth[tile + first]
        position = where(loss < least, lane(tile), position)
        least = minimum(loss, least)
    return first + _first_lowest(least, position)


@device_function
def _undominated(state: Opened, objectives: Rows, first: int, count: int, chosen: int) -> int:
    """That point, or one which dominates it and is dominated by none."""
    while True:
        most = cast(0.0, state.worth)
        position = cast(chosen - first, np.int32)
        for tile in all_lanes(count):
            is_no_worse = state.worth[tile + first] > 0.0
            lead = cast(0.0, most)
            for j in upto(len(objectives)):
                is_no_worse &= objectives[j, tile + first] <= objectives[j, chosen]
                lead += objectives[j, chosen] - objectives[j, tile + first]
            position = where(is_no_worse & (lead > most), lane(tile), position)
            most = where(is_no_worse & (lead > most), lead, most)
        if uniform(highest(most) == 0.0):
            return chosen
        chosen = first + _first_lowest(-most, position)


@device_function
def _cut(state: Opened, frame: Frame, objectives: Rows, at: Tile, chosen: int, takes_dominated: bool) -> None:
    """What is left of a box is the largest share of any side that lies below the chosen point."""
    worth = state.worth[at]
    share = cast(-math.inf, worth)
    for j in upto(len(objectives)):
        share = maximum((objectives[j, chosen] - objectives[j, at]) * state.sides[j, at], share)
    if needed(((share < 1.0) & (worth > 0.0)) | ((share <= 0.0) & (worth > _TWIN))):
        is_cut = (share < 1.0) & (share > 0.0) & (worth > 0.0)
        waits = is_cut
        depth = cast(0.0, worth)
        slightest = cast(math.inf, worth)
        for j in upto(len(objectives)):
            gap = objectives[j, chosen] - objectives[j, at]
            is_axis = waits & (gap * state.sides[j, at] == share)
            state.sides[j, at] = where(is_axis, 1.0 / gap, state.sides[j, at])
            waits &= ~is_axis
            if takes_dominated:
                depth -= gap / frame.extent[j]
                slightest = minimum(-gap / frame.extent[j], slightest)
        depth = where(depth > 0.0, slightest + _DEPTH_WEIGHT * depth, 0.0)
        beaten = (
            where(depth > 0.0, 1.0 / (1.0 + depth) - 1.0, _TWIN) if takes_dominated else cast(_OUT, worth)
        )
        worth = where(is_cut, maximum(worth * share, tiniest(worth)), worth)
        state.worth[at] = where(share <= 0.0, minimum(beaten, worth), worth)


@device_function
def choose(state: Opened, frame: Frame, first: int, count: int, wanted: int, takes_dominated: bool) -> int:
    """Among `count` members from `first`. Each one's value becomes its turn, and `order` lists them.

    Returns how many it found. Without `takes_dominated`, none of them is dominated by any of the others.
    """
    objectives = state.objectives
    _measure(state, frame, first, count)
    _open_boxes(state, frame, first, count)
    found = 0
    spent = 0  # so many from `first` are out for good
    while found < min(wanted, count):
        while spent + STRIDE_UNIT < count and not (takes_dominated or _has_boxes(state, first + spent)):
            spent += STRIDE_UNIT
        chosen = _worthiest(state, first + spent, count - spent)
        worth = state.worth[chosen]
        if uniform(worth == _OUT):
            break
        if not takes_dominated:
            chosen = _undominated(state, objectives, first + spent, count - spent, chosen)
        barrier()
        if leader():
            state.worth[chosen] = _OUT
            state.values[chosen] = found
            state.order[first + found] = chosen
        barrier()
        for tile in lanes(0, count - spent):
            _cut(state, frame, objectives, tile + (first + spent), chosen, takes_dominated)
        barrier()
        found += 1
    barrier()
    return found
