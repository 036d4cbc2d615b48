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
    minimum,
    total,
    uniform,
    upto,
    where,
)
from ...philox import draw, unit
from ...records import Run
from ...scores import Standing, beats, best_in_tile, best_of, better
from ..evolution import count_at
from . import chart, multipliers, newton, scans
from .state import AXES, DIFFERENTIAL, EVOLVE, KINDS, LOCAL, NEWTON, POLISH, PROBE, SCAN, WIDE

_FIRST_STEP = 0.1  # of the box
_STEP_RANGE = 5.0  # a LOCAL restart's first step is smaller by up to e to this power
_FAVOUR = 3.0  # how much more the kind that holds the record gets
_NARROW = 0.1  # of its first step, at which the strategy is first polished
_MOST_SWEEPS = 8  # of a scan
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
def _best(run: Run) -> Standing:
    return Standing(run.state.best_violation, run.state.best_value)


@device_function
def _record(run: Run) -> Standing:
    return Standing(run.state.record_violation, run.state.record_value)


@device_function
def is_ahead(run: Run) -> bool:
    """Of the episodes that have ended, or this is the first."""
    return uniform(beats(_best(run), _record(run)) | (run.state.record_violation == math.inf))


@device_function
def note(run: Run) -> None:
    """Keep the episode's best."""
    state, found = run.state, best_in_tile(best_of(run.scores, run.quota.size))
    if uniform(beats(found, _best(run))):
        barrier()
        if leader():
            state.best_violation, state.best_value, state.gained = found.violation, found.value, 1
        barrier()


@device_function
def is_scanned(run: Run) -> bool:
    """Go to the next axis. Scanning ends with a sweep of all axes that finds nothing better."""
    state, last = run.state, run.state.axis + 1 == run.box.dim
    scanned = last and (state.gained == 0 or uniform(state.stall >= _MOST_SWEEPS))
    barrier()
    if leader():
        state.axis = 0 if last else state.axis + 1
        if last:
            state.gained, state.stall = 0, state.stall + 1.0
    return scanned


@device_function
def is_spent(run: Run, size: int) -> bool:
    """After a sweep of the population: whether the episode has converged, stalled or been outclassed."""
    state, (found, spread), record = run.state, _survey(run, size), _record(run)
    narrowed, best = spread < 0.5 * state.spread, better(found, _best(run))
    stall = where(narrowed | (state.gained != 0), 0.0, state.stall + 1.0)
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    spent = spread <= 4.0 * epsilon(lag) * abs(best.value)
    if state.kind == DIFFERENTIAL:  # it is slower than the strategy, and can creep on for ever
        earlier = state.spent[LOCAL] + state.spent[WIDE] + state.spent[DIFFERENTIAL]
        spent |= (stall > 3 * (10 + run.box.dim)) | (spread < 0.03 * lag)
        spent |= behind & (state.age > 0.6 * earlier + 20 * run.box.dim)
    elif state.noisy:  # a lucky value is hard to beat, and says little
        spent |= stall > 8 * (10 + run.box.dim)
    else:  # values do not narrow while multipliers settle; but at a wrong integer, waiting is in vain
        patience = 3 if multipliers.apply(run) and chart.integers(run.box) == 0 else 1
        spent |= (stall > patience * (10 + run.box.dim)) | (spread < 0.5 * lag)
    widened = (spread > 1e4 * state.spread) & (state.gained != 0)  # its steps began far too short
    barrier()
    if leader():
        state.stall, state.gained, state.spread = stall, 0, where(narrowed | widened, spread, state.spread)
    return uniform(spent)


