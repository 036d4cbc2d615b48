"""BFGS that spends as few points as it can; and under constraints, sequential quadratic programming.

It is in the symbols of newton.py, whose basis B it shares. An iteration has two phases:

    LINE      one point at a time, z = −α·g, until one is good enough
    SLOPES    forward differences at that point, z = −α·g + h·eⱼ

So it takes about n + 2 points, where newton.py takes 2n + 5. Its differences are too narrow to see past
ripples, steps or noise, so where it fails, newton.py takes over.

With constraints, g is the gradient of the Lagrangian, whose multipliers programme.py finds. The line is
judged by Powell's (1978) merit f + Σ μₖ·max(cₖ, 0), and the update is damped as he proposed.
"""

import math

from ...elementary import exp
from ...lanes import (
    Index,
    Real,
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
    sqrt,
    threads,
    uniform,
    upto,
    where,
)
from ...linear import multiply
from ...records import Run, renewed
from . import bfgs, chart, newton, programme
from .state import LINE, MODEL_STEP, NO_STEP, SLOPES

CONVERGED, FAILED, BLOCKED = -1, -2, -3  # beside the phase that comes next

# The line search goes by a step's gain over what the slope promised, which is ½ at a parabola's minimum.
_GAIN_TOLERANCE = 0.25  # about that half. A point costs less than a gradient, so it pays to be near
_MOST_SHORTENING = 0.1  # from one try to the next
_MOST_LENGTHENING = 8.0
_FIRST_COLUMNS = 3.5  # the length of the first try. BFGS corrects a long basis sooner than a short one
_MOST_GROWTH = 3.0  # of the basis in one step
_SUFFICIENT_GAIN = 0.1  # under constraints, where the whole step is wanted
_MOST_TRIES = 8
_JUMP = -10.0  # a gain that is below this, and falls as the step is shortened, shows that the objective jumps
_MOST_JUMPS = 6  # after which the descent is near enough to the edge
_LINE_RANGE = 3.0  # where a step must fill a batch, the others are up to e to this power shorter

# The differences.
_SPACING = 1e-6  # of the step, since the columns may be far too long yet
_NOISE_SPACING = 2.0  # times the root of the value's rounding, which then spoils a slope as curvature does
_LEAST_SPACING = 100.0  # roundings of a coordinate

# Constraints.
_INSET = 8.0  # roundings, by which a step aims inside each constraint
_LEAST_CURVATURE = 0.2  # of the model's. A step that meets less is damped to this
_PENALTY_MARGIN = 1.5  # of a penalty μ over its multiplier, without which the merit has no minimum there

# When it ends.
_RESOLUTION = 4.0  # roundings. A decrease that is smaller cannot be seen
_LOST_PROMISE = 0.003  # of half the value's digits. A line that fails with a smaller one ends at a minimum
_HOPELESS_SHARE = 0.2  # of the gap to the record. A descent that gains and promises less will not close it
_STEPS_TO_TRUST = 3  # before which the model's promise says little; under constraints, one is enough
_STEPS_PER_COLUMN = 30  # at most
_MOST_IDLE_STEPS = 3.0  # that gain no more than rounding, and leave a constraint violated


@device_function
def is_possible(run: Run) -> bool:
    """After `newton.begin`. The constraints' slopes must all be in one window."""
    count = len(run.scores.constraints)
    n = run.state.rank
    fits = count <= len(run.state.multipliers) and n <= min(
        run.quota.batch, len(run.state.f) - programme.SPARE_COLUMNS
    )
    return fits if count else run.quota.varies != 0


@device_function
def _begin(run: Run) -> None:
    state = run.state
    for k in threads(len(run.scores.constraints)):
        state.multipliers[k] = 0.0
        state.penalties[k] = 0.0
    if leader():
        state.tries = 0
        state.jumps = 0
        state.merit = math.inf
        state.best_merit = math.inf
        state.spacing = sqrt(epsilon(state.merit))


@device_function
def set_out(run: Run) -> None:
    """Its first line is the mean alone. That may have been evaluated, so it moves by a few roundings."""
    _begin(run)
    for d in threads(len(run.box.low)):
        run.state.mean[d] += newton.nudge(run, d) * (1 + (run.stream.generation & 15))


@device_function
def hold_next(run: Run) -> bool:
    """Go on from the mean with the next coordinate held, which may be what jumps, if any is left."""
    state = run.state
    held = run.box.offset + state.axis
    barrier()
    if state.axis == run.box.dim or not newton.begin(run, state.sigma, state.patience, held):
        return False
    _begin(run)
    if leader():
        state.axis += 1
        state.best_merit = state.line_value
    return True


@device_function
def _length(run: Run, position: Index | int) -> Real:
    """The α of a point of the line."""
    shortening = cast(position, run.box.low) * _LINE_RANGE / cast(run.quota.batch, run.box.low)
    return run.state.step_length * exp(-shortening)


