"""BFGS on central differences, which takes one step for each population.

The inverse Hessian is kept as a factor: H = B·Bᵀ. In the coordinates z of x = mean + B·z the quadratic
model has unit curvature, so with the gradient g = Bᵀ·∇f the Newton step is z = −g. `state.basis[j]` is
column j of B. With n columns, a step length α and a spacing h, a population is

    position 0              the centre       z = −α·g
    positions 2j+1, 2j+2    a pair           z = −α·g ± h·eⱼ
    positions above 2n      a line search    z = −t·α·g, for multiples t about 1

So a step that is good enough comes with its gradient, and one that is not comes with a line search.

After a step s that changed the gradient by y, B is multiplied from the right by three factors.

1. A diagonal D. It corrects each column for the curvature that its pair shows (Coope, 1989), and grows
   all of them if the step met less curvature than the model's (Oren and Luenberger, 1974).
2. I + s·uᵀ, where u = s / (‖s‖·√(sᵀy)) − y / (sᵀy), with s and y in the scaled basis. That is the BFGS
   update in product form (Brodlie, Gourlay and Greenstadt, 1973).
3. A Householder reflection I − v·vᵀ. It leaves H as it is, and makes the step one of the columns, so that
   the next pairs look in other directions.
"""

import math
from typing import NamedTuple

