"""Levenberg–Marquardt in a box, with Nielsen's (1999) rule for the damping and Moré's (1978) scaling.

With the Jacobian J and the residuals r, `curvature` is JᵀJ and `gradient` is Jᵀr, which points downhill.
A step solves

    (JᵀJ + λ·D)·step = Jᵀr

where D remembers the largest diagonal of JᵀJ. With ρ the gain over the promised gain, a step that is taken
multiplies λ by 1 − (2ρ − 1)³, and one that is refused by a factor that doubles each time.
"""

import math

from ..lanes import (
    Mask,
    Opened,
    Real,
    Tile,
    any_lane,
    cast,
    clip,
    column,
    device_function,
    epsilon,
    maximum,
    minimum,
    upto,
    where,
)
from .state import DESCEND, FINISHED, MEASURE, SCREEN, Rules

_FIRST_DAMPING = 1e-2  # a start may be far from any minimum
_LEAST_DAMPING = 16.0  # epsilons, below which it would be lost in the diagonal
_SCREENING_DAMPING = 1e3  # times that. Linear parameters need none, but their columns may be dependent
_FASTEST_EASING = 0.2  # of the damping in one step
_FIRST_GROWTH = 4.0  # of the damping, at the first refusal
_SCALE_MEMORY = 0.5  # what a step leaves of D, which keeps a parameter from running off along a plateau
_PACE_MEMORY = 0.9  # so about the last ten steps count
_PACE_RATE = 0.1
_WHITE = 9.0  # a χ² with two degrees of freedom passes this once in 90 times
_SOLVES = 4  # at most, in one step: each may put more parameters on their bounds


@device_function
def _row(i: int) -> int:
    """Where it starts in a lower triangle."""
    return i * (i + 1) >> 1


@device_function
def _entry(i: int, j: int) -> int:
    return _row(i) + j if j <= i else _row(j) + i


@device_function
def judge(state: Opened, work: Opened, tile: Tile) -> Mask:
    """Move to the trial unless it is a step that gained nothing. Returns where it was such a step."""
    phase = state.phase[tile]
    cost = work.cost[tile]
    for i in upto(len(state.point)):
        cost += 0.0 * work.curvature[_row(i) + i, tile]  # NaN if it overflowed
    cost = where(cost < math.inf, cost, math.inf)
    descending = phase == DESCEND
    gain = state.cost[tile] - cost
    refused = descending & ~(gain > 0.0)
    taken = (phase != FINISHED) & ~refused

    agreement = 2.0 * minimum(gain / state.promise[tile], 1.0) - 1.0  # 2ρ − 1
    easing = maximum(_FASTEST_EASING, minimum(1.0 - agreement * agreement * agreement, 2.0))
    damping = state.damping[tile] * where(refused, state.growth[tile], easing)
    least = _LEAST_DAMPING * epsilon(cost)
    first_damping = where(phase == SCREEN, _SCREENING_DAMPING * least, _FIRST_DAMPING)
    state.damping[tile] = where(descending, maximum(damping, least), first_damping)
    state.growth[tile] = where(refused, 2.0 * state.growth[tile], _FIRST_GROWTH)
    pace = _PACE_MEMORY * state.pace[tile] + _PACE_RATE * where(refused, 0.0, gain)
    state.pace[tile] = where(descending, pace, 0.0)
    state.age[tile] = where(descending, state.age[tile] + 1.0, 0.0)
    state.cost[tile] = where(taken, cost, state.cost[tile])

    # The test of Box and Pierce, on the residuals' first two autocorrelations.
    near = work.lags[1, tile] / work.lags[0, tile]
    far = work.lags[2, tile] / work.lags[0, tile]
    rough = cast((near * near + far * far) * len(state.observed) > _WHITE, cost)
    state.rough[tile] = where(taken, rough, state.rough[tile])

    for i in upto(len(state.point)):
        state.point[i, tile] = where(taken, state.trial[i, tile], state.point[i, tile])
        state.gradient[i, tile] = where(taken, work.gradient[i, tile], state.gradient[i, tile])
        remembered = where(descending, _SCALE_MEMORY * state.scale[i, tile], 0.0)
        scale = maximum(remembered, work.curvature[_row(i) + i, tile])
        state.scale[i, tile] = where(taken, scale, state.scale[i, tile])
    for i in upto(len(state.curvature)):
        state.curvature[i, tile] = where(taken, work.curvature[i, tile], state.curvature[i, tile])
    return refused