@device_function
def propose(run: Run, start: int) -> None:
    """In the chart's coordinates. Points that only fill a batch lie at further multiples of h."""
    state = run.state
    rank = state.rank
    for tile in lanes(run.span[0], run.span[1] if len(state.basis) > 1 else 0):
        position = lane(tile) + start
        z = column(state.normals, tile)  # borrowed from the strategy
        x = column(run.trial, tile)
        is_line = state.phase == LINE
        step_length = _length(run, position) if is_line else state.step_length
        multiple = cast(position, x)
        h = state.spacing * where(position < rank, 1.0, -multiple)
        if is_line:
            h = state.spacing * -multiple if state.step_kind == NO_STEP else cast(0.0, x)
        column_moved = where((position < rank) & (not is_line), position, 0)
        for j in upto(len(x)):
            is_moved = column_moved == j
            z[j] = where(j < rank, where(is_moved, h, 0.0) - step_length * state.gradient[j], 0.0)
        multiply(state.basis, z, x)
        for d in upto(len(x)):
            x[d] += state.mean[d]


@device_function
def _value_at(run: Run, position: int) -> Real:
    """An infeasible point that the objective was spared has the largest value there is."""
    value = run.state.values[position]
    return where(2.0 * value < math.inf, value, math.inf)


@device_function
def _merit_at(run: Run, position: int) -> Real:
    merit = _value_at(run, position)
    for k in upto(len(run.scores.constraints)):
        merit += run.state.penalties[k] * maximum(0.0, run.scores.constraints[k, position])
    return merit


@device_function
def search_line(run: Run) -> int:
    """Learn from the points of a line, and say what comes next."""
    state = run.state
    is_first = state.step_kind == NO_STEP
    is_constrained = len(run.scores.constraints) > 0
    best = 0
    merit = _merit_at(run, 0)
    for k in upto(1, 1 if is_first else run.quota.size):
        if uniform(~(merit <= _merit_at(run, k))):
            best = k
            merit = _merit_at(run, k)
    length = _length(run, best)
    rounding = _RESOLUTION * epsilon(merit) * abs(merit) if is_constrained else cast(0.0, merit)
    improves = uniform((merit < state.best_merit + rounding) & (merit < math.inf))
    had_gain = uniform(state.best_merit < state.merit)

    # The parabola with the slope at the mean is lowest at 1/(2·(1 − gain)) times this length.
    gain = (state.merit - merit + rounding) / abs(state.slope * length)
    factor = 0.5 / maximum(0.0, 1.0 - gain)
    following_length = length * clip(
        factor, _MOST_SHORTENING, cast(0.5, factor) if is_constrained else _MOST_LENGTHENING
    )
    is_enough = gain > _SUFFICIENT_GAIN if is_constrained else abs(gain - 0.5) < _GAIN_TOLERANCE
    is_enough |= (gain > 0.5) & (length < state.best_length)
    is_enough |= is_constrained & (state.slope >= -rounding)
    tries = state.tries + 1
    has_jumped = tries > 1 and uniform((gain < _JUMP) & (gain < 2.0 * state.last_gain))
    jumps = state.jumps + (1 if has_jumped and is_constrained else 0)
    ends = (
        is_first or (improves and uniform(is_enough)) or (had_gain and not improves) or tries == _MOST_TRIES
    )
    barrier()

    if improves:
        for k in threads(len(run.scores.constraints)):
            state.constraints[k] = run.scores.constraints[k, best]
    if leader():
        if improves:
            state.best_merit = merit
            state.best_length = length
            state.line_value = _value_at(run, best)
        elif not had_gain:
            state.best_length = length
        state.tries = tries
        state.last_gain = gain
        state.jumps = jumps
        state.step_length = state.best_length if ends else following_length
    barrier()
    if not ends:
        return LINE
    if improves or had_gain:
        return SLOPES
    if not is_constrained and uniform(
        -state.slope <= _LOST_PROMISE * sqrt(epsilon(merit)) * abs(state.merit)
    ):
        return CONVERGED
    return BLOCKED if jumps else FAILED


@device_function
def _note_slopes(run: Run) -> None:
    """For the leader: those of the Lagrangian. The rows of the constraints' values get their own."""
    state = run.state
    rows = run.scores.constraints
    h = state.spacing
    is_first = state.step_kind == NO_STEP
    squares = cast(0.0, h)
    for j in upto(state.rank):
        slope = (_value_at(run, j) - state.line_value) / h
        slope -= 0.0 if is_first or len(rows) else 0.5 * h  # what the model's curvature adds
        for k in upto(len(rows)):
            rows[k, j] = (rows[k, j] - state.constraints[k]) / h
            slope += state.multipliers[k] * rows[k, j]
        bfgs.note_slope(run, j, slope, cast(1.0, h))
        squares += slope * slope
    for j in upto(state.rank if is_first else 0):  # so that the first step has a set length
        state.scales[j] = where(squares > 0.0, sqrt(_FIRST_COLUMNS / sqrt(squares)), 1.0)


