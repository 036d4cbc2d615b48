"""Which kind of episode comes next, and how it starts. All of it is for the leader.

The next is of the kind that is furthest behind its share of the cost. Large populations double at each
restart, as in IPOP-CMA-ES (Auger and Hansen, 2005), and take turns with small ones, as in BIPOP (Hansen,
2009). Only DE with a shrinking population comes at set times. No rule looks at the budget, so a longer run
begins as a shorter one does.
"""

import math

import numpy as np

from ...elementary import exp
from ...lanes import Real, afresh, cast, device_function, epsilon, minimum, uniform, upto, where
from ...philox import draw, unit
from ...records import Run
from ...scores import beats
from ..evolution import count_at
from . import annealing, chart, newton, scans, windows
from .episodes import best_so_far, record_of
from .state import (
    ANNEALING,
    AXES,
    DIFFERENTIAL,
    EVOLVE,
    FEW_SEEDS,
    FULL_MATRIX_WIDTH,
    GROWTH,
    HOPS,
    KINDS,
    LINE,
    LOCAL,
    MOST_COUNTED,
    NEWTON,
    POLISH,
    PROBE,
    REPEAT,
    SCAN,
    SHRINKING,
    SLOPES,
    SWITCH,
    WIDE,
)

# How an episode starts.
_FIRST_STEP = 0.07  # of the box
_WIDE_FIRST_STEP = 0.1  # for a WIDE episode, and for any where there are no quick kinds
_STEP_RANGE = 5.0  # a LOCAL restart's first step is smaller by up to e to this power
_SCAN_STEP = 0.5  # of that range, after a scan, which has already found its basin
_NARROW = 0.1  # of its first step, at which the strategy is first polished
_WIDE_WINDOWS = 4  # of the first WIDE episode
_SIGMA_DRAW = 2**30  # a draw number that no proposal uses
_ANNEALING_STEPS = 4  # for each integer, at first. They double in each episode,
_MOST_DOUBLINGS = 5  # so many times
_HOPS_STEPS = 100.0  # after which the turn is decided again

# A shrinking population needs a long plan. The first ends just within the default budget of 10,000·D, so
# that its best point is still polished. Each later one starts and ends ten times as late.
_SHRINKING_START = 1200  # evaluations for each coordinate,
_SHRINKING_WAIT = 30_000  # and at least so many, since restarts do better in few dimensions
_SHRINKING_END = 9900  # evaluations for each coordinate,
_SHRINKING_SPARE = 5000  # less so many
_LATEST_START = 0.75  # of the way to its end. A plan that is shorter is left out
_SHRINKING_POPULATION = 20  # for each coordinate, at first, as in L-SRTDE

# Each kind's cost is multiplied by its price. LOCAL and WIDE have the price 1.
_STEP_COST = 0.1  # of a whole step, that even the shortest is charged for its time
_NEWTON_PRICE = 0.8
_AXES_PRICE = 3.0
_DIFFERENTIAL_PRICE = 8.0
_REDRAW_PRICE = 3.0  # of a SWITCH with no integers, which otherwise has the price 1
_CONSTRAINED_REDRAW_PRICE = 0.25  # there it takes the place of scans, whose points break the constraints
_ANNEALING_PRICE = 0.25  # where all are integers. It rises with the inverse fourth power of their share
_HOPS_PRICE = 0.25
_FUTILE_HOPS_PRICE = 20.0
_FUTILE = 0.7  # the share of hops that the gradient did not help, from which they have that price
_FAVOUR = 8.0  # how much more the kind that holds the record gets
_FAVOUR_AMONG_POPULATIONS = 3.0  # where there are no quick kinds
_LATE_START = 18  # steps for each coordinate, that slow kinds are charged from the start
_HEAD_START = 0.05  # times D², the priced cost that hops get first. A gradient gains more at a larger D

_MOST_EARLY_SCANS = 3  # that follow each other while they pay
_CHEAP_SCAN = 32  # coordinates, up to which a scan costs less than a turn of hops, and so may precede one
_NEW_RECORD = 1e3  # roundings. A smaller gain is the same optimum, polished further
_SAME_OPTIMUM = 16.0  # roundings, that are allowed beside the user's tolerance


@device_function
def allows(kinds: int, kind: int) -> bool:
    return kinds >> kind & 1 != 0


@device_function
def count_step(run: Run) -> None:
    share = cast(run.quota.size, run.best) / run.quota.batch if run.quota.varies else cast(1.0, run.best)
    run.state.age += 1.0
    run.state.cost += share + _STEP_COST * (1.0 - share)


@device_function
def hops_are_futile(run: Run) -> bool:
    return uniform(run.state.futile > _FUTILE)


