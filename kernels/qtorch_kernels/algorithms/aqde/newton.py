"""A quasi-Newton search from central differences, which takes one step for each population.

It keeps a `basis` B for which B Bᵀ estimates the inverse Hessian. A population holds the point that the
step would lead to, a pair about it along each column of B, and other multiples of the step. So a step
that is good enough comes with its gradient, and one that is not comes with a line search.

B gets the BFGS update in product form (Brodlie, Gourlay and Greenstadt, 1973), and each column is scaled
by the curvature that its pair shows (Coope, 1989). A reflection then makes the step one of the columns,
so that the next pairs look in other directions.
"""

import math
from typing import Any

from ...elementary import exp
from ...lanes import (
    Index,
    Mask,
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
from ...records import Run
from . import chart

SEARCHING, CONVERGED, FAILED = range(3)
FIRST, FREE, MEASURED = range(3)  # a step: none, the model's, or one that a line search chose

_LEAST_LINE = 4  # points
_LINE_RANGE = 3.6  # multiples of the step reach from e to minus this power, to e to this power
_LONGEST_STEP = 0.5  # of the box
_ENOUGH = 0.5  # of the line's best decrease, for a step to be taken
_ARM = 0.2  # of the step's length. Wide pairs see past ripples
_MOST_SURPRISE = 30.0  # the factor by which a pair's curvature may differ from the model's
_FADING = 0.9  # of doubt, in each step
_STEPS = 20  # at most, for each coordinate


@device_function
def windows_for(run: Run) -> int:
    return (2 * run.state.rank + _LEAST_LINE + run.quota.batch) // run.quota.batch


@device_function
def begin(run: Run, length: Real, patience: Real) -> bool:
    """Whether it can. The first pairs lie along the columns of the strategy's shape, times `length`."""
    notes, box, rank = run.state, run.box, 0
    for j in upto(len(box.low) if len(notes.basis) > 1 else 0):
        if uniform(chart.is_smooth(box, j) > 0.0):
            for d in threads(len(box.low)):
                notes.basis[rank, d] = length * notes.shape[j, d] * chart.is_smooth(box, d)
            rank += 1
    for d in threads(len(box.low)):
        notes.gradient[d] = 0.0
    if leader():
        notes.rank, notes.step, notes.steps, notes.patience = rank, FIRST, 0, patience
        notes.reach, notes.arm, notes.doubt, notes.height = 0.0, 1.0, 0.0, math.inf
    return rank > 0


@device_function
def _multiple(run: Run, position: Index | int, size: int) -> Real:
    first, like = 2 * run.state.rank + 1, run.box.low
    share = 2.0 * cast(position - first, like) / cast(size - 1 - first, like) - 1.0
    return exp(share * where(run.state.step == MEASURED, 0.5, cast(_LINE_RANGE, like)))


@device_function
def propose(run: Run, start: int, size: int) -> None:
    """The centre comes first, then the pairs, then the line."""
    notes, rank = run.state, run.state.rank
    for tile in lanes(run.span[0], run.span[1] if len(notes.basis) > 1 else 0):
        own, z, x = lane(tile) + start, column(notes.normals, tile + start), column(run.trial, tile)
        reach = notes.reach * where(own > 2 * rank, _multiple(run, own, size), 1.0)
        for j in upto(len(x)):
            arm = where(own == 2 * j + 1, notes.arm, where(own == 2 * j + 2, -notes.arm, 0.0))
            z[j] = where(j < rank, arm - reach * notes.gradient[j], 0.0)
        multiply(notes.basis, z, x)
        for d in upto(len(x)):
            x[d] += notes.mean[d]


@device_function
def _value(run: Run, k: int) -> Real:
    """Only feasible points have one."""
    return where(run.state.violations[k] == 0.0, run.state.values[k], math.inf)


@device_function
def _line_minimum(run: Run, size: int) -> tuple[Real, Real]:
    """The line's lowest value, and the multiple at which a parabola through it is lowest."""
    first = best = 2 * run.state.rank + 1
    for k in upto(first + 1, size):
        if uniform(_value(run, k) < _value(run, best)):
            best = k
    low, high, least, t = (
        max(best - 1, first),
        min(best + 1, size - 1),
        _value(run, best),
        _multiple(run, best, size),
    )
    a, b = _multiple(run, low, size) - t, _multiple(run, high, size) - t
    rise_a, rise_b = _value(run, low) - least, _value(run, high) - least
    vertex = 0.5 * (rise_a * b * b - rise_b * a * a) / (rise_a * b - rise_b * a)
    return least, t + where((a < vertex) & (vertex < b), vertex, 0.0)


@device_function
def _measure(run: Run) -> tuple[Real, Real]:
    """The pairs' mean slope and curvature."""
    slope = bend = cast(0.0, run.box.low)
    for j in upto(run.state.rank):
        up, down = _value(run, 2 * j + 1) - _value(run, 0), _value(run, 2 * j + 2) - _value(run, 0)
        slope, bend = slope + abs(up - down), bend + abs(up + down)
    return slope / run.state.rank, bend / run.state.rank


@device_function
def shows_noise(run: Run, size: int) -> bool:
    """Before the first step the whole line is the centre. Rounding is far less than the pairs differ by."""
    (slope, bend), noise = _measure(run), cast(0.0, run.box.low)
    for k in upto(2 * run.state.rank + 1, size if run.state.step == FIRST else 0):
        noise = maximum(abs(_value(run, k) - _value(run, 0)), noise)
    return uniform((noise > 1e-3 * (slope + bend)) & (noise > 100.0 * epsilon(noise) * abs(_value(run, 0))))


@device_function
def _learn(run: Run, level: Real) -> None:
    """For the leader. The vectors of the update, for a curvature of `level` over a pair."""
    notes, arm, first = run.state, run.state.arm, run.state.step == FIRST
    scales, step, secant, mirror = notes.scales, notes.stride, notes.secant, notes.mirror
    along = length = cast(0.0, arm)
    for j in upto(notes.rank):
        up, down = _value(run, 2 * j + 1) - _value(run, 0), _value(run, 2 * j + 2) - _value(run, 0)
        seen = clip(abs(up + down) / level, 1.0 / _MOST_SURPRISE, _MOST_SURPRISE)
        scale, slope = arm / sqrt(level * sqrt(seen)), 0.5 * (up - down) / arm
        notes.taken[j] = -notes.reach * notes.gradient[j]
        scales[j], step[j], secant[j] = scale, notes.taken[j] / scale, (slope - notes.gradient[j]) * scale
        along, length, notes.gradient[j] = along + step[j] * secant[j], length + step[j] * step[j], slope
    convex, axis = along > 0.0, notes.steps % notes.rank
    growth = where(convex, sqrt(maximum(length / along, 1.0)), 1 if first else 2)
    length = sqrt(length)
    for j in upto(notes.rank):
        scales[j], mirror[j] = scales[j] * growth, where(convex, step[j] / length, 0.0)
        secant[j] = where(convex, mirror[j] / sqrt(along) - growth * secant[j] / along, 0.0)
        step[j] /= growth
    tilt = abs(mirror[axis])
    mirror[axis] += where(convex, where(mirror[axis] < 0.0, -1.0, cast(1.0, arm)), 0.0)
    for j in upto(notes.rank):
        mirror[j] /= sqrt(1.0 + tilt)
    _transform(run, notes.gradient)


@device_function
def _transform(run: Run, row: Any) -> None:
    """Multiply a row by the scales, by I + stride secantᵀ, and by I − mirror mirrorᵀ."""
    notes, rank = run.state, run.state.rank
    along = across = cast(0.0, run.box.low)
    for j in upto(rank):
        row[j] *= notes.scales[j]
        along += row[j] * notes.stride[j]
    for j in upto(rank):
        row[j] += along * notes.secant[j]
        across += row[j] * notes.mirror[j]
    for j in upto(rank):
        row[j] -= across * notes.mirror[j]


@device_function
def _move(run: Run) -> None:
    """Take the step, and update the basis. `shift` gets the next step. Lanes are coordinates."""
    notes = run.state
    for tile in lanes(0, len(run.box.low)):
        row, moved, ahead = column(notes.basis, tile), cast(0.0, run.box.low), cast(0.0, run.box.low)
        for j in upto(notes.rank):
            moved += row[j] * notes.taken[j]
        _transform(run, row)
        for j in upto(notes.rank):
            ahead += row[j] * notes.gradient[j]
        notes.mean[tile], notes.shift[tile] = notes.mean[tile] + moved, ahead


@device_function
def _plan(run: Run, height: Real) -> tuple[Real, Real, Mask]:
    """After a move: the reach and the arm of the next step, and whether it is lost in rounding."""
    notes, tiny, widest, blur = run.state, epsilon(height), cast(0.0, height), cast(0.0, height)
    for d in upto(len(run.box.low)):
        widest = maximum(widest, abs(notes.shift[d]))
        blur = maximum(blur, abs(notes.shift[d]) / (tiny * (abs(notes.mean[d]) + tiny)))
    reach = minimum(_LONGEST_STEP * chart.extent(run) / widest, 1.0)
    return reach, maximum(_ARM * reach, 30.0 / blur), blur <= 4.0


@device_function
def adapt(run: Run, size: int, record: Real) -> int:
    """Judge a whole population. A search also ends if it expects to stay well above `record`."""
    notes, centre, step = run.state, _value(run, 0), run.state.step
    (least, multiple), (slope, bend), height = _line_minimum(run, size), _measure(run), notes.height
    accepted = uniform((centre < height) & ((height - centre >= _ENOUGH * (height - least)) | (step != FREE)))
    usable, retried = (
        uniform((slope + bend < math.inf) & (slope + bend > 0.0)),
        step == FREE and uniform(least < height),
    )
    if (accepted and not usable) or (step == FIRST and not accepted):
        return FAILED
    level = bend + 1e-3 * slope if step == FIRST else notes.arm * notes.arm
    doubt = _FADING * notes.doubt + cast(0 if accepted else 1 if retried else 2, height)
    reach = notes.reach * (multiple if retried else exp(cast(-_LINE_RANGE, height)))
    arm, settled, gain = _ARM * reach, reach < 0.0, cast(0.0, height)
    barrier()
    if accepted:
        if leader():
            _learn(run, level)
        barrier()
        _move(run)
        barrier()
        chart.recentre(run)
        barrier()
        height, (reach, arm, settled) = centre, _plan(run, centre)
    for j in upto(notes.rank):
        gain += notes.gradient[j] * notes.gradient[j]  # twice the decrease that the model expects
    rounding = epsilon(height) * abs(height)
    settled |= gain <= 4.0 * rounding
    outclassed = (gain < 0.01 * (height - record)) & (notes.steps > 3)
    tired = (doubt > notes.patience) | ~(gain < math.inf) | (notes.steps > _STEPS * (notes.rank + 2))
    barrier()
    if leader():
        notes.reach, notes.arm = reach, maximum(arm * sqrt(gain), sqrt(100.0 * rounding))
        notes.step, notes.steps = MEASURED if retried and not accepted else FREE, notes.steps + 1
        notes.doubt, notes.height = doubt, height
    if uniform(outclassed | (settled & (doubt < 2.0))):
        return CONVERGED
    return FAILED if uniform(settled | tired) else SEARCHING


@device_function
def bequeath(run: Run) -> None:
    """Give the strategy the basis as its shape, at the same overall size."""
    notes, box, widest, rank = run.state, run.box, cast(0.0, run.box.low), 0
    for j in upto(notes.rank):
        for d in upto(len(box.low)):
            widest = maximum(widest, abs(notes.basis[j, d]))
    for j in upto(len(box.low)):
        if uniform(chart.is_smooth(box, j) > 0.0):
            for d in threads(len(box.low)):
                notes.shape[j, d] = notes.basis[rank, d] / widest
            rank += 1
