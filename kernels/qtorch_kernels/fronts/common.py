"""What both algorithms do: start, take in their trials, keep the log, and give their front."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..algorithms.evolution import count_at, scatter
from ..algorithms.ranking import list_flagged, move
from ..drivers import Evaluate
from ..lanes import (
    Ints,
    Layout,
    Reals,
    Tile,
    barrier,
    cast,
    column,
    device_function,
    lane,
    lanes,
    leader,
    minimum,
    section,
    threads,
    uniform,
    upto,
    where,
    write_block,
)
from ..quaternion import down, load
from ..records import Routine, Run, Shape
from ..scores import best_in_tile, best_of, first_as_good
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


@device_function
def _thinned(run: Run, kept: int) -> int:
    state = run.state
    first = log_start(state)
    spread.choose(state, frame_of(state, True), first, state.logged, kept, False)
    count = 0
    for k in upto(state.logged):
        stays = uniform(state.values[first + k] != spread.UNCHOSEN)
        barrier()  # the leader may write this value next
        if stays:
            move(run, state.objectives, first + k, first + count)
            count += 1
    barrier()
    return count


@device_function
def _write_down(run: Run, k: int, position: int) -> None:
    """A trial, as the objective saw it."""
    state = run.state
    for block in threads(len(run.box.low) >> 2):
        write_block(state.members, block, position, down(run.terms.points, block, k))
    if leader():
        state.violations[position] = run.scores.violations[k]
        for j in upto(len(state.objectives)):
            state.objectives[j, position] = state.objectives[j, state.size + k]


@device_function
def _keep_least_infeasible(run: Run) -> None:
    """It lies at the log's start, until there is a feasible point."""
    position = log_start(run.state)
    best = best_in_tile(best_of(run.scores, run.quota.size))
    known = run.state.violations[position]
    is_better = uniform(best.violation < where(known > 0.0, known, math.inf))
    barrier()
    if is_better:
        _write_down(run, first_as_good(run.scores, run.quota.size, best), position)


@device_function
def keep_log(run: Run, settings: Any) -> int:
    """Add the trials that were `admitted`. Returns how many the log holds."""
    state = run.state
    logged = state.logged
    if logged + run.quota.size > count_at(settings.log_size, run.row):
        logged = _thinned(run, count_at(settings.kept, run.row))
    for place in upto(list_flagged(state.admitted, run.quota.size, state.ranks)):
        _write_down(run, count_at(state.ranks, place), log_start(state) + logged)
        logged += 1
    if logged == 0:
        _keep_least_infeasible(run)
    return logged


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