@device_function
def open_phase(run: Run, phase: int) -> None:
    state = run.state
    points = state.breadth
    if phase == POLISH:
        points = newton.points_for(run)
    elif phase == PROBE:
        points = scans.PROBES
    elif phase in (LINE, REPEAT):
        points = 1
    elif phase == SLOPES:
        points = state.rank
    elif state.kind == SHRINKING:  # a sweep may have any number of trials, so it has whole windows
        points = (state.size + run.quota.batch - 1) // run.quota.batch * run.quota.batch
    if state.phase != EVOLVE and state.kind >= NEWTON and phase == EVOLVE:  # the strategy takes over
        state.narrow = minimum(state.narrow, _NARROW * state.sigma)
        state.stall = 0.0
    state.phase = phase
    windows.set_population(run, points)


@device_function
def _shrinking_span(run: Run) -> tuple[Real, Real]:
    """The generations at which the next such episode is due, and at which it ends."""
    scale = exp(run.state.episodes[SHRINKING] * math.log(10)) / run.quota.batch
    start = max(_SHRINKING_START * run.box.dim, _SHRINKING_WAIT)
    end = _SHRINKING_END * run.box.dim - _SHRINKING_SPARE
    return scale * start, scale * end


@device_function
def _plan(run: Run, kind: int, earlier: int) -> Real:
    """In steps."""
    if kind == SHRINKING:
        return _shrinking_span(run)[1] - run.quota.generation
    if kind == ANNEALING:
        return cast(_ANNEALING_STEPS * annealing.movable(run.box) << min(earlier, _MOST_DOUBLINGS), run.best)
    return cast(_HOPS_STEPS, run.best)


@device_function
def _open_episode(run: Run, kind: int, kinds: int) -> None:
    state = run.state
    batch = run.quota.batch
    earlier = count_at(state.episodes, kind)
    wanted = 1  # windows
    if kind in (WIDE, DIFFERENTIAL):
        wanted = (_WIDE_WINDOWS if kind == WIDE else 1) << earlier
    elif kind == SHRINKING:
        wanted = _SHRINKING_POPULATION * run.box.dim // batch + 1
    state.breadth = min(wanted, windows.most(run, allows(kinds, NEWTON))) * batch
    seeds = min(FEW_SEEDS, batch) if kind in (NEWTON, SWITCH) else batch
    windows.set_population(run, state.breadth if kind in (DIFFERENTIAL, SHRINKING) else seeds)
    state.plan = _plan(run, kind, earlier)
    state.kind = kind
    state.episodes[kind] = min(earlier + 1, MOST_COUNTED)
    state.phase = SCAN if kind == AXES else EVOLVE
    state.axis = 0
    state.gained = 0
    state.age = 0.0
    state.cost = 0.0
    state.stall = 0.0
    state.spread = math.inf

    # Some start from the record, and the others from nothing.
    state.best_violation = where(kind in (AXES, ANNEALING), state.record_violation, math.inf)
    state.best_value = where(kind in (AXES, ANNEALING), state.record_value, math.inf)

    chance = unit(draw(run.stream, cast(0, np.int32), _SIGMA_DRAW)[0], state.sigma)
    fixed_shrinking = where(kind == AXES, _SCAN_STEP, cast(0.0, chance))
    shrinking = where(kind == LOCAL and earlier > 0, chance, fixed_shrinking)
    is_wide = kind == WIDE or not allows(kinds, NEWTON)
    state.sigma = where(is_wide, _WIDE_FIRST_STEP, cast(_FIRST_STEP, chance)) * exp(-_STEP_RANGE * shrinking)
    state.narrow = _NARROW * state.sigma


@device_function
def open_run(run: Run, kinds: int) -> None:
    run.state.record_violation = math.inf
    run.state.record_value = math.inf
    first = DIFFERENTIAL
    for kind in (LOCAL, NEWTON, HOPS):  # the last that is allowed
        first = kind if allows(kinds, kind) else first
    _open_episode(run, first, kinds)


@device_function
def _count_repeats(run: Run) -> None:
    """Independent episodes that ended within the tolerance of the record, since it last moved by more."""
    best = best_so_far(run)
    record = record_of(run)
    tolerance = run.terms.tolerance[0]
    slack = tolerance + _SAME_OPTIMUM * epsilon(tolerance) * abs(record.value)
    both_feasible = (best.violation == 0.0) & (record.violation == 0.0)
    started_there = run.state.kind in (AXES, ANNEALING, SWITCH)
    if uniform(both_feasible & (abs(best.value - record.value) <= slack)):
        run.terms.repeats[0] += 0 if started_there else 1
    elif uniform(beats(best, record)):
        run.terms.repeats[0] = 0


@device_function
def _price(run: Run, kind: int, integers: int) -> Real:
    price = cast(1.0, run.best)
    if kind == DIFFERENTIAL:
        price *= _DIFFERENTIAL_PRICE
    elif kind == NEWTON:
        price *= _NEWTON_PRICE
    elif kind == AXES:
        price *= _AXES_PRICE
    elif kind == SWITCH and not integers:
        price = where(len(run.scores.constraints) > 0, _CONSTRAINED_REDRAW_PRICE, price * _REDRAW_PRICE)
    elif kind == ANNEALING:
        rarity = cast(run.box.dim, price) / integers
        price = _ANNEALING_PRICE * (rarity * rarity) * (rarity * rarity)
    elif kind == HOPS:
        price = where(hops_are_futile(run), _FUTILE_HOPS_PRICE, price * _HOPS_PRICE)
    return price


