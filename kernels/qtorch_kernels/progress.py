"""Keeps each run's best point, its history, and the evaluations at which it reached each level."""

import math

import numpy as np

from .lanes import (
    Real,
    Reals,
    Rows,
    all_lanes,
    any_lane,
    cast,
    device_function,
    lane,
    leader,
    lowest,
    minimum,
    threads,
    uniform,
    where,
)
from .records import Job, Ledger, Run, Standing, beats, better

GRAIN = 64  # history keeps every generation below 2·GRAIN, then GRAIN of them for each doubling
_NOWHERE = 2**30


@device_function
def history_slot(generation: int) -> int:
    shift = 0
    while generation >> shift >= 2 * GRAIN:
        shift += 1
    return GRAIN * shift + (generation >> shift)


@device_function
def first_as_good(violations: Reals, values: Reals, count: int, bar: Standing) -> int:
    """The first position that `bar` does not beat."""
    found = cast(_NOWHERE, np.int32)
    for tile in all_lanes(count):
        good = ~beats(bar, Standing(violations[tile], values[tile]))
        found = where(good, minimum(found, lane(tile)), found)
    return uniform(lowest(found))


@device_function
def best_of(violations: Reals, values: Reals, count: int) -> Standing:
    """In each lane, the best standing that it meets."""
    best = Standing(cast(math.inf, values), cast(math.inf, values))
    for tile in all_lanes(count):
        inside = lane(tile) < count
        best = better(
            Standing(where(inside, violations[tile], math.inf), where(inside, values[tile], math.inf)), best
        )
    return best


@device_function
def best_in_tile(standing: Standing) -> Standing:
    violation = lowest(standing.violation)
    return Standing(violation, lowest(where(standing.violation == violation, standing.value, math.inf)))


@device_function
def levels_reached(job: Job, value: Real) -> int:
    """Levels are for runs without constraints."""
    level, end = 0, job.level_count
    while level < end:
        middle = (level + end) >> 1
        if uniform(value <= job.levels[middle]):
            level = middle + 1
        else:
            end = middle
    return level


@device_function
def _mark_levels(job: Job, ledger: Ledger, run: Run, before: Real, best: Standing) -> None:
    level = levels_reached(job, before)
    while level < job.level_count and uniform(best.value <= job.levels[level]):
        position = first_as_good(
            run.violation, run.value, run.size, Standing(best.violation, job.levels[level])
        )
        if leader():
            ledger.hits[run.row * job.level_count + level] = ledger.evaluations[run.row] + position + 1
        level += 1


@device_function
def record(job: Job, ledger: Ledger, run: Run, points: Rows, best: Standing) -> Standing:
    """Book one generation, and return the run's best standing."""
    row, generation = run.row, run.stream.generation
    found = best_of(run.violation, run.value, run.size)
    if generation == 0 or any_lane(beats(found, best)):
        before, best = best.value, best_in_tile(found)
        position = first_as_good(run.violation, run.value, run.size, best)
        for d in threads(job.width):
            run.best[d] = points[d, position]
        if leader():
            ledger.best_violation[row], ledger.best_value[row] = best
            ledger.improved[row] = generation
        _mark_levels(job, ledger, run, before, best)
    if leader():
        ledger.history[row * job.slots + history_slot(generation)] = best.value
        ledger.generation[row], ledger.evaluations[row] = generation + 1, ledger.evaluations[row] + run.size
    return best
