"""Sorts members and drops the worst, for a state that has the tables `ranks` and `order`."""

import numpy as np

from ..lanes import (
    Index,
    Real,
    Reals,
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
    minimum,
    section,
    tally,
    threads,
    total,
    uniform,
    upto,
    write_block,
)
from ..quaternion import member
from ..records import Run
from ..scores import beats, standing
from .evolution import count_at


@device_function
def _counted(count: Index, other: Real, own: Real, with_equals: bool) -> Index:
    return tally(count, other <= own if with_equals else other < own)


@device_function
def count_below(values: Reals, first: int, end: int, own: Real, with_equals: bool) -> Index:
    """Four sums are kept, so that a CPU need not wait for each addition."""
    a = b = c = d = cast(0, np.int32)
    whole = end - ((end - first) & 3)
    for k in upto(first, whole, 4):
        a = _counted(a, values[k], own, with_equals)
        b = _counted(b, values[k + 1], own, with_equals)
        c = _counted(c, values[k + 2], own, with_equals)
        d = _counted(d, values[k + 3], own, with_equals)
    for k in upto(whole, end):
        a = _counted(a, values[k], own, with_equals)
    return a + b + c + d


@device_function
def rank_by_value(values: Reals, count: int, tile: Tile) -> Index:
    """Of equals the earlier goes first. Outside the tile that needs no look at the lanes."""
    own = values[tile]
    first = uniform(lowest(lane(tile)))
    end = min(uniform(highest(lane(tile))) + 1, count)
    rank = count_below(values, 0, first, own, True) + count_below(values, end, count, own, False)
    for k in upto(first, end):
        rank = tally(rank, (values[k] < own) | ((values[k] == own) & (lane(tile) > k)))
    return rank


@device_function
def _rank_by_standing(run: Run, first: int, count: int, tile: Tile) -> Index:
    own = standing(run.state, tile + first)
    rank = cast(0, np.int32)
    for k in upto(count):
        other = standing(run.state, first + k)
        rank += cast(beats(other, own) | (~beats(own, other) & (lane(tile) > k)), rank)
    return rank


@device_function
def sort_in(run: Run, first: int, known: int, count: int) -> None:
    """Fill both for so many members from `first`, of which the first `known` are ranked among themselves.

    A member counts those that beat it.
    """
    state = run.state
    values = section(state.values, first, len(state.values) - first)
    has_violations = False
    for tile in all_lanes(count):
        has_violations |= any_lane((state.violations[tile + first] != 0.0) & (lane(tile) < count))
    if known:
        known = 0 if has_violations else known
        for tile in lanes(0, known):
            rank = cast(state.ranks[tile + first], np.int32)
            rank += count_below(values, known, count, values[tile], False)
            state.ranks[tile + first] = cast(minimum(rank, count - 1), state.ranks)  # even if it was damaged
        barrier()
    for tile in lanes(known, count):
        if has_violations:
            rank = _rank_by_standing(run, first, count, tile)
        else:
            rank = rank_by_value(values, count, tile)
        state.ranks[tile + first] = cast(rank, state.ranks)
    barrier()
    for k in threads(count):
        state.order[first + count_at(state.ranks, first + k)] = first + k
    barrier()


@device_function
def sort(run: Run, first: int, count: int) -> None:
    sort_in(run, first, 0, count)


@device_function
def list_flagged(flags: Reals, count: int, positions: Reals) -> int:
    """Write where the flags are not 0, and return how many. A CPU could not foresee a branch for each."""
    found = 0
    for k in upto(count):
        if leader():
            positions[found] = k
        found += uniform(flags[k] != 0.0)
    barrier()
    return found


@device_function
def move(run: Run, traits: Rows, source: int, position: int) -> None:
    """With its column of `traits`. A thread always moves the same part, so loops need no barrier."""
    state = run.state
    for block in threads(len(run.box.low) >> 2):
        write_block(state.members, block, position, member(state.members, block, source))
    if leader():
        state.violations[position], state.values[position] = standing(state, source)
        for row in upto(len(traits)):
            traits[row, position] = traits[row, source]


@device_function
def keep_best(run: Run, traits: Rows, first: int, count: int, kept: int) -> None:
    """Shrink sorted members. Those who stay, but lie past its new end, take the places of those who leave.

    Past that end, `ranks` first lists the ranks of those who move, and `order` the places that are free. A
    CPU could not foresee a branch for each member.
    """
    state = run.state
    end = first + kept
    if count > kept:
        movers = 0
        for tile in all_lanes(count):
            is_mover = (state.ranks[tile + first] < kept) & (lane(tile) >= kept) & (lane(tile) < count)
            movers += uniform(total(cast(is_mover, np.int32)))
        barrier()
        listed = free = end
        for k in upto(end, first + count if leader() else 0):
            rank = state.ranks[k]
            state.ranks[listed] = rank
            listed += uniform(rank < kept)
            place = state.order[k]
            state.order[free] = place
            free += uniform(place < end)
        barrier()
        for k in upto(end, end + movers):
            move(
                run, traits, count_at(state.order, first + count_at(state.ranks, k)), count_at(state.order, k)
            )
        barrier()
        for k in threads(movers):
            state.order[first + count_at(state.ranks, end + k)] = state.order[end + k]
            state.ranks[count_at(state.order, end + k)] = state.ranks[end + k]
