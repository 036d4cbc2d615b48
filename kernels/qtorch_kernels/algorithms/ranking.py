"""Sorts members, for a state that has the tables `ranks` and `order`."""

import numpy as np

from ..lanes import (
    Index,
    Reals,
    Tile,
    all_lanes,
    any_lane,
    barrier,
    cast,
    device_function,
    highest,
    lane,
    lanes,
    lowest,
    section,
    threads,
    uniform,
    upto,
    where,
)
from ..records import Run
from ..scores import beats, standing
from .evolution import count_at


@device_function
def _rank_by_value(values: Reals, count: int, tile: Tile) -> Index:
    """Of equals the earlier goes first. Outside the tile that needs no look at the lanes."""
    own = values[tile]
    first = uniform(lowest(lane(tile)))
    end = min(uniform(highest(lane(tile))) + 1, count)
    rank = cast(0, np.int32)
    for k in upto(first):
        rank = where(values[k] <= own, rank + 1, rank)
    for k in upto(first, end):
        rank = where((values[k] < own) | ((values[k] == own) & (lane(tile) > k)), rank + 1, rank)
    for k in upto(end, count):
        rank = where(values[k] < own, rank + 1, rank)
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
def sort(run: Run, first: int, count: int) -> None:
    """Fill both for so many members from `first`. A member counts those that beat it."""
    state = run.state
    has_violations = False
    for tile in all_lanes(count):
        has_violations |= any_lane((state.violations[tile + first] != 0.0) & (lane(tile) < count))
    for tile in lanes(0, count):
        if has_violations:
            rank = _rank_by_standing(run, first, count, tile)
        else:
            rank = _rank_by_value(section(state.values, first, len(state.values) - first), count, tile)
        state.ranks[tile + first] = cast(rank, state.ranks)
    barrier()
    for k in threads(count):
        state.order[first + count_at(state.ranks, first + k)] = first + k
    barrier()
