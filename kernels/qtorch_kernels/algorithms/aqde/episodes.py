"""When a run of adaptive QDE restarts, and as what.

Every rule compares values only with each other, so none depends on the objective's offset or scale,
and none looks at the budget, so a longer run begins as a shorter one does.
"""

import math

import numpy as np

from ...elementary import exp
from ...lanes import (
    STRIDE_UNIT,
    Real,
    all_lanes,
    barrier,
    cast,
    device_function,
    epsilon,
    highest,
    lane,
    leader,
    total,
    uniform,
    upto,
    where,
)
from ...philox import draw, unit
from ...progress import best_in_tile, best_of
from ...records import Run, Standing, beats, better
from .notes import (
    AGE,
    BEST_VALUE,
    BEST_VIOLATION,
    CURSOR,
    DIFFERENTIAL,
    EPISODES,
    KIND,
    KINDS,
    LOCAL,
    RECORD_KIND,
    RECORD_VALUE,
    RECORD_VIOLATION,
    SIGMA,
    SPENT,
    SPREAD,
    STALL,
    WIDE,
    WINDOWS,
    notes_of,
    room_of,
    whole,
)

_FIRST_STEP = 0.1  # of the box
_STEP_RANGE = 5.0  # a LOCAL restart's first step is smaller by up to e to this power
_FAVOUR = 3.0  # how much more the kind that holds the record gets
_SIGMA_DRAW = 2**30  # a draw number that no proposal uses


@device_function
def _survey(run: Run, size: int) -> tuple[Standing, Real]:
    """The population's best, and the range of the values that are as feasible; infinite if few are."""
    notes = notes_of(run)
    best = best_in_tile(best_of(notes.violations, notes.values, size))
    peers, worst = cast(0.0, run.low), best.value
    for tile in all_lanes(size):
        peer = (notes.violations[tile] == best.violation) & (lane(tile) < size)
        peers, worst = (
            peers + cast(peer, peers),
            where(peer & (notes.values[tile] > worst), notes.values[tile], worst),
        )
    return best, where(4.0 * total(peers) > size, highest(worst) - best.value, math.inf)


@device_function
def _standing(run: Run, violation: int) -> Standing:
    return Standing(run.notes[violation], run.notes[violation + 1])


@device_function
def is_spent(run: Run, size: int) -> bool:
    """After a sweep of the population: whether the episode has converged, stalled or been outclassed."""
    header, (found, spread) = run.notes, _survey(run, size)
    best, record = _standing(run, BEST_VIOLATION), _standing(run, RECORD_VIOLATION)
    improved, narrowed = beats(found, best), spread < 0.5 * header[SPREAD]
    best = better(found, best)
    stall = where(improved | narrowed, 0.0, header[STALL] + 1.0)
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    spent = spread <= 4.0 * epsilon(lag) * abs(best.value)
    if whole(run, KIND) == DIFFERENTIAL:  # it is slower than the strategy, and can creep on for ever
        earlier = header[SPENT + LOCAL] + header[SPENT + WIDE] + header[SPENT + DIFFERENTIAL]
        spent |= (stall > 3 * (10 + run.dim)) | (spread < 0.03 * lag)
        spent |= behind & (header[AGE] > 0.6 * earlier + 20 * run.dim)
    else:
        spent |= (stall > 10 + run.dim) | (spread < 0.5 * lag)
    barrier()
    if leader():
        header[BEST_VIOLATION], header[BEST_VALUE], header[STALL] = best.violation, best.value, stall
        header[SPREAD] = where(narrowed, spread, header[SPREAD])
    return uniform(spent)


@device_function
def open_episode(run: Run, kind: int) -> None:
    """For the leader alone. DE starts with one window and WIDE with four, and each restart doubles them."""
    header, earlier = run.notes, whole(run, EPISODES + kind)
    windows = 1 if kind == LOCAL else (4 if kind == WIDE else 1) << earlier
    header[KIND], header[WINDOWS] = kind, min(windows, (room_of(run) - STRIDE_UNIT) // run.batch)
    header[CURSOR], header[AGE], header[STALL], header[EPISODES + kind] = 0.0, 0.0, 0.0, min(earlier + 1, 20)
    header[BEST_VIOLATION], header[BEST_VALUE], header[SPREAD] = math.inf, math.inf, math.inf
    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], header)
    header[SIGMA] = _FIRST_STEP * exp(-_STEP_RANGE * where(kind == LOCAL and earlier > 0, chance, 0.0))


@device_function
def restart(run: Run) -> None:
    """For the leader alone. LOCAL, WIDE and DIFFERENTIAL share the evaluations 4 : 2 : 1, before favour."""
    header, kind, best = run.notes, whole(run, KIND), _standing(run, BEST_VIOLATION)
    if uniform(beats(best, _standing(run, RECORD_VIOLATION))):
        header[RECORD_VIOLATION], header[RECORD_VALUE], header[RECORD_KIND] = best.violation, best.value, kind
    header[SPENT + kind] += header[AGE]
    chosen, least = LOCAL, cast(math.inf, header)
    for other in upto(KINDS):
        used = header[SPENT + other] * (1 << other)
        used = where(other == whole(run, RECORD_KIND), used / _FAVOUR, used)
        if uniform(used < least):
            chosen, least = other, used
    open_episode(run, chosen)
