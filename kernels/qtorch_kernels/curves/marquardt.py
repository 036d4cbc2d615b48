"""Levenberg–Marquardt in a box, with Nielsen's rule for the damping."""

import math
from typing import Any

from ..lanes import (
    Mask,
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

_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 16.0  # epsilons
_MEMORY = (
    0.5  # what is left after a step of a parameter's scale, which keeps it from running off along a plateau
)
_WHITE = 9.0  # a χ² with two degrees of freedom passes this once in 90 times


@device_function
def _row(i: int) -> int:
    return i * (i + 1) >> 1


@device_function
def _entry(i: int, j: int) -> int:
    return _row(i) + j if j <= i else _row(j) + i


@device_function
def judge(state: Any, work: Any, tile: Tile) -> Mask:
    """Move to the trial unless it is a step that gained nothing. Returns where it was such a step."""
    phase, cost = state.phase[tile], work.cost[tile]
    for i in upto(len(state.point)):
        cost += 0.0 * work.curvature[_row(i) + i, tile]  # NaN if it overflowed
    cost = where(cost < math.inf, cost, math.inf)
    descending, gain = phase == DESCEND, state.cost[tile] - cost
    refused = descending & ~(gain > 0.0)
    taken, merit = (phase != FINISHED) & ~refused, 2.0 * minimum(gain / state.promise[tile], 1.0) - 1.0
    eased = maximum(0.2, minimum(1.0 - merit * merit * merit, 2.0))
    damping = state.damping[tile] * where(refused, state.growth[tile], eased)
    least = _LEAST_DAMPING * epsilon(cost)
    state.damping[tile] = where(
        descending, maximum(damping, least), where(phase == SCREEN, 1e3 * least, _FIRST_DAMPING)
    )
    state.growth[tile] = where(refused, 2.0 * state.growth[tile], 4.0)
    state.pace[tile] = where(descending, 0.9 * state.pace[tile] + 0.1 * where(refused, 0.0, gain), 0.0)
    state.age[tile] = where(descending, state.age[tile] + 1.0, 0.0)
    state.cost[tile] = where(taken, cost, state.cost[tile])
    near, far = work.lags[1, tile] / work.lags[0, tile], work.lags[2, tile] / work.lags[0, tile]
    rough = cast((near * near + far * far) * len(state.observed) > _WHITE, cost)
    state.rough[tile] = where(taken, rough, state.rough[tile])
    for i in upto(len(state.point)):
        state.point[i, tile] = where(taken, state.trial[i, tile], state.point[i, tile])
        state.gradient[i, tile] = where(taken, work.gradient[i, tile], state.gradient[i, tile])
        scale = maximum(
            where(descending, _MEMORY * state.scale[i, tile], 0.0), work.curvature[_row(i) + i, tile]
        )
        state.scale[i, tile] = where(taken, scale, state.scale[i, tile])
    for i in upto(len(state.curvature)):
        state.curvature[i, tile] = where(taken, work.curvature[i, tile], state.curvature[i, tile])
    return refused


@device_function
def _solve(state: Any, work: Any, tile: Tile) -> Real:
    """The damped step of the free parameters, by LDLᵀ. Returns its product with the pull, about its gain."""
    curvature, factor, spare = (
        column(state.curvature, tile),
        column(work.factor, tile),
        column(work.spare, tile),
    )
    step, inverse, gain = column(work.step, tile), column(work.inverse, tile), cast(0.0, state.cost)
    for i in upto(len(step)):
        row, pull = _row(i), work.pull[i, tile]
        whole = pivot = curvature[row + i] + state.damping[tile] * state.scale[i, tile]
        for j in upto(i):
            entry = curvature[row + j]
            for k in upto(j):
                entry -= spare[k] * factor[_row(j) + k]
            share = entry * inverse[j]
            spare[j], factor[row + j], pivot, pull = (
                entry,
                share,
                pivot - entry * share,
                pull - share * step[j],
            )
        free = (work.free[i, tile] != 0.0) & (pivot > epsilon(pivot) * whole) & (1.0 / pivot < math.inf)
        inverse[i], step[i] = where(free, 1.0 / pivot, 0.0), pull
        gain += pull * inverse[i] * pull
    for back in upto(len(step)):
        i = len(step) - 1 - back
        length = step[i] * inverse[i]
        for k in upto(i + 1, len(step)):
            length -= factor[_row(k) + i] * step[k]
        step[i] = length
    return gain


@device_function
def _stop_at_bounds(state: Any, work: Any, tile: Tile) -> bool:
    """A parameter that would leave the box stops at its bound, and the rest allow for it. Whether any did."""
    crossed = False
    for i in upto(len(state.point)):
        moved = state.point[i, tile] + work.step[i, tile]
        inside = clip(moved, state.low[i, tile], state.high[i, tile])
        crosses = (inside != moved) & (work.free[i, tile] != 0.0)
        if any_lane(crosses):
            crossed, forced = True, where(crosses, inside - state.point[i, tile], 0.0)
            work.free[i, tile] = where(crosses, 0.0, work.free[i, tile])
            work.forced[i, tile] = where(crosses, inside, work.forced[i, tile])
            for j in upto(len(state.point)):
                work.pull[j, tile] -= where(crosses, state.curvature[_entry(i, j), tile] * forced, 0.0)
    return crossed


@device_function
def propose(rules: Rules, state: Any, work: Any, tile: Tile, refused: Mask, negligible: Real) -> Mask:
    """Set the next trial and what it promises. Returns where no step can gain more than is `negligible`."""
    screening, count = state.phase[tile] == SCREEN, len(state.point)
    for i in upto(count):
        x, pull = state.point[i, tile], state.gradient[i, tile]
        blocked = where(pull > 0.0, x - state.high[i, tile], state.low[i, tile] - x) >= 0.0
        held = blocked | (screening & (rules.strides[i] != 0)) | (state.phase[tile] == MEASURE)
        work.free[i, tile], work.pull[i, tile], work.forced[i, tile] = cast(~held, x), pull, x
    spent, attempt = refused, 0
    while attempt < 4:
        gain = _solve(state, work, tile)
        if attempt < 2:
            spent = ~(gain > negligible)
            if attempt == 0:  # a small gain may only be the damping's doing
                doubtful, attempt = spent & ~refused & (state.phase[tile] != FINISHED) & ~screening, 1
                if any_lane(doubtful):
                    state.damping[tile] = where(doubtful, _LEAST_DAMPING * epsilon(gain), state.damping[tile])
                    continue
        attempt = attempt + 1 if _stop_at_bounds(state, work, tile) else 4
    promise = cast(0.0, negligible)
    for i in upto(count):
        trial = clip(
            work.forced[i, tile] + where(work.free[i, tile] != 0.0, work.step[i, tile], 0.0),
            state.low[i, tile],
            state.high[i, tile],
        )
        step = trial - state.point[i, tile]
        slope = 2.0 * state.gradient[i, tile] - state.curvature[_row(i) + i, tile] * step
        for j in upto(i):
            slope -= 2.0 * state.curvature[_row(i) + j, tile] * work.step[j, tile]
        state.trial[i, tile], work.step[i, tile], promise = trial, step, promise + slope * step
    state.promise[tile] = promise
    return spent
