"""Basin hopping (Wales and Doye, 1997), where the objective gives its gradient. Each lane is one hopper.

A hopper perturbs its *home*, descends by L-BFGS (Nocedal, 1980), and makes the minimum its home by
Metropolis's rule. Its hops grow or shrink so that half are accepted, and its temperature is a share of the
rises that it has met, so both come from the problem. One that has long found nothing lower starts again.

Lengths are in units of the box's widths. A step is clipped to the box, and a coordinate that the gradient
presses against a bound is held. A unit quaternion moves in its tangent space, and is normalised. All lanes
write their pair (s, y) to the same place of a ring, and one with none to write keeps its old pair.
"""

import math

import numpy as np

from ...elementary import exp, log_normal
from ...lanes import (
    COUNT,
    Fields,
    Mask,
    Point,
    Real,
    Tile,
    afresh,
    all_lanes,
    any_lane,
    barrier,
    cast,
    clip,
    column,
    device_function,
    epsilon,
    lane,
    lanes,
    leader,
    maximum,
    minimum,
    section,
    tiniest,
    total,
    uniform,
    upto,
    where,
)
from ...philox import draw, unit
from ...quaternion import (
    Quaternion,
    add,
    choose,
    dot,
    load,
    load_from,
    normalised,
    scale,
    store,
    subtract,
    times,
)
from ...records import INTEGER, OPEN_HIGH, OPEN_LOW, UNIT_QUATERNION, Box, Run, Shape, renewed
from ..evolution import gaussians, uniform_block
from .episodes import feasible_record

PAIRS = 8  # that L-BFGS remembers
NEW, HOPPING, DESCENDING = range(3)  # a new hopper starts anywhere in the box

# A descent.
_FIRST_STEP = 0.05  # of the box, along the coordinate that moves most
_FIRST_SHARE = 0.5  # of the size of a hop, if that is less
_STEP_GROWTH = 4.0  # at most, over the last step
_SUFFICIENT_GAIN = 1e-4  # of what the slope promises, as usual for Armijo's rule
_LEAST_SHORTENING, _MOST_SHORTENING = 0.5, 0.1  # of a step that was refused
_MOST_REFUSALS = 6.0  # in a row
_RESOLUTION = 4.0  # roundings. A decrease that is smaller cannot be seen
_CALM_STEPS = 3.0  # in a row that promise too little, after which it ends
_CALM_SHARE = 0.002  # of its lag behind the best point, which is too little
_MOST_STEPS = 5000.0

# Hops.
_FIRST_HOP = 0.05  # the deviation of each coordinate
_LONGEST_HOP = 0.5
_SHORTEST_HOP = 1e-4
_HOP_GROWTH = 1.05  # after one that is accepted; any other shrinks them as much
_TEMPERATURE = 0.25  # of the mean rise
_SAME_MINIMUM = 0.02  # of the mean rise, by which descents that ended early may differ
_LARGEST_RISE = 4.0  # times the mean, that one counts for. A hop may land where values are huge
_FADING = 0.1  # of the mean rise, in each hop
# A hopper that finds nothing lower for some hops starts again. How long to stay in a funnel cannot be known,
# so the hoppers' patience halves from one to the next, in cycles.
_MOST_PATIENCE = 0.25  # times D², in hops: with more coordinates a funnel is deeper, and has more ways down
_PATIENCE_CYCLE = 8
_FEWEST_TO_JUDGE = 3.0  # hops, or the hoppers if they are more, by which the gradient is judged
_METROPOLIS_DRAW = 2**28  # a draw number that no hop uses


def fields_of(shape: Shape) -> Fields:
    vectors = ("hop_point", "hop_gradient", "hop_direction", "hop_home")
    descent = (
        "hop_phase",
        "hop_value",  # at its point
        "hop_slope",  # along its direction
        "hop_length",  # the share of that which is tried
        "hop_scale",  # the inverse curvature sᵀy/yᵀy, which L-BFGS starts from
        "hop_steps",  # that were taken
        "hop_refusals",
        "hop_calm",
    )
    hopper = (
        "hop_home_value",
        "hop_size",
        "hop_rise",
        "hop_ended",  # 1, or 2 if it was futile
        "hop_lowest",  # of its homes
        "hop_idle",  # the hops since that fell
    )
    return (
        dict.fromkeys(vectors, (shape.width, shape.stride))
        | dict.fromkeys(("hop_s", "hop_y"), (PAIRS * shape.width, shape.stride))
        | dict.fromkeys(("hop_rho", "hop_alpha"), (PAIRS, shape.stride))
        | dict.fromkeys((*descent, *hopper), shape.stride)
    )


NUMBERS = {"hoppers": COUNT, "hop_slot": COUNT}


