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
from ...records import Run, Standing, beats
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
    Settings,
    notes_of,
    room_of,
    whole,
)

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
def is_spent(run: Run, settings: Settings, size: int) -> bool:
    """After a sweep of the population: whether the episode has converged, is outclassed, or has stalled."""
    header, k = run.notes, settings.k
    found, spread = _survey(run, size)
    best, record = (
        Standing(header[BEST_VIOLATION], header[BEST_VALUE]),
        Standing(header[RECORD_VIOLATION], header[RECORD_VALUE]),
    )
    improved, narrowed = beats(found, best), spread < 0.5 * header[SPREAD]
    best = Standing(
        where(improved, found.violation, best.violation), where(improved, found.value, best.value)
    )
    stall = where(improved | narrowed, 0.0, header[STALL] + 1.0)
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    differential = whole(run, KIND) == DIFFERENTIAL
    patience = (k[4] if differential else k[5]) * (10 + run.dim)
    earlier = header[SPENT + LOCAL] + header[SPENT + WIDE] + header[SPENT + DIFFERENTIAL]
    spent = (
        (spread <= 4.0 * epsilon(lag) * abs(best.value))
        | (spread < (k[6] if differential else k[7]) * lag)
        | (stall > patience)
    )
    spent = spent | (behind & (header[AGE] > (k[8] if differential else k[17]) * earlier + k[13] * run.dim))
    barrier()
    if leader():
        header[BEST_VIOLATION], header[BEST_VALUE], header[STALL] = best.violation, best.value, stall
        header[SPREAD] = where(narrowed, spread, header[SPREAD])
    return uniform(spent)


@device_function
def open_episode(run: Run, settings: Settings, kind: int) -> None:
    """For the leader alone. Each restart of a kind doubles its population, except for LOCAL."""
    header, k = run.notes, settings.k
    earlier = whole(run, EPISODES + kind)
    most = (room_of(run) - STRIDE_UNIT) // run.batch
    doublings = uniform(cast(k[14] if kind == WIDE else k[15], np.int32))
    header[KIND], header[WINDOWS] = kind, 1 if kind == LOCAL else min(1 << min(earlier + doublings, 20), most)
    header[CURSOR], header[AGE], header[STALL] = 0.0, 0.0, 0.0
    header[BEST_VIOLATION], header[BEST_VALUE], header[SPREAD] = math.inf, math.inf, math.inf
    header[EPISODES + kind] = min(earlier + 1, 2**20)
    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], header)
    header[SIGMA] = k[9] * exp(-k[10] * chance) if kind == LOCAL and earlier else k[9]


@device_function
def restart(run: Run, settings: Settings) -> None:
    """For the leader alone. The kind that holds the record gets the largest share of the evaluations."""
    header, k, kind = run.notes, settings.k, whole(run, KIND)
    best, record = (
        Standing(header[BEST_VIOLATION], header[BEST_VALUE]),
        Standing(header[RECORD_VIOLATION], header[RECORD_VALUE]),
    )
    if uniform(beats(best, record)):
        header[RECORD_VIOLATION], header[RECORD_VALUE], header[RECORD_KIND] = best.violation, best.value, kind
    header[SPENT + kind] += header[AGE]
    chosen, least = LOCAL, cast(math.inf, header)
    for other in upto(KINDS):
        load = header[SPENT + other] / k[18 + other] / (k[11] if other == whole(run, RECORD_KIND) else k[16])
        if uniform(load < least):
            chosen, least = other, load
    open_episode(run, settings, chosen)
