"""Keeps a run's log of the points that may be on its front.

It takes every feasible trial that nothing in the population dominates. Each time it has doubled it is
*tidied*, which drops only dominated points. When it is full it is *thinned*, which keeps a good spread.
"""

import math
from typing import Any

from ..algorithms.evolution import count_at
from ..algorithms.ranking import list_flagged, move
from ..lanes import (
    barrier,
    cast,
    device_function,
    lanes,
    leader,
    needed,
    section,
    threads,
    uniform,
    upto,
    where,
    write_block,
)
from ..quaternion import down
from ..records import Run
from ..scores import best_in_tile, best_of, first_as_good
from . import spread
from .state import dominates, frame_of, log_start

_LEAST_TIDIED = 512  # points. A shorter log is not worth the time


@device_function
def _close_up(run: Run) -> int:
    """Keep the points whose `worth` is not 0, in their order. Returns how many they are."""
    state = run.state
    first = log_start(state)
    positions = section(state.order, first, state.logged)
    barrier()
    count = list_flagged(section(state.worth, first, state.logged), state.logged, positions)
    for place in upto(count):
        move(run, state.objectives, first + count_at(positions, place), first + place)
    barrier()
    return count


@device_function
def _flag_undominated(run: Run) -> None:
    """By the population."""
    state = run.state
    for tile in lanes(0, state.logged):
        at = tile + log_start(state)
        stays = state.violations[at] == 0.0
        for k in upto(state.size):
            if not needed(stays):
                break
            stays &= ~(dominates(state.objectives, k, at) & (state.violations[k] == 0.0))
        state.worth[at] = cast(stays, state.worth)


@device_function
def _flag_best_spread(run: Run, kept: int) -> None:
    state = run.state
    spread.choose(state, frame_of(state, True), log_start(state), state.logged, kept, False)
    for tile in lanes(0, state.logged):
        at = tile + log_start(state)
        state.worth[at] = cast(state.values[at] != spread.UNCHOSEN, state.worth)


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
def keep(run: Run, settings: Any) -> None:
    """Add the trials that were `admitted`."""
    state = run.state
    logged = state.logged
    tidied = state.tidied
    is_full = logged + run.quota.size > count_at(settings.log_size, run.row)
    if is_full or logged >= max(2 * tidied, _LEAST_TIDIED):
        if is_full:
            _flag_best_spread(run, count_at(settings.kept, run.row))
        else:
            _flag_undominated(run)
        logged = tidied = _close_up(run)
    for place in upto(list_flagged(state.admitted, run.quota.size, state.ranks)):
        _write_down(run, count_at(state.ranks, place), log_start(state) + logged)
        logged += 1
    if logged == 0:
        _keep_least_infeasible(run)
    if leader():
        state.logged = logged
        state.tidied = tidied
    barrier()