@device_function
def _solve(state: Opened, work: Opened, tile: Tile) -> Real:
    """The damped step of the free parameters, by L·D·Lᵀ. Returns stepᵀ·Jᵀr, which is about its gain."""
    curvature = column(state.curvature, tile)
    lower = column(work.factor, tile)  # L
    scaled_row = column(work.spare, tile)  # the row of L·D that is being made
    inverse_pivots = column(work.inverse, tile)  # 0 for a parameter that is held
    step = column(work.step, tile)
    gain = cast(0.0, state.cost)

    # Factorise a row at a time, and substitute forwards.
    for i in upto(len(step)):
        row = _row(i)
        right_side = work.pull[i, tile]
        diagonal = pivot = curvature[row + i] + state.damping[tile] * state.scale[i, tile]
        for j in upto(i):
            entry = curvature[row + j]
            for k in upto(j):
                entry -= scaled_row[k] * lower[_row(j) + k]
            multiplier = entry * inverse_pivots[j]
            scaled_row[j] = entry
            lower[row + j] = multiplier
            pivot -= entry * multiplier
            right_side -= multiplier * step[j]
        is_determined = (pivot > epsilon(pivot) * diagonal) & (1.0 / pivot < math.inf)
        inverse_pivots[i] = where((work.free[i, tile] != 0.0) & is_determined, 1.0 / pivot, 0.0)
        step[i] = right_side
        gain += right_side * inverse_pivots[i] * right_side

    # Substitute backwards.
    for back in upto(len(step)):
        i = len(step) - 1 - back
        length = step[i] * inverse_pivots[i]
        for k in upto(i + 1, len(step)):
            length -= lower[_row(k) + i] * step[k]
        step[i] = length
    return gain


@device_function
def _stop_at_bounds(state: Opened, work: Opened, tile: Tile) -> bool:
    """A parameter that would leave the box stops at its bound, and the rest allow for it. Whether any did."""
    crossed = False
    for i in upto(len(state.point)):
        moved = state.point[i, tile] + work.step[i, tile]
        inside = clip(moved, state.low[i, tile], state.high[i, tile])
        crosses = (inside != moved) & (work.free[i, tile] != 0.0)
        if any_lane(crosses):
            crossed = True
            forced = where(crosses, inside - state.point[i, tile], 0.0)
            work.free[i, tile] = where(crosses, 0.0, work.free[i, tile])
            work.forced[i, tile] = where(crosses, inside, work.forced[i, tile])
            for j in upto(len(state.point)):
                work.pull[j, tile] -= where(crosses, state.curvature[_entry(i, j), tile] * forced, 0.0)
    return crossed


@device_function
def propose(rules: Rules, state: Opened, work: Opened, tile: Tile, refused: Mask, negligible: Real) -> Mask:
    """Set the next trial and what it promises. Returns where no step can gain more than is `negligible`."""
    screening = state.phase[tile] == SCREEN
    count = len(state.point)
    for i in upto(count):
        x = state.point[i, tile]
        pull = state.gradient[i, tile]
        blocked = where(pull > 0.0, x - state.high[i, tile], state.low[i, tile] - x) >= 0.0
        held = blocked | (screening & (rules.strides[i] != 0)) | (state.phase[tile] == MEASURE)
        work.free[i, tile] = cast(~held, x)
        work.pull[i, tile] = pull
        work.forced[i, tile] = x
    converged = refused
    attempt = 0
    while attempt < _SOLVES:
        gain = _solve(state, work, tile)
        if attempt < 2:  # nothing has been put on a bound yet
            converged = ~(gain > negligible)
            if attempt == 0:  # a small gain may only be the damping's doing, so try it with the least
                attempt = 1
                doubtful = converged & ~refused & (state.phase[tile] != FINISHED) & ~screening
                if any_lane(doubtful):
                    state.damping[tile] = where(doubtful, _LEAST_DAMPING * epsilon(gain), state.damping[tile])
                    continue
        attempt = attempt + 1 if _stop_at_bounds(state, work, tile) else _SOLVES

    # The promise is 2·stepᵀ·Jᵀr − stepᵀ·JᵀJ·step, for the step that the box allows.
    promise = cast(0.0, negligible)
    for i in upto(count):
        moved = work.forced[i, tile] + where(work.free[i, tile] != 0.0, work.step[i, tile], 0.0)
        trial = clip(moved, state.low[i, tile], state.high[i, tile])
        step = trial - state.point[i, tile]
        slope = 2.0 * state.gradient[i, tile] - state.curvature[_row(i) + i, tile] * step
        for j in upto(i):
            slope -= 2.0 * state.curvature[_row(i) + j, tile] * work.step[j, tile]
        state.trial[i, tile] = trial
        work.step[i, tile] = step
        promise += slope * step
    state.promise[tile] = promise
    return converged
