"""BFGS on central differences, which takes one step for each population.

The inverse Hessian is kept as a factor: H = B·Bᵀ. In the coordinates z of x = mean + B·z the quadratic
model has unit curvature, so with the gradient g = Bᵀ·∇f the Newton step is z = −g. `state.basis[j]` is
column j of B. With n columns, a step length α and a spacing h, a population is

    position 0              the centre       z = −α·g
    positions 2j+1, 2j+2    a pair           z = −α·g ± h·eⱼ
    positions above 2n      a line search    z = −t·α·g, for multiples t about 1

So a step that is good enough comes with its gradient, and one that is not comes with a line search.
After each step that is taken, bfgs.py updates B.
"""

import math
from typing import NamedTuple

from ...elementary import exp
from ...lanes import (
    Index,
    Mask,
    Real,
    all_lanes,
    barrier,
    cast,
    column,
    device_function,
    epsilon,
    highest,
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
from . import bfgs, chart
from .bfgs import rises, value_at
from .state import LINE_STEP, MODEL_STEP, NO_STEP

SEARCHING, CONVERGED, FAILED = range(3)

# The line search.
_LEAST_LINE_POINTS = 4  # three make a parabola, and one more gives it a choice
_LINE_RANGE = 3.6  # its multiples reach from e to minus this power, to e to this power: 1/37 to 37
_SECOND_LINE_RANGE = 0.5  # the same, about a length that a line search has already chosen
_OFF_THE_LINE = 0.997  # of the length of a step that is tried again, so that no point of its line comes twice
_SUFFICIENT_DECREASE = 0.5  # of the line's best. A step that gains less is tried again at that length
_LONGEST_STEP = 0.5  # of the box, beyond which the fold turns a step back

# The differences.
_SPACING = 0.2  # of the step's length. Wide pairs see past ripples
_LEAST_SPACING = 30.0  # roundings of a coordinate, so that a pair's points stay distinct
_LEAST_RISE = 100.0  # roundings of the value, that a second difference must come to
_FLAT_CURVATURE = 1e-3  # of the first differences. It stands in for the curvature of a plane
_NUDGE = 4.0  # roundings of a coordinate, which make another point of it
_NOISE_SHARE = 1e-3  # of the differences. One point's values that vary by more are noisy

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
def points_for(run: Run) -> int:
    """The centre, the pairs and the shortest line."""
    return 2 * run.state.rank + 1 + _LEAST_LINE_POINTS


@device_function
def begin(run: Run, length: Real, patience: Real, held: int) -> bool:
    """Whether it can. The first pairs lie along the columns of the strategy's shape, times `length`.

    No column moves the coordinate `held`, which is −1 for none.
    """
    state = run.state
    box = run.box
    rank = 0
    for j in upto(len(box.low) if len(state.basis) > 1 else 0):
        if uniform(chart.is_smooth(box, j) > 0.0) and j != held:
            for d in threads(len(box.low)):
                state.basis[rank, d] = (
                    length * state.shape[j, d] * where(d == held, 0.0, chart.is_smooth(box, d))
                )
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
    offset = where(
        2 * (position - first) == size - 1 - first, 1.0 / cast(size - 1 - first, like), offset
    )  # not the centre
    log_range = where(run.state.step_kind == LINE_STEP, _SECOND_LINE_RANGE, cast(_LINE_RANGE, like))
    return exp(offset * log_range)


@device_function
def nudge(run: Run, d: int) -> Real:
    """A change of the mean that makes another point of it, and no more."""
    return _NUDGE * chart.rounding(run, d)


@device_function
def propose(run: Run, start: int, size: int) -> None:
    """The window at `start` of a population of `size`, in the chart's coordinates."""
    state = run.state
    rank = state.rank
    for tile in lanes(run.span[0], run.span[1] if len(state.basis) > 1 else 0):
        position = minimum(lane(tile) + start, size - 1)
        z = column(state.normals, tile)  # borrowed from the strategy
        x = column(run.trial, tile)
        step_length = state.step_length * where(position > 2 * rank, _multiple(run, position, size), 1.0)
        for j in upto(len(x)):
            h = where(position == 2 * j + 1, state.spacing, where(position == 2 * j + 2, -state.spacing, 0.0))
            z[j] = where(j < rank, h - step_length * state.gradient[j], 0.0)
        multiply(state.basis, z, x)
        # Before the first step there is no line. Its points lie a few roundings apart, to show any noise.
        nudges = where(state.step_kind == NO_STEP, maximum(position - 2 * rank, 0) + 1, 0)
        for d in upto(len(x)):
            x[d] += state.mean[d] + cast(nudges, x) * nudge(run, d)


@device_function
def _line_minimum(run: Run, size: int) -> tuple[Real, Real]:
    """The line's lowest value, and the t at which a parabola through it and its neighbours is lowest."""
    first = _line_start(run)
    best = first
    for k in upto(first + 1, size):
        if uniform(value_at(run, k) < value_at(run, best)):
            best = k
    before = max(best - 1, first)
    after = min(best + 1, size - 1)
    least = value_at(run, best)
    t = _multiple(run, best, size)

    # The parabola goes through (a, rise_a), (0, 0) and (b, rise_b).
    a = _multiple(run, before, size) - t
    b = _multiple(run, after, size) - t
    rise_a = value_at(run, before) - least
    rise_b = value_at(run, after) - least
    vertex = 0.5 * (rise_a * b * b - rise_b * a * a) / (rise_a * b - rise_b * a)
    return least, t + where((a < vertex) & (vertex < b), vertex, 0.0)


@device_function
def _differences(run: Run) -> _Differences:
    first = second = cast(0.0, run.box.low)
    for j in upto(run.state.rank):
        rise_ahead, rise_behind = rises(run, j)
        first += abs(rise_ahead - rise_behind)
        second += abs(rise_ahead + rise_behind)
    return _Differences(first / run.state.rank, second / run.state.rank)


@device_function
def resolution(run: Run) -> Real:
    """The z that moves some coordinate by a rounding, along the column for which that is most."""
    state = run.state
    least = cast(math.inf, run.box.low)
    for j in upto(state.rank):
        roundings = cast(0.0, least)
        for tile in all_lanes(len(run.box.low)):
            unit = epsilon(least) * (abs(state.mean[tile]) + chart.LEAST_MAGNITUDE)
            roundings = maximum(abs(state.basis[j, tile]) / unit, roundings)
        least = where(highest(roundings) > 0.0, minimum(highest(roundings), least), least)
    return 1.0 / least


@device_function
def suggests_noise(run: Run, size: int) -> bool:
    """Before the first step the whole line lies at the centre, to rounding, and so should its values.

    Beside a cusp they do not, even with no noise. Only `confirms_noise` can tell the two apart.
    """
    differences = _differences(run)
    centre = value_at(run, 0)
    noise = cast(0.0, run.box.low)
    for k in upto(_line_start(run), size if run.state.step_kind == NO_STEP else 0):
        noise = maximum(abs(value_at(run, k) - centre), noise)
    spoils_differences = noise > _NOISE_SHARE * (differences.first + differences.second)
    nudged = differences.first * resolution(run) * cast(size, noise)  # what moving the points can do
    exceeds_rounding = noise > _LEAST_RISE * epsilon(noise) * abs(centre) + _NUDGE * nudged
    return uniform(spoils_differences & exceeds_rounding)


@device_function
def confirms_noise(run: Run) -> bool:
    """After the centre was evaluated again. `mean_value` is its first value."""
    first = run.state.mean_value
    return uniform(abs(value_at(run, 0) - first) > _LEAST_RISE * epsilon(first) * abs(first))


@device_function
def plan_step(run: Run) -> tuple[Real, Real, Mask]:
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
    centre = value_at(run, 0)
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
    step_length *= _OFF_THE_LINE
    relative_spacing = _SPACING * step_length
    unresolved = step_length < 0.0  # false in every lane
    if step_kind == NO_STEP:
        expected_difference = differences.second + _FLAT_CURVATURE * differences.first
    else:
        expected_difference = state.spacing * state.spacing
    barrier()

    if accepted:
        if leader():
            bfgs.note_pairs(run, expected_difference)
            bfgs.prepare_update(run, bfgs.natural_growth(run))
        barrier()
        bfgs.move(run)
        barrier()
        chart.recentre(run)
        barrier()
        value = centre
        step_length, relative_spacing, unresolved = plan_step(run)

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