@device_function
def _limits(box: Box, d: int) -> tuple[Real, Real]:
    low = where(box.sides[d] & OPEN_LOW != 0, -math.inf, box.low[d])
    return low, where(box.sides[d] & OPEN_HIGH != 0, math.inf, box.high[d])


@device_function
def _hopped(run: Run, tile: Tile, block: int, is_new: Mask) -> Quaternion:
    state = run.state
    hop = scale(state.hop_size[tile], gaussians(run.stream, lane(tile), block, column(run.trial, tile)))
    widths = subtract(load(run.box.high, block), load(run.box.low, block))
    hopped = add(load(column(state.hop_home, tile), block), times(hop, widths))
    if any_lane(is_new):
        hopped = choose(is_new, uniform_block(run, lane(tile), block), hopped)
    return hopped


@device_function
def propose(run: Run) -> None:
    box = run.box
    for tile in lanes(*run.span):
        x = column(run.trial, tile)
        phase = run.state.hop_phase[tile]
        is_descending = phase == DESCENDING
        draws = any_lane(~is_descending)
        for block in upto(len(x) >> 2 if draws else 0):
            store(x, block, _hopped(renewed(run), tile, block, phase == NEW))
        state = renewed(run).state
        for block in upto(len(x) >> 2):
            widths = subtract(load(box.high, block), load(box.low, block))
            step = scale(state.hop_length[tile], load(column(state.hop_direction, tile), block))
            found = add(load(column(state.hop_point, tile), block), times(step, widths))
            store(x, block, choose(is_descending, found, load(x, block)) if draws else found)
        for d in upto(len(x)):
            if box.kinds[d] == UNIT_QUATERNION:
                store(section(x, d, 4), 0, normalised(load_from(x, d)))
            x[d] = clip(x[d], *_limits(box, d))


@device_function
def _dot(a: Point, b: Point) -> Real:
    """In two sums, so that neither waits for the other."""
    even = odd = cast(0.0, a)
    for block in upto(len(a) >> 2):
        even, odd = odd + dot(load(a, block), load(b, block)), even
    return even + odd


@device_function
def _add_multiple(a: Point, factor: Real, b: Point) -> None:
    for block in upto(len(a) >> 2):
        store(a, block, add(load(a, block), scale(factor, load(b, block))))


@device_function
def _read_gradient(run: Run, tile: Tile) -> Real:
    """Into the strategy's normals: along what may move, in units of the widths. Gives its square."""
    box = run.box
    x = column(run.trial, tile)
    gradient = column(run.state.normals, tile)
    for d in upto(len(x)):
        is_seen = 0 <= d - box.offset < afresh(len(run.scores.gradient)) and box.kinds[d] != INTEGER
        width = box.high[d] - box.low[d]
        gradient[d] = (
            where(width > 0.0, run.scores.gradient[d - box.offset, tile] * width, 0.0)
            if is_seen
            else 0.0 * width
        )
    for d in upto(len(x) if box.odd else 0):
        if box.kinds[d] == UNIT_QUATERNION:
            q = normalised(load_from(x, d))
            slopes = load_from(gradient, d)
            store(section(gradient, d, 4), 0, subtract(slopes, scale(dot(slopes, q), q)))
    for d in upto(len(x)):
        gradient[d] = where(_is_held(box, d, x[d], -gradient[d]), 0.0, gradient[d])
    return _dot(gradient, gradient)


@device_function
def _is_held(box: Box, d: int, x: Real, direction: Real) -> Mask:
    low, high = _limits(box, d)
    return ((x <= low) & (direction < 0.0)) | ((x >= high) & (direction > 0.0))


@device_function
def _pair(run: Run, tile: Tile, slot: int) -> tuple[Point, Point]:
    width = len(run.box.low)
    s = section(column(run.state.hop_s, tile), slot * width, width)
    return s, section(column(run.state.hop_y, tile), slot * width, width)


@device_function
def _move(run: Run, tile: Tile, moves: Mask, starts: Mask) -> Real:
    """Go to the trial, and remember the step unless the descent starts there. Gives the step's length."""
    state = run.state
    box = run.box
    slot = state.hop_slot
    s, y = _pair(run, tile, slot)
    learns = moves & ~starts
    longest = cast(0.0, s)
    for d in upto(len(s)):
        step = (run.trial[d, tile] - state.hop_point[d, tile]) * (
            1.0 / maximum(box.high[d] - box.low[d], tiniest(longest))
        )
        s[d] = where(learns, step, s[d])
        longest = maximum(abs(step), longest)
        state.hop_point[d, tile] = where(moves, run.trial[d, tile], state.hop_point[d, tile])
    state = renewed(run).state
    for d in upto(len(y)):
        gradient = state.normals[d, tile]
        y[d] = where(learns, where(s[d] == 0.0, 0.0, gradient - state.hop_gradient[d, tile]), y[d])
        state.hop_gradient[d, tile] = where(moves, gradient, state.hop_gradient[d, tile])

    s_dot_y = _dot(s, y)
    inverse_curvature = s_dot_y / _dot(y, y)
    is_convex = (inverse_curvature > 0.0) & (inverse_curvature < math.inf) & (1.0 / s_dot_y < math.inf)
    state.hop_rho[slot, tile] = where(learns, where(is_convex, 1.0 / s_dot_y, 0.0), state.hop_rho[slot, tile])
    learnt = where(is_convex, inverse_curvature, _STEP_GROWTH * state.hop_scale[tile])
    state.hop_scale[tile] = where(learns, learnt, state.hop_scale[tile])
    for each in upto(PAIRS):
        state.hop_rho[each, tile] = where(starts, 0.0, state.hop_rho[each, tile])
    return longest