@device_function
def _damp(run: Run) -> None:
    """Move y towards s until sᵀy is a share of sᵀs."""
    state = run.state
    s_dot_y, s_dot_s = bfgs.products(run)
    is_flat = s_dot_y < _LEAST_CURVATURE * s_dot_s
    kept = where(is_flat, (1.0 - _LEAST_CURVATURE) * s_dot_s / (s_dot_s - s_dot_y), 1.0)
    for j in upto(state.rank):
        state.update_factor[j] = kept * state.update_factor[j] + (1.0 - kept) * state.update_step[j]


@device_function
def _heed_constraints(run: Run, resolution: Real) -> None:
    """For the leader, after the update: the next step, and the merit with its slope along that."""
    state = run.state
    rows = run.scores.constraints
    n = state.rank
    for k in upto(len(rows)):
        rounding = cast(0.0, resolution)
        for j in upto(n):
            rounding = maximum(abs(rows[k, j]) * resolution, rounding)
        rows[k, n] = state.constraints[k] + _INSET * rounding
        bfgs.apply_update(run, rows[k])
        for j in upto(n):
            state.gradient[j] -= state.multipliers[k] * rows[k, j]
    for j in upto(n):
        state.cr[j] = state.gradient[j]  # of the objective alone, in a row of DE's
    programme.solve(renewed(run))

    state = renewed(run).state
    merit = state.line_value
    slope = cast(0.0, merit)
    for j in upto(n):
        slope -= state.cr[j] * state.gradient[j]
    for k in upto(len(rows)):
        least = _PENALTY_MARGIN * state.multipliers[k]
        penalty = maximum(least, 0.5 * (least + state.penalties[k]))
        expected = state.constraints[k]
        for j in upto(n):
            expected -= rows[k, n + 1] * rows[k, j] * state.gradient[j]
        merit += penalty * maximum(0.0, state.constraints[k])
        slope += penalty * (maximum(0.0, expected) - maximum(0.0, state.constraints[k]))
        state.penalties[k] = penalty
    state.merit = merit
    state.slope = slope


@device_function
def take_step(run: Run, record: Real) -> int:
    """Move to the best point of the line, and learn from its differences. Says what comes next."""
    state = run.state
    is_constrained = len(run.scores.constraints) > 0
    value = state.line_value
    variation = violation = cast(0.0, value)
    for j in upto(state.rank):
        variation += abs(_value_at(run, j) - value)
    for k in upto(len(run.scores.constraints)):
        violation += maximum(0.0, state.constraints[k])
    if not uniform((variation < math.inf) & ((variation > 0.0) | (violation > 0.0))):
        return FAILED
    resolution = newton.resolution(run)
    gained = state.merit - state.best_merit
    barrier()

    if leader():
        _note_slopes(run)
        growth = cast(1.0, value)
        if is_constrained:
            _damp(renewed(run))
        else:
            growth = minimum(bfgs.natural_growth(run), _MOST_GROWTH)
        bfgs.prepare_update(renewed(run), growth)
        if is_constrained:
            _heed_constraints(renewed(run), resolution)
    barrier()
    bfgs.move(renewed(run))
    barrier()
    chart.recentre(renewed(run))
    if is_constrained:
        barrier()
        chart.pin_at_bounds(renewed(run))
    barrier()

    run = renewed(run)
    state = run.state
    decrement = cast(0.0, value)  # gᵀg, which is twice the decrease that the model expects
    for j in upto(state.rank):
        decrement += state.gradient[j] * state.gradient[j]
    step_length, _, unresolved = newton.plan_step(run)
    rounding = epsilon(value) * abs(value)
    is_feasible = violation == 0.0
    is_trusted = state.steps > (1 if is_constrained else _STEPS_TO_TRUST)
    converged = is_feasible & (unresolved | ((decrement <= _RESOLUTION * rounding) & is_trusted))
    outclassed = (decrement + gained < _HOPELESS_SHARE * (value - record)) & is_feasible & is_trusted
    idle_steps = where(gained <= _RESOLUTION * rounding, state.refusals + 1.0, 0.0)
    given_up = (idle_steps > _MOST_IDLE_STEPS) | ~(decrement < math.inf) | ~(decrement > 0.0)
    too_long = state.steps > _STEPS_PER_COLUMN * (state.rank + 2)
    spacing = maximum(_SPACING * sqrt(minimum(decrement, gained)), _NOISE_SPACING * sqrt(rounding))
    spacing = maximum(spacing, _LEAST_SPACING * newton.resolution(run))
    barrier()

    if leader():
        if not is_constrained:
            state.merit = value
            state.slope = -decrement
        state.best_merit = state.merit
        state.best_length = 0.0
        state.tries = 0
        state.step_length = step_length
        state.spacing = spacing
        state.step_kind = MODEL_STEP
        state.steps += 1
        state.refusals = idle_steps
    if uniform(converged | outclassed):
        return CONVERGED
    if state.jumps >= _MOST_JUMPS:
        return BLOCKED
    return FAILED if too_long or uniform(given_up) else LINE
