"""An episode of adaptive QDE: its best point, and when it ends.

It ends when it has converged, has stalled, or is outclassed by the run's record. Every rule compares values
only with each other, so none depends on the objective's offset or scale.
"""

import math

from ...lanes import (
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
    where,
)
from ...records import Run
from ...scores import Standing, beats, best_in_tile, best_of, better
from . import chart, multipliers
from .state import (
    DIFFERENTIAL,
    LOCAL,
    SHRINKING,
    WIDE,
)

# Patience is counted in sweeps of the population, in units of this number plus D.
_BASE_SWEEPS = 10
_DIFFERENTIAL_PATIENCE = 3  # DE is slower than the strategy
_NOISY_PATIENCE = 8  # a lucky value is hard to beat, and says little
_MULTIPLIER_PATIENCE = 3  # values do not narrow while multipliers settle
_CREEP_STALL = 0.25  # of a sweep, for one that gains but does not narrow, while another kind is due
_MOST_SWEEPS = 8  # of a scan
_NARROWED = 0.5  # of the least spread so far. A spread below it counts as progress
_WIDENED = 1e4  # times the least spread. With progress, that means the steps began far too short
_CONVERGED = 4.0  # roundings that the values span
_PEER_SHARE = 0.25  # of the population must be as feasible as its best, for their spread to mean anything
# An episode whose values spread over less than this share of its lag behind the record will not catch up.
_STRATEGY_OUTCLASSED = 0.5
_DIFFERENTIAL_OUTCLASSED = 0.03  # DE can still leap to another basin
_SHRINKING_OUTCLASSED = 0.001  # it narrows late, by its plan
# DE can creep on for ever. While behind, it gets this share of what the populations before it spent,
_CREEP_SHARE = 0.6
_CREEP_GENERATIONS = 20  # and so many generations for each coordinate


@device_function
def _survey(run: Run, size: int) -> tuple[Standing, Real]:
    """The population's best, and the spread of the values that are as feasible; infinite if few are."""
    state = run.state
    best = best_in_tile(best_of(state, size))
    peers = cast(0.0, run.box.low)
    worst = best.value
    for tile in all_lanes(size):
        is_peer = (state.violations[tile] == best.violation) & (lane(tile) < size)
        peers += cast(is_peer, peers)
        worst = where(is_peer & (state.values[tile] > worst), state.values[tile], worst)
    has_enough = total(peers) * (1 / _PEER_SHARE) > size
    return best, where(has_enough, highest(worst) - best.value, math.inf)


@device_function
def best_so_far(run: Run) -> Standing:
    """Of this episode."""
    return Standing(run.state.best_violation, run.state.best_value)


@device_function
def record_of(run: Run) -> Standing:
    """Of the episodes that have ended."""
    return Standing(run.state.record_violation, run.state.record_value)


@device_function
def is_ahead(run: Run) -> bool:
    """Of the episodes that have ended, or this is the first."""
    return uniform(beats(best_so_far(run), record_of(run)) | (run.state.record_violation == math.inf))


@device_function
def keep_best(run: Run) -> None:
    state = run.state
    found = best_in_tile(best_of(run.scores, run.quota.size))
    if uniform(beats(found, best_so_far(run))):
        barrier()
        if leader():
            state.best_violation = found.violation
            state.best_value = found.value
            state.gained = 1
        barrier()


@device_function
def advance_scan(run: Run) -> bool:
    """Go to the next axis. Says whether the scan has ended, with a sweep that found nothing better."""
    state = run.state
    ends_sweep = state.axis + 1 == run.box.dim
    has_ended = ends_sweep and (state.gained == 0 or uniform(state.stall >= _MOST_SWEEPS))
    barrier()
    if leader():
        state.axis = 0 if ends_sweep else state.axis + 1
        if ends_sweep:
            state.gained = 0
            state.stall += 1.0
    return has_ended


@device_function
def is_spent(run: Run, size: int, is_awaited: bool) -> bool:
    """After a sweep of the population: whether the episode has converged, stalled or been outclassed.

    A strategy can creep along a ridge for ever. So if its end is awaited, only narrowing is progress.
    """
    state = run.state
    found, spread = _survey(run, size)
    best = better(found, best_so_far(run))
    record = record_of(run)
    narrowed = spread < _NARROWED * state.spread
    creeping = state.stall + _CREEP_STALL if is_awaited else cast(0.0, spread)
    stall = where(narrowed, 0.0, where(state.gained != 0, creeping, state.stall + 1.0))
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    sweeps = _BASE_SWEEPS + run.box.dim

    spent = spread <= _CONVERGED * epsilon(lag) * abs(best.value)
    if state.kind == SHRINKING:
        spent |= spread < _SHRINKING_OUTCLASSED * lag
    elif state.kind == DIFFERENTIAL:
        earlier = state.spent[LOCAL] + state.spent[WIDE] + state.spent[DIFFERENTIAL]
        spent |= stall > _DIFFERENTIAL_PATIENCE * sweeps
        spent |= spread < _DIFFERENTIAL_OUTCLASSED * lag
        spent |= behind & (state.age > _CREEP_SHARE * earlier + _CREEP_GENERATIONS * run.box.dim)
    elif state.noisy:
        spent |= stall > _NOISY_PATIENCE * sweeps
    else:
        waits = multipliers.apply(run) and chart.integers(run.box) == 0  # at a wrong integer it is in vain
        spent |= stall > (_MULTIPLIER_PATIENCE if waits else 1) * sweeps
        spent |= spread < _STRATEGY_OUTCLASSED * lag
    widened = (spread > _WIDENED * state.spread) & (state.gained != 0)
    barrier()

    if leader():
        state.stall = stall
        state.gained = 0
        state.spread = where(narrowed | widened, spread, state.spread)
    return uniform(spent)


@device_function
def feasible_record(run: Run) -> Real:
    """Its value, or infinity."""
    return where(run.state.record_violation == 0.0, run.state.record_value, math.inf)