@device_function
def _largest(v: Point) -> Real:
    found = cast(0.0, v)
    for d in upto(len(v)):
        found = maximum(abs(v[d]), found)
    return found


@device_function
def _aim(run: Run, tile: Tile, moves: Mask, starts: Mask, last_step: Real) -> None:
    """The two loops of L-BFGS, from the newest pair to the oldest and back. One with ρ = 0 does nothing."""
    state = run.state
    gradient = column(state.hop_gradient, tile)
    q = column(state.normals, tile)
    for d in upto(len(q)):
        q[d] = -gradient[d]
    first_step = minimum(_FIRST_STEP, _FIRST_SHARE * state.hop_size[tile])
    state.hop_scale[tile] = where(starts, first_step / _largest(gradient), state.hop_scale[tile])
    for back in upto(afresh(PAIRS)):
        slot = (state.hop_slot - back) & (PAIRS - 1)
        s, y = _pair(run, tile, slot)
        rho = state.hop_rho[slot, tile]
        state.hop_alpha[slot, tile] = where(rho > 0.0, rho * _dot(s, q), 0.0)
        _add_multiple(q, -state.hop_alpha[slot, tile], y)
    for d in upto(len(q)):
        q[d] *= state.hop_scale[tile]
    for ahead in upto(afresh(PAIRS)):
        slot = (state.hop_slot + 1 + ahead) & (PAIRS - 1)
        s, y = _pair(run, tile, slot)
        rho = state.hop_rho[slot, tile]
        _add_multiple(q, where(rho > 0.0, state.hop_alpha[slot, tile] - rho * _dot(y, q), 0.0), s)

    state = renewed(run).state
    for d in upto(len(q)):
        x = state.hop_point[d, tile]
        is_held = _is_held(run.box, d, x, q[d]) | (gradient[d] == 0.0) & _is_held(run.box, d, x, -q[d])
        q[d] = where(is_held, 0.0, q[d])
        state.hop_direction[d, tile] = where(moves, q[d], state.hop_direction[d, tile])
    reach = where(starts, first_step, maximum(_STEP_GROWTH * last_step, first_step))
    state.hop_length[tile] = where(moves, minimum(reach / _largest(q), 1.0), state.hop_length[tile])
    state.hop_slope[tile] = where(moves, _dot(gradient, q), state.hop_slope[tile])


@device_function
def _best_value(run: Run) -> Real:
    """Of the run's best point before this step; infinite unless that is feasible."""
    state = run.state
    value = where(state.best_violation == 0.0, state.best_value, math.inf)
    return minimum(value, feasible_record(run))


@device_function
def _settle(run: Run, tile: Tile, ends: Mask) -> None:
    """Judge the minimum against the home, and adapt the hops."""
    state = run.state
    value = state.hop_value[tile]
    home_value = state.hop_home_value[tile]
    rise = value - home_value
    mean_rise = state.hop_rise[tile]
    chance = 1.0 - unit(draw(run.stream, lane(tile), _METROPOLIS_DRAW)[0], rise)
    same = _RESOLUTION * epsilon(rise) * abs(value) + _SAME_MINIMUM * mean_rise
    accepts = ends & (rise <= same - _TEMPERATURE * mean_rise * log_normal(chance))
    has_risen = ends & (rise > same) & (rise < math.inf)
    learnt = where(
        mean_rise > 0.0, mean_rise + _FADING * (minimum(rise, _LARGEST_RISE * mean_rise) - mean_rise), rise
    )
    state.hop_rise[tile] = where(has_risen, learnt, mean_rise)
    size = state.hop_size[tile] * where(accepts, cast(_HOP_GROWTH, rise), 1.0 / _HOP_GROWTH)
    state.hop_size[tile] = where(ends, clip(size, _SHORTEST_HOP, _LONGEST_HOP), state.hop_size[tile])
    state.hop_home_value[tile] = where(accepts, value, home_value)
    for d in upto(len(run.box.low)):
        state.hop_home[d, tile] = where(accepts, state.hop_point[d, tile], state.hop_home[d, tile])
    is_lowest = ends & (value < state.hop_lowest[tile] - same)
    state.hop_lowest[tile] = where(is_lowest, value, state.hop_lowest[tile])
    state.hop_idle[tile] = where(is_lowest, 0.0, state.hop_idle[tile] + cast(ends, value))
    halvings = cast(lane(tile) & (_PATIENCE_CYCLE - 1), value)
    patience = _MOST_PATIENCE * exp(-math.log(2) * halvings) * (run.box.dim * run.box.dim)
    stays = (state.hop_home_value[tile] < math.inf) & (state.hop_idle[tile] < patience)
    state.hop_phase[tile] = where(ends, where(stays, HOPPING, cast(NEW, rise)), state.hop_phase[tile])