from ...elementary import exp
from ...lanes import (
    Index,
    Mask,
    Point,
    Real,
    Reals,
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
from ...records import Run
from . import chart

SEARCHING, CONVERGED, FAILED = range(3)
# The step on trial: none yet, the model's own, or one whose length a line search chose.
NO_STEP, MODEL_STEP, LINE_STEP = range(3)

# The line search.
_LEAST_LINE_POINTS = 4  # three make a parabola, and one more gives it a choice
_LINE_RANGE = 3.6  # its multiples reach from e to minus this power, to e to this power: 1/37 to 37
_SECOND_LINE_RANGE = 0.5  # the same, about a length that a line search has already chosen
_SUFFICIENT_DECREASE = 0.5  # of the line's best. A step that gains less is tried again at that length
_LONGEST_STEP = 0.5  # of the box, beyond which the fold turns a step back

# The differences.
_SPACING = 0.2  # of the step's length. Wide pairs see past ripples
_LEAST_SPACING = 30.0  # roundings of a coordinate, so that a pair's points stay distinct
_LEAST_RISE = 100.0  # roundings of the value, that a second difference must come to
_MOST_SURPRISE = 30.0  # the factor by which one pair may claim that the model's curvature is off
_FLAT_CURVATURE = 1e-3  # of the first differences. It stands in for the curvature of a plane
_NOISE_SHARE = 1e-3  # of the differences. One point's values that vary by more are noisy
_NONCONVEX_GROWTH = 2  # of the basis, after a step that met no positive curvature

# When the search ends.
_RESOLUTION = 4.0  # roundings. A step or a decrease that is smaller cannot be seen
_FADING = 0.9  # of the count of refusals in each step, so that about the last ten steps count
_FEW_REFUSALS = 2.0  # with more, a vanishing step means a wrong model and not a minimum
_HOPELESS_SHARE = 0.01  # of the gap to the record. A model that promises less will not close it
_STEPS_TO_TRUST = 3  # before which the model's promise says little
_STEPS_PER_COLUMN = 20  # at most. On a quadratic, BFGS needs one


class _Differences(NamedTuple):
    """Their mean sizes over the pairs."""

    first: Real  # |f₊ − f₋|
    second: Real  # |f₊ − 2·f₀ + f₋|


@device_function
def windows_for(run: Run) -> int:
    """That the centre, the pairs and the shortest line fill."""
    return (2 * run.state.rank + _LEAST_LINE_POINTS + run.quota.batch) // run.quota.batch


@device_function
def begin(run: Run, length: Real, patience: Real) -> bool:
    """Whether it can. The first pairs lie along the columns of the strategy's shape, times `length`."""
    state = run.state
    box = run.box
    rank = 0
    for j in upto(len(box.low) if len(state.basis) > 1 else 0):
        if uniform(chart.is_smooth(box, j) > 0.0):
            for d in threads(len(box.low)):
                state.basis[rank, d] = length * state.shape[j, d] * chart.is_smooth(box, d)
            rank += 1
    for d in threads(len(box.low)):
        state.gradient[d] = 0.0
    if leader():
        state.rank = rank
        state.step_kind = NO_STEP
        state.steps = 0
        state.patience = patience
        state.step_length = 0.0
        state.spacing = 1.0
        state.refusals = 0.0
        state.mean_value = math.inf
    return rank > 0


@device_function
def _line_start(run: Run) -> int:
    return 2 * run.state.rank + 1


@device_function
def _multiple(run: Run, position: Index | int, size: int) -> Real:
    """The t of a point of the line. Their logarithms are spread evenly."""
    first = _line_start(run)
    like = run.box.low
    offset = 2.0 * cast(position - first, like) / cast(size - 1 - first, like) - 1.0  # from −1 to 1
    log_range = where(run.state.step_kind == LINE_STEP, _SECOND_LINE_RANGE, cast(_LINE_RANGE, like))
    return exp(offset * log_range)


@device_function
def propose(run: Run, start: int, size: int) -> None:
    """The window at `start` of a population of `size`, in the chart's coordinates."""
    state = run.state
    rank = state.rank
    for tile in lanes(run.span[0], run.span[1] if len(state.basis) > 1 else 0):
        position = lane(tile) + start
        z = column(state.normals, tile + start)  # borrowed from the strategy
        x = column(run.trial, tile)
        step_length = state.step_length * where(position > 2 * rank, _multiple(run, position, size), 1.0)
        for j in upto(len(x)):
            h = where(position == 2 * j + 1, state.spacing, where(position == 2 * j + 2, -state.spacing, 0.0))
            z[j] = where(j < rank, h - step_length * state.gradient[j], 0.0)
        multiply(state.basis, z, x)
        for d in upto(len(x)):
            x[d] += state.mean[d]


@device_function
def _value(run: Run, position: int) -> Real:
    """Only feasible points have one."""
    return where(run.state.violations[position] == 0.0, run.state.values[position], math.inf)


@device_function
def _rises(run: Run, j: int) -> tuple[Real, Real]:
    """From the centre to the points ahead of it and behind it along column j."""
    centre = _value(run, 0)
    return _value(run, 2 * j + 1) - centre, _value(run, 2 * j + 2) - centre


@device_function
def _line_minimum(run: Run, size: int) -> tuple[Real, Real]:
    """The line's lowest value, and the t at which a parabola through it and its neighbours is lowest."""
    first = _line_start(run)
    best = first
    for k in upto(first + 1, size):
        if uniform(_value(run, k) < _value(run, best)):
            best = k
    before = max(best - 1, first)
    after = min(best + 1, size - 1)
    least = _value(run, best)
    t = _multiple(run, best, size)

    # The parabola goes through (a, rise_a), (0, 0) and (b, rise_b).
    a = _multiple(run, before, size) - t
    b = _multiple(run, after, size) - t
    rise_a = _value(run, before) - least
    rise_b = _value(run, after) - least
    vertex = 0.5 * (rise_a * b * b - rise_b * a * a) / (rise_a * b - rise_b * a)
    return least, t + where((a < vertex) & (vertex < b), vertex, 0.0)


@device_function
def _differences(run: Run) -> _Differences:
    first = second = cast(0.0, run.box.low)
    for j in upto(run.state.rank):
        rise_ahead, rise_behind = _rises(run, j)
        first += abs(rise_ahead - rise_behind)
        second += abs(rise_ahead + rise_behind)
    return _Differences(first / run.state.rank, second / run.state.rank)


@device_function
def shows_noise(run: Run, size: int) -> bool:
    """Before the first step the whole line lies at the centre, so its values should all be the same."""
    differences = _differences(run)
    centre = _value(run, 0)
    noise = cast(0.0, run.box.low)
    for k in upto(_line_start(run), size if run.state.step_kind == NO_STEP else 0):
        noise = maximum(abs(_value(run, k) - centre), noise)
    spoils_differences = noise > _NOISE_SHARE * (differences.first + differences.second)
    exceeds_rounding = noise > _LEAST_RISE * epsilon(noise) * abs(centre)
    return uniform(spoils_differences & exceeds_rounding)


@device_function
def _prepare_update(run: Run, expected_difference: Real) -> None:
    """For the leader. Work out the three factors, and the new gradient in the new basis.

    `expected_difference` is the second difference that the model expects of each pair.
    """
    state = run.state
    h = state.spacing
    scales = state.scales
    s = state.update_step
    y = state.update_factor  # it becomes u
    v = state.householder

    # Central differences, and the diagonal that they call for.
    s_dot_y = s_dot_s = cast(0.0, h)
    for j in upto(state.rank):
        rise_ahead, rise_behind = _rises(run, j)
        slope = 0.5 * (rise_ahead - rise_behind) / h
        second_difference = abs(rise_ahead + rise_behind)
        surprise = clip(second_difference / expected_difference, 1.0 / _MOST_SURPRISE, _MOST_SURPRISE)
        scale = h / sqrt(expected_difference * sqrt(surprise))  # the inner root believes half of it
        state.last_step[j] = -state.step_length * state.gradient[j]
        scales[j] = scale
        s[j] = state.last_step[j] / scale
        y[j] = (slope - state.gradient[j]) * scale
        s_dot_y += s[j] * y[j]
        s_dot_s += s[j] * s[j]
        state.gradient[j] = slope

    # The BFGS factor. Without positive curvature along the step there is none.
    convex = s_dot_y > 0.0
    other_growth = 1 if state.step_kind == NO_STEP else _NONCONVEX_GROWTH
    growth = where(convex, sqrt(maximum(s_dot_s / s_dot_y, 1.0)), other_growth)
    s_norm = sqrt(s_dot_s)
    for j in upto(state.rank):
        direction = where(convex, s[j] / s_norm, 0.0)
        scales[j] *= growth
        s[j] /= growth
        y[j] = where(convex, direction / sqrt(s_dot_y) - growth * y[j] / s_dot_y, 0.0)
        v[j] = direction

    # v = (direction ± eₖ) / √(1 + |directionₖ|), with the sign that avoids cancellation.
    k = state.steps % state.rank
    cosine = abs(v[k])
    v[k] += where(convex, where(v[k] < 0.0, -1.0, cast(1.0, h)), 0.0)
    for j in upto(state.rank):
        v[j] /= sqrt(1.0 + cosine)
    _apply_update(run, state.gradient)


@device_function
def _apply_update(run: Run, row: Point | Reals) -> None:
    """Multiply a row vector by D·(I + s·uᵀ)·(I − v·vᵀ)."""
    state = run.state
    rank = state.rank
    row_dot_s = row_dot_v = cast(0.0, run.box.low)
    for j in upto(rank):
        row[j] *= state.scales[j]
        row_dot_s += row[j] * state.update_step[j]
    for j in upto(rank):
        row[j] += row_dot_s * state.update_factor[j]
        row_dot_v += row[j] * state.householder[j]
    for j in upto(rank):
        row[j] -= row_dot_v * state.householder[j]


@device_function
def _move(run: Run) -> None:
    """Take the step, and update B. `shift` gets B·g, the next step's negative. Lanes are coordinates."""
    state = run.state
    for tile in lanes(0, len(run.box.low)):
        row = column(state.basis, tile)
        step = uphill = cast(0.0, run.box.low)
        for j in upto(state.rank):
            step += row[j] * state.last_step[j]
        _apply_update(run, row)
        for j in upto(state.rank):
            uphill += row[j] * state.gradient[j]
        state.mean[tile] += step
        state.shift[tile] = uphill


@device_function
def _plan_step(run: Run) -> tuple[Real, Real, Mask]:
    """After a move: the next α, the next h over ‖g‖, and whether the step is lost in rounding."""
    state = run.state
    longest = roundings = cast(0.0, run.box.low)  # of the whole step, along any coordinate
    eps = epsilon(longest)
    for d in upto(len(run.box.low)):
        distance = abs(state.shift[d])
        longest = maximum(longest, distance)
        roundings = maximum(roundings, distance / (eps * (abs(state.mean[d]) + eps)))
    step_length = minimum(_LONGEST_STEP * chart.extent(run) / longest, 1.0)
    relative_spacing = maximum(_SPACING * step_length, _LEAST_SPACING / roundings)
    return step_length, relative_spacing, roundings <= _RESOLUTION


@device_function
def adapt(run: Run, size: int, record: Real) -> int:
    """Take or refuse the step of a whole population. A search also ends if it will stay above `record`."""
    state = run.state
    step_kind = state.step_kind
    value = state.mean_value
    centre = _value(run, 0)
    line_least, line_multiple = _line_minimum(run, size)
    differences = _differences(run)

    # Only the model's own step has to compete with its line.
    sufficient = value - centre >= _SUFFICIENT_DECREASE * (value - line_least)
    accepted = uniform((centre < value) & (sufficient | (step_kind != MODEL_STEP)))
    line_helps = step_kind == MODEL_STEP and uniform(line_least < value)
    variation = differences.first + differences.second
    has_gradient = uniform((variation < math.inf) & (variation > 0.0))
    if (accepted and not has_gradient) or (step_kind == NO_STEP and not accepted):
        return FAILED

    # A refused step is tried again where the line was lowest, or else shorter than all of the line.
    refusal = 0 if accepted else 1 if line_helps else 2
    refusals = _FADING * state.refusals + cast(refusal, value)
    step_length = state.step_length * (line_multiple if line_helps else exp(cast(-_LINE_RANGE, value)))
    relative_spacing = _SPACING * step_length
    unresolved = step_length < 0.0  # false in every lane
    if step_kind == NO_STEP:
        expected_difference = differences.second + _FLAT_CURVATURE * differences.first
    else:
        expected_difference = state.spacing * state.spacing
    barrier()

    if accepted:
        if leader():
            _prepare_update(run, expected_difference)
        barrier()
        _move(run)
        barrier()
        chart.recentre(run)
        barrier()
        value = centre
        step_length, relative_spacing, unresolved = _plan_step(run)

    decrement = cast(0.0, value)  # Newton's, squared: gᵀg, which is twice the decrease that the model expects
    for j in upto(state.rank):
        decrement += state.gradient[j] * state.gradient[j]
    rounding = epsilon(value) * abs(value)
    unresolved |= decrement <= _RESOLUTION * rounding
    outclassed = (decrement < _HOPELESS_SHARE * (value - record)) & (state.steps > _STEPS_TO_TRUST)
    too_long = state.steps > _STEPS_PER_COLUMN * (state.rank + 2)
    given_up = (refusals > state.patience) | ~(decrement < math.inf) | too_long
    barrier()

    if leader():
        state.step_length = step_length
        state.spacing = maximum(relative_spacing * sqrt(decrement), sqrt(_LEAST_RISE * rounding))
        state.step_kind = LINE_STEP if line_helps and not accepted else MODEL_STEP
        state.steps += 1
        state.refusals = refusals
        state.mean_value = value
    if uniform(outclassed | (unresolved & (refusals < _FEW_REFUSALS))):
        return CONVERGED
    return FAILED if uniform(unresolved | given_up) else SEARCHING


@device_function
def hand_to_strategy(run: Run) -> None:
    """The strategy gets B as its shape, scaled so that its largest entry is 1."""
    state = run.state
    box = run.box
    largest = cast(0.0, box.low)
    for j in upto(state.rank):
        for d in upto(len(box.low)):
            largest = maximum(largest, abs(state.basis[j, d]))
    used = 0  # columns of B, which has none for integers and pinned coordinates
    for j in upto(len(box.low)):
        if uniform(chart.is_smooth(box, j) > 0.0):
            for d in threads(len(box.low)):
                state.shape[j, d] = state.basis[used, d] / largest
            used += 1
