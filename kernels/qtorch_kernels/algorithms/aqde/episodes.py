"""When an episode of adaptive QDE ends, and which kind comes next.

An episode ends when it has converged, has stalled, or is outclassed by the run's record. The next is of
the kind that is furthest behind its share of the generations. Large populations double at each restart,
as in IPOP-CMA-ES (Auger and Hansen, 2005), and take turns with small ones, as in BIPOP (Hansen, 2009).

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
from .state import AXES, DIFFERENTIAL, EVOLVE, KINDS, LOCAL, MOST_COUNTED, NEWTON, POLISH, PROBE, SCAN, WIDE

# How an episode starts.
_FIRST_STEP = 0.1  # of the box
_STEP_RANGE = 5.0  # a LOCAL restart's first step is smaller by up to e to this power
_SCAN_STEP = 0.5  # of that range, after a scan, which has already found its basin
_NARROW = 0.1  # of its first step, at which the strategy is first polished
_WIDE_WINDOWS = 4  # of the first WIDE episode
_SIGMA_DRAW = 2**30  # a draw number that no proposal uses

# When it ends. Patience is counted in sweeps of the population, in units of this number plus D.
_BASE_SWEEPS = 10
_DIFFERENTIAL_PATIENCE = 3  # DE is slower than the strategy
_NOISY_PATIENCE = 8  # a lucky value is hard to beat, and says little
_MULTIPLIER_PATIENCE = 3  # values do not narrow while multipliers settle
_MOST_SWEEPS = 8  # of a scan
_NARROWED = 0.5  # of the least spread so far. A spread below it counts as progress
_WIDENED = 1e4  # times the least spread. With progress, that means the steps began far too short
_CONVERGED = 4.0  # roundings that the values span
_PEER_SHARE = 0.25  # of the population must be as feasible as its best, for their spread to mean anything
# An episode whose values spread over less than this share of its lag behind the record will not catch up.
_STRATEGY_OUTCLASSED = 0.5
_DIFFERENTIAL_OUTCLASSED = 0.03  # DE can still leap to another basin
# DE can creep on for ever. While behind, it gets this share of what the populations before it spent,
_CREEP_SHARE = 0.6
_CREEP_GENERATIONS = 20  # and so many generations for each coordinate

# Which kind is next. Each one's generations are multiplied by its price, so the shares are 12:12:3:4:2.
_DIFFERENTIAL_PRICE = 4
_NEWTON_PRICE = 3
_AXES_PRICE = 6
_FAVOUR = 3.0  # how much more the kind that holds the record gets
_LATE_START = 10  # generations for each coordinate, that large populations wait beside the quick kinds
_MOST_EARLY_SCANS = 3  # that follow each other while they pay
_NEW_RECORD = 1e3  # roundings. A smaller gain is the same optimum, polished further
_SAME_OPTIMUM = 16.0  # roundings, that are allowed beside the user's tolerance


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
def _best(run: Run) -> Standing:
    """Of this episode."""
    return Standing(run.state.best_violation, run.state.best_value)


@device_function
def _record(run: Run) -> Standing:
    """Of the episodes that have ended."""
    return Standing(run.state.record_violation, run.state.record_value)


@device_function
def is_ahead(run: Run) -> bool:
    """Of the episodes that have ended, or this is the first."""
    return uniform(beats(_best(run), _record(run)) | (run.state.record_violation == math.inf))


@device_function
def keep_best(run: Run) -> None:
    state = run.state
    found = best_in_tile(best_of(run.scores, run.quota.size))
    if uniform(beats(found, _best(run))):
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
def is_spent(run: Run, size: int) -> bool:
    """After a sweep of the population: whether the episode has converged, stalled or been outclassed."""
    state = run.state
    found, spread = _survey(run, size)
    best = better(found, _best(run))
    record = _record(run)
    narrowed = spread < _NARROWED * state.spread
    stall = where(narrowed | (state.gained != 0), 0.0, state.stall + 1.0)
    behind = beats(record, best)
    lag = where(behind & (record.violation == best.violation), best.value - record.value, 0.0)
    sweeps = _BASE_SWEEPS + run.box.dim

    spent = spread <= _CONVERGED * epsilon(lag) * abs(best.value)
    if state.kind == DIFFERENTIAL:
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
def allows(kinds: int, kind: int) -> bool:
    return kinds >> kind & 1 != 0


# All that follows is for the leader alone.


@device_function
def _most_windows(run: Run) -> int:
    """A window's last tile may reach past the population."""
    return (len(run.state.values) - STRIDE_UNIT) // run.quota.batch


