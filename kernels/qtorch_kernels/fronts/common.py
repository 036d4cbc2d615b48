"""What both algorithms do: start, take in their trials, and give their front."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..algorithms.evolution import count_at, scatter
from ..drivers import Evaluate
from ..lanes import (
    Ints,
    Layout,
    Reals,
    Tile,
    cast,
    column,
    device_function,
    lane,
    lanes,
    leader,
    minimum,
    section,
    upto,
    where,
    write_block,
)
from ..quaternion import load
from ..records import Routine, Run, Shape
from . import spread
from .state import fields_of, frame_of, log_start


@device_function
def is_starting(run: Run, settings: Any) -> bool:
    return run.stream.generation * run.quota.batch < max(count_at(settings.start_count, run.row), 1)


@device_function
def start(run: Run, settings: Any) -> None:
    """The user's points, a batch at a time, and uniform ones where there are none."""
    scatter(run)
    count = count_at(settings.start_count, run.row)
    width = len(run.box.low)
    starts = section(settings.starts, run.row * count * width, count * width)
    for tile in lanes(run.span[0], run.span[1] if count else 0):
        number = lane(tile) + run.stream.generation * run.quota.batch
        first = minimum(number, count - 1) * width
        is_given = (number < count) & (starts[first] == starts[first])
        for d in upto(width):
            run.trial[d, tile] = where(is_given, starts[first + d], run.trial[d, tile])


@device_function
def take_in(run: Run, settings: Any, tile: Tile) -> None:
    """Put trials behind the population. There are no objectives if the function was spared them all."""
    state = run.state
    at = tile + state.size
    maximized = count_at(settings.maximized, run.row)
    violation = run.scores.violations[tile]
    state.violations[at] = violation
    for j in upto(len(state.objectives)):
        found = (
            run.scores.objectives[j, tile] if j < len(run.scores.objectives) else cast(math.nan, violation)
        )
        state.objectives[j, at] = -found if maximized >> j & 1 else found
    for block in upto(len(run.box.low) >> 2):
        write_block(state.members, block, at, load(column(run.trial, tile), block))


class Reading(NamedTuple):
    """Of each run's front. It changes only what the search works out anew."""

    states: Reals
    state_size: int
    shape: Shape
    size: int
    counts: Ints  # of the points that were chosen. The log's part of `order` lists them


SHARED = Layout(fields_of)  # with which each algorithm's state starts
_open_shared = SHARED.open


def _build(evaluate: Evaluate) -> Callable[..., None]:
    def read(reading: Reading, address: int, row: int) -> None:
        state = _open_shared(
            section(reading.states, row * reading.state_size, reading.state_size), reading.shape
        )
        count = spread.choose(
            state, frame_of(state, True), log_start(state), state.logged, reading.size, False
        )
        if leader():
            reading.counts[row] = count

    return read


READ_FRONT = Routine("front", Reading, _build)