@device_function
def _priced_cost(run: Run, kind: int, kinds: int, integers: int) -> Real:
    """What a kind has spent, over its share."""
    spent = run.state.spent[kind]
    holds_record = kind == run.state.record_kind
    if not allows(kinds, NEWTON):
        priced = spent * (1 << kind)  # LOCAL, WIDE and DIFFERENTIAL in shares of 4:2:1
        return where(holds_record, priced / _FAVOUR_AMONG_POPULATIONS, priced)
    is_slow = kind in (WIDE, DIFFERENTIAL) or (kind == SWITCH and not integers)
    priced = (spent + (_LATE_START * run.box.dim if is_slow else 0)) * _price(run, kind, integers)
    if kind != HOPS and allows(kinds, HOPS) and not hops_are_futile(run):
        priced += cast(run.box.dim, priced) * run.box.dim * _HEAD_START
    return where(holds_record, priced / _FAVOUR, priced)


@device_function
def _suitable(run: Run, kinds: int, integers: int) -> int:
    """Those of the kinds that can help now."""
    hops_help = allows(kinds, HOPS) and not hops_are_futile(run)
    if allows(kinds, NEWTON) and run.quota.generation < GROWTH[0][0] * run.box.dim:
        kinds &= ~(1 << WIDE)
    if run.state.noisy:  # differences and moves of the record would chase the noise
        kinds &= ~(1 << NEWTON | 1 << AXES | 1 << ANNEALING | 1 << SWITCH)
    if run.state.noisy or hops_help or 2 * integers > run.box.dim:
        kinds &= ~(1 << SHRINKING)
    if not integers:
        kinds &= ~(1 << ANNEALING)
    if chart.integers(run.box) == run.box.dim:
        kinds &= ~(1 << SWITCH)
    return kinds


@device_function
def shrinking_is_due(run: Run, kinds: int) -> bool:
    """For all threads. With no full matrix a strategy is slow even where it succeeds, so none is hurried.

    Nor is one with a gradient, or in a box of more than plain numbers. Shrinking may not suit those, and to
    count their integers here would make CUDA spill more registers.
    """
    start, end = _shrinking_span(run)
    is_time = uniform((run.quota.generation >= start) & (run.quota.generation < _LATEST_START * end))
    if not is_time or len(run.box.low) > FULL_MATRIX_WIDTH:
        return False
    return allows(kinds, SHRINKING) and not (allows(kinds, HOPS) or run.state.noisy or run.box.odd)


@device_function
def _next_kind(run: Run, kinds: int, suitable: int, integers: int) -> int:
    start, end = _shrinking_span(run)
    if allows(suitable, SHRINKING) and uniform(run.quota.generation >= start):
        if uniform(run.quota.generation < _LATEST_START * end):
            return SHRINKING
        run.state.episodes[SHRINKING] += 1.0
    chosen = LOCAL
    least = cast(math.inf, run.box.low)
    for kind in upto(afresh(KINDS)):
        if allows(suitable, kind) and kind != SHRINKING:
            used = _priced_cost(run, kind, kinds, integers)
            if uniform(used < least):
                chosen = kind
                least = used
    return chosen


@device_function
def restart(run: Run, kinds: int) -> None:
    """Book the episode that has ended, and open the next."""
    state = run.state
    ended = state.kind
    best = best_so_far(run)
    _count_repeats(run)

    gain = state.record_value - best.value
    gains_much = gain > _NEW_RECORD * epsilon(gain) * abs(best.value)
    is_new_optimum = uniform((best.violation < state.record_violation) | gains_much)
    if uniform(beats(best, record_of(run))):
        state.record_violation = best.violation
        state.record_value = best.value
        if is_new_optimum or not allows(kinds, NEWTON):
            state.record_kind = ended
    state.spent[ended] += state.cost

    # The first records are scanned at once, and so polished; and so is that of a shrinking population.
    integers = annealing.movable(run.box)
    suitable = _suitable(run, kinds, integers)
    following = _next_kind(run, kinds, suitable, integers)
    scans_so_far = count_at(state.episodes, AXES)
    has_paid = is_new_optimum and (ended == SHRINKING or (ended == AXES and scans_so_far < _MOST_EARLY_SCANS))
    may_scan = allows(suitable, AXES) and (following != HOPS or run.box.dim <= _CHEAP_SCAN)
    if may_scan and (scans_so_far == 0 or has_paid):
        following = AXES
    if ended == HOPS and hops_are_futile(run) and count_at(state.episodes, NEWTON) == 0:
        following = NEWTON  # as if there had been no gradient
    _open_episode(run, following, kinds)
