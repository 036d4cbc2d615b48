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
from ...records import Run
from ...scores import Standing, beats, best_in_tile, best_of, better
from ..evolution import count_at
from .state import DIFFERENTIAL, KINDS, LOCAL, WIDE

_FIRST_STEP = 0.1  # of the box
_STEP_RANGE = 5.0  # a LOCAL restart's first step is smaller by up to e to this power
_FAVOUR = 3.0  # how much more the kind that holds the record gets
_SIGMA_DRAW = 2**30  # a draw number that no proposal uses


@device_function
def _survey(run: Run, size: int) -> tuple[Standing, Real]:
    """The population's best, and the range of the values that are as feasible; infinite if few are."""
    notes = run.state
    best = best_in_tile(best_of(notes, size))
    peers, worst = cast(0.0, run.box.low), best.value
    for tile in all_lanes(size):
        peer = (notes.violations[tile] == best.violation) & (lane(tile) < size)
        peers, worst = (
            peers + cast(peer, peers),
            where(peer & (notes.values[tile] > worst), notes.values[tile], worst),
        )
    return best, where(4.0 * total(peers) > size, highest(worst) - best.value, math.inf)


@device_function
def is_spent(run: Run, size: int) -> bool:
    """After a sweep of the population: whether the episode has converged, stalled or been outclassed."""
    state, (found, spread) = run.state, _survey(run, size)
    best, record = (
        Standing(run.state.best_violation, run.state.best_value),
        Standing(state.record_violation, state.record_value),
    )
    improved, narrowed = beats(found, best), spread < 0.5 * state.spread
    best = better(found, best)
    stall = where(improved | narrowed, 0.0, state.stall + 1.0)
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    spent = spread <= 4.0 * epsilon(lag) * abs(best.value)
    if run.state.kind == DIFFERENTIAL:  # it is slower than the strategy, and can creep on for ever
        earlier = state.spent[LOCAL] + state.spent[WIDE] + state.spent[DIFFERENTIAL]
        spent |= (stall > 3 * (10 + run.box.dim)) | (spread < 0.03 * lag)
        spent |= behind & (state.age > 0.6 * earlier + 20 * run.box.dim)
    else:
        spent |= (stall > 10 + run.box.dim) | (spread < 0.5 * lag)
    barrier()
    if leader():
        state.best_violation, state.best_value, state.stall = best.violation, best.value, stall
        state.spread = where(narrowed, spread, state.spread)
    return uniform(spent)


@device_function
def open_episode(run: Run, kind: int) -> None:
    """For the leader alone. DE starts with one window and WIDE with four, and each restart doubles them."""
    state, earlier = run.state, count_at(run.state.episodes, kind)
    windows = 1 if kind == LOCAL else (4 if kind == WIDE else 1) << earlier
    state.kind, state.windows = kind, min(windows, (len(run.state.values) - STRIDE_UNIT) // run.quota.batch)
    state.cursor, state.age, state.stall, state.episodes[kind] = 0, 0.0, 0.0, min(earlier + 1, 20)
    state.best_violation, state.best_value, state.spread = math.inf, math.inf, math.inf
    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], state.sigma)
    state.sigma = _FIRST_STEP * exp(-_STEP_RANGE * where(kind == LOCAL and earlier > 0, chance, 0.0))


@device_function
def restart(run: Run) -> None:
    """For the leader alone. LOCAL, WIDE and DIFFERENTIAL share the evaluations 4 : 2 : 1, before favour."""
    state, kind, best = run.state, run.state.kind, Standing(run.state.best_violation, run.state.best_value)
    if uniform(beats(best, Standing(state.record_violation, state.record_value))):
        state.record_violation, state.record_value, state.record_kind = best.violation, best.value, kind
    state.spent[kind] += state.age
    chosen, least = LOCAL, cast(math.inf, state.sigma)
    for other in upto(KINDS):
        used = state.spent[other] * (1 << other)
        used = where(other == run.state.record_kind, used / _FAVOUR, used)
        if uniform(used < least):
            chosen, least = other, used
    open_episode(run, chosen)