@device_function
def open_phase(run: Run, phase: int) -> None:
    state = run.state
    batch = run.quota.batch
    windows = state.breadth if phase == EVOLVE else 1
    if phase == POLISH:
        windows = newton.windows_for(run)
    elif phase == PROBE:
        windows = min((scans.PROBES + batch - 1) // batch, _most_windows(run))
    if state.phase != EVOLVE and state.kind >= NEWTON and phase == EVOLVE:  # the strategy takes over
        state.narrow = minimum(state.narrow, _NARROW * state.sigma)
        state.stall = 0.0
    state.phase = phase
    state.windows = windows
    state.cursor = 0


@device_function
def _open_episode(run: Run, kind: int) -> None:
    state = run.state
    earlier = count_at(state.episodes, kind)
    windows = 1
    if kind in (WIDE, DIFFERENTIAL):
        windows = (_WIDE_WINDOWS if kind == WIDE else 1) << earlier
    state.windows = state.breadth = min(windows, _most_windows(run))
    state.kind = kind
    state.episodes[kind] = min(earlier + 1, MOST_COUNTED)
    state.phase = SCAN if kind == AXES else EVOLVE
    state.axis = 0
    state.gained = 0
    state.cursor = 0
    state.age = 0.0
    state.stall = 0.0
    state.spread = math.inf

    # A scan starts from the record, and the others from nothing.
    state.best_violation = where(kind == AXES, state.record_violation, math.inf)
    state.best_value = where(kind == AXES, state.record_value, math.inf)

    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], state.sigma)
    fixed_shrinking = where(kind == AXES, _SCAN_STEP, cast(0.0, chance))
    shrinking = where(kind == LOCAL and earlier > 0, chance, fixed_shrinking)
    state.sigma = _FIRST_STEP * exp(-_STEP_RANGE * shrinking)
    state.narrow = _NARROW * state.sigma


@device_function
def open_run(run: Run, kinds: int) -> None:
    run.state.record_violation = math.inf
    run.state.record_value = math.inf
    first = NEWTON if allows(kinds, NEWTON) else LOCAL if allows(kinds, LOCAL) else DIFFERENTIAL
    _open_episode(run, first)


@device_function
def _count_repeats(run: Run) -> None:
    """Independent episodes that ended within the tolerance of the record, since it last moved by more."""
    best = _best(run)
    record = _record(run)
    tolerance = run.terms.tolerance[0]
    slack = tolerance + _SAME_OPTIMUM * epsilon(tolerance) * abs(record.value)
    both_feasible = (best.violation == 0.0) & (record.violation == 0.0)
    if uniform(both_feasible & (abs(best.value - record.value) <= slack)):
        run.terms.repeats[0] += run.state.kind != AXES  # a scan starts at the record, so it proves nothing
    elif uniform(beats(best, record)):
        run.terms.repeats[0] = 0


@device_function
def _priced_generations(run: Run, kind: int, refines: bool) -> Real:
    """What a kind has spent, over its share."""
    spent = run.state.spent[kind]
    if not refines:
        return spent * (1 << kind)  # LOCAL, WIDE and DIFFERENTIAL in shares of 4:2:1
    wait = _LATE_START * run.box.dim if kind in (WIDE, DIFFERENTIAL) else 0
    price = 1
    if kind == DIFFERENTIAL:
        price = _DIFFERENTIAL_PRICE
    elif kind == NEWTON:
        price = _NEWTON_PRICE
    elif kind == AXES:
        price = _AXES_PRICE
    return (spent + wait) * price


@device_function
def _furthest_behind(run: Run, kinds: int, refines: bool) -> int:
    chosen = LOCAL
    least = cast(math.inf, run.box.low)
    for kind in upto(KINDS):
        used = _priced_generations(run, kind, refines)
        used = where(kind == run.state.record_kind, used / _FAVOUR, used)
        if allows(kinds, kind) and uniform(used < least):
            chosen = kind
            least = used
    return chosen


@device_function
def restart(run: Run, kinds: int) -> None:
    """Book the episode that has ended, and open the next."""
    state = run.state
    ended = state.kind
    best = _best(run)
    refines = kinds >> NEWTON != 0
    _count_repeats(run)

    gain = state.record_value - best.value
    gains_much = gain > _NEW_RECORD * epsilon(gain) * abs(best.value)
    is_new_optimum = uniform((best.violation < state.record_violation) | gains_much)
    if uniform(beats(best, _record(run))):
        state.record_violation = best.violation
        state.record_value = best.value
        if is_new_optimum or not refines:
            state.record_kind = ended
    state.spent[ended] += state.age

    if state.noisy:
        kinds &= (1 << NEWTON) - 1  # differences and scans would chase the noise
    following = _furthest_behind(run, kinds, refines)
    scans_so_far = count_at(state.episodes, AXES)
    scan_paid = ended == AXES and is_new_optimum and scans_so_far < _MOST_EARLY_SCANS
    if allows(kinds, AXES) and (scans_so_far == 0 or scan_paid):  # the first records are scanned at once
        following = AXES
    _open_episode(run, following)