@device_function
def select(run: Run) -> None:
    """Each hopper learns from its own trial."""
    for tile in lanes(*run.span):
        state = renewed(run).state
        counts = lane(tile) < run.quota.size
        phase = state.hop_phase[tile]
        is_new = counts & (phase == NEW)
        state.hop_home_value[tile] = where(is_new, math.inf, state.hop_home_value[tile])
        state.hop_lowest[tile] = where(is_new, math.inf, state.hop_lowest[tile])
        state.hop_size[tile] = where(is_new, _FIRST_HOP, state.hop_size[tile])

        # Armijo's rule. Only a feasible point has a value.
        value = where(run.scores.violations[tile] == 0.0, run.scores.values[tile], math.inf)
        has_gradient = _read_gradient(renewed(run), tile) < math.inf
        starts = counts & (phase != DESCENDING)
        earlier = state.hop_value[tile]
        promise = -state.hop_slope[tile] * state.hop_length[tile]
        gains = counts & ~starts & (earlier - value > _SUFFICIENT_GAIN * promise) & has_gradient
        moves = starts | gains
        refused = counts & ~moves
        shortening = clip(0.5 * promise / (promise + value - earlier), _MOST_SHORTENING, _LEAST_SHORTENING)
        state.hop_length[tile] *= where(refused, shortening, 1.0)
        state.hop_value[tile] = where(moves, value, earlier)
        state.hop_phase[tile] = where(counts, DESCENDING, phase)
        last_step = _move(renewed(run), tile, moves, starts)
        _aim(renewed(run), tile, moves, starts, last_step)

        # A descent that will not come near the best ends early.
        state = renewed(run).state
        value = state.hop_value[tile]
        expected = maximum(-state.hop_slope[tile], where(gains, earlier - value, 0.0))
        rounding = _RESOLUTION * epsilon(value) * abs(value)
        lag = value - _best_value(run)
        margin = maximum(lag, where(lag > rounding, _SAME_MINIMUM * state.hop_rise[tile], 0.0))
        is_calm = expected <= maximum(_CALM_SHARE * margin, rounding)
        calm = where(starts | ~is_calm, 0.0, state.hop_calm[tile] + 1.0)
        refusals = where(moves, 0.0, state.hop_refusals[tile] + 1.0)
        steps = where(starts, 0.0, state.hop_steps[tile] + cast(gains, value))
        is_lost = ~((state.hop_slope[tile] < 0.0) & (value < math.inf) & (state.hop_length[tile] > 0.0))
        ends = counts & (
            is_lost | (calm >= _CALM_STEPS) | (refusals >= _MOST_REFUSALS) | (steps >= _MOST_STEPS)
        )
        state.hop_calm[tile] = where(counts, calm, state.hop_calm[tile])
        state.hop_refusals[tile] = where(counts, refusals, state.hop_refusals[tile])
        state.hop_steps[tile] = where(counts, steps, state.hop_steps[tile])
        is_futile = (steps == 0.0) | ((refusals >= _MOST_REFUSALS) & ~is_calm & (steps < _CALM_STEPS))
        state.hop_ended[tile] = cast(ends, value) + cast(ends & is_futile, value)
        if any_lane(ends):
            _settle(renewed(run), tile, ends)


@device_function
def conclude(run: Run) -> None:
    """One hopper sets out, and each that finds a minimum brings in another."""
    state = run.state
    ended = futile = cast(0.0, run.best)
    for tile in all_lanes(run.quota.size):
        ended += cast(state.hop_ended[tile] > 0.0, ended)
        futile += cast(state.hop_ended[tile] > 1.0, ended)
    ended = total(ended)
    futile = total(futile)
    barrier()
    if leader():
        weight = ended / (ended + maximum(cast(state.hoppers, ended), _FEWEST_TO_JUDGE))
        state.futile += where(ended > 0.0, weight * (futile / ended - state.futile), 0.0)
        state.hoppers = min(max(state.hoppers, 1) + uniform(cast(ended, np.int32)), run.quota.batch)
        state.hop_slot = (state.hop_slot + 1) & (PAIRS - 1)