@device_function
def open_phase(run: Run, phase: int) -> None:
    """For the leader alone, as is all that follows."""
    state, batch = run.state, run.quota.batch
    windows = state.breadth if phase == EVOLVE else 1
    if phase == POLISH:
        windows = newton.windows_for(run)
    elif phase == PROBE:
        windows = min((scans.PROBES + batch - 1) // batch, (len(state.values) - STRIDE_UNIT) // batch)
    if state.phase != EVOLVE and state.kind >= NEWTON and phase == EVOLVE:
        state.narrow, state.stall = minimum(state.narrow, _NARROW * state.sigma), 0.0
    state.phase, state.windows, state.cursor = phase, windows, 0


@device_function
def _open_episode(run: Run, kind: int) -> None:
    """DE starts with one window and WIDE with four, and each restart doubles them."""
    state, earlier = run.state, count_at(run.state.episodes, kind)
    windows = (4 if kind == WIDE else 1) << earlier if kind in (WIDE, DIFFERENTIAL) else 1
    state.windows = state.breadth = min(windows, (len(state.values) - STRIDE_UNIT) // run.quota.batch)
    state.kind, state.phase, state.axis, state.gained = kind, SCAN if kind == AXES else EVOLVE, 0, 0
    state.cursor, state.age, state.stall, state.episodes[kind] = 0, 0.0, 0.0, min(earlier + 1, 20)
    state.best_violation = where(kind == AXES, state.record_violation, math.inf)
    state.best_value, state.spread = where(kind == AXES, state.record_value, math.inf), math.inf
    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], state.sigma)
    chance = where(kind == LOCAL and earlier > 0, chance, where(kind == AXES, 0.5, cast(0.0, chance)))
    state.sigma = _FIRST_STEP * exp(-_STEP_RANGE * chance)
    state.narrow = _NARROW * state.sigma


@device_function
def open_run(run: Run, kinds: int) -> None:
    run.state.record_violation, run.state.record_value = math.inf, math.inf
    first = NEWTON if kinds >> NEWTON & 1 else LOCAL if kinds >> LOCAL & 1 else DIFFERENTIAL
    _open_episode(run, first)


@device_function
def _count_repeats(run: Run) -> None:
    """Independent episodes that ended within the tolerance of the record, since it last moved by more."""
    best, record, tolerance = _best(run), _record(run), run.terms.tolerance[0]
    slack = tolerance + 16.0 * epsilon(tolerance) * abs(record.value)
    if uniform(
        (best.violation == 0.0) & (record.violation == 0.0) & (abs(best.value - record.value) <= slack)
    ):
        run.terms.repeats[0] += run.state.kind != AXES
    elif uniform(beats(best, record)):
        run.terms.repeats[0] = 0


@device_function
def _dues(run: Run, kind: int, refines: bool) -> Real:
    """What a kind has spent, over its share. Beside the quick kinds, large populations wait a little."""
    spent = run.state.spent[kind]
    if not refines:
        return spent * (1 << kind)
    wait = 10 * run.box.dim if kind in (WIDE, DIFFERENTIAL) else 0
    return (spent + wait) * (1 if kind <= WIDE else 4 if kind == DIFFERENTIAL else 3 if kind == NEWTON else 6)


@device_function
def restart(run: Run, kinds: int) -> None:
    """The next episode is of the kind that is furthest behind its share. The first records are scanned."""
    state, kind, best, refines = run.state, run.state.kind, _best(run), kinds >> NEWTON != 0
    _count_repeats(run)
    gap = state.record_value - best.value
    leap = uniform((best.violation < state.record_violation) | (gap > 1e3 * epsilon(gap) * abs(best.value)))
    if uniform(beats(best, _record(run))):
        state.record_violation, state.record_value = best.violation, best.value
        state.record_kind = kind if leap or not refines else state.record_kind
    state.spent[kind] += state.age
    kinds &= (1 << NEWTON) - 1 if state.noisy else -1
    chosen, least, scanned = LOCAL, cast(math.inf, gap), count_at(state.episodes, AXES)
    for other in upto(KINDS):
        used = _dues(run, other, refines)
        used = where(other == state.record_kind, used / _FAVOUR, used)
        if kinds >> other & 1 and uniform(used < least):
            chosen, least = other, used
    if kinds >> AXES and (scanned == 0 or (kind == AXES and leap and scanned < 3)):
        chosen = AXES
    _open_episode(run, chosen)
