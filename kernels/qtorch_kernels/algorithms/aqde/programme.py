"""The quadratic programme of a descent's step under constraints, by the dual method of Goldfarb and Idnani.

In the basis of newton.py the model has unit curvature, so the step z is a projection:

    minimise ½‖z‖² + gᵀz        subject to cₖ + aₖᵀz ≤ 0

Its solution is z = −(g + Σ λₖ·aₖ). The method starts with no constraint, and adds the one that is violated
most, dropping any whose multiplier reaches 0 on the way. One that contradicts the active ones is left out.

All of it is for the leader. Row k of the step's constraint values holds aₖ, and after it cₖ and ‖aₖ‖. The
active normals are Rᵀ·Q, with orthonormal rows Q. Both borrow the strategy's memory.
"""

import math

from ...lanes import Real, Reals, cast, device_function, epsilon, sqrt, uniform, upto, where
from ...records import Run, renewed
from ..evolution import count_at

SPARE_COLUMNS = 2
# A unit normal lies among the active ones if its square outside them is under so many roundings of 1.
_DEPENDENT = 100.0
_PIVOTS_PER_CONSTRAINT = 3  # at most, in case rounding makes it cycle


@device_function
def _dot(a: Reals, b: Reals, count: int) -> Real:
    found = cast(0.0, a)
    for j in upto(count):
        found += a[j] * b[j]
    return found


@device_function
def _active(run: Run, position: int) -> int:
    """The constraint at this position of the active set."""
    return count_at(run.state.weights, position)


@device_function
def _split(run: Run, k: int, count: int) -> Real:
    """Row `count` of Q gets what lies outside the rows before it of normal k, and that of R the rest.

    Returns the square of that part.
    """
    n = run.state.rank
    q = run.state.change
    outside = run.state.step_path if count == len(q) else q[count]
    inside = run.state.shape_path if count == len(q) else run.state.normals[count]
    for j in upto(n):
        outside[j] = run.scores.constraints[k, j]
    for i in upto(count):
        inside[i] = _dot(q[i], outside, n)
        for j in upto(n):
            outside[j] -= inside[i] * q[i, j]
    return _dot(outside, outside, n)


@device_function
def _append(run: Run, k: int, count: int, square: Real) -> None:
    """Make it active, after `_split`."""
    run.state.weights[count] = k
    run.state.normals[count, count] = sqrt(square)
    for j in upto(run.state.rank):
        run.state.change[count, j] /= sqrt(square)


@device_function
def _drop(run: Run, position: int, count: int) -> None:
    run.state.multipliers[_active(run, position)] = 0.0
    for later in upto(position, count - 1):
        k = _active(run, later + 1)
        _append(run, k, later, _split(run, k, later))


@device_function
def _violation(run: Run, k: int) -> Real:
    row = run.scores.constraints[k]
    return row[run.state.rank] - _dot(row, run.state.gradient, run.state.rank)


@device_function
def _most_violated(run: Run) -> int:
    """Among those that are not active, or −1."""
    found = -1
    most = cast(0.0, run.box.low)
    for k in upto(len(run.scores.constraints)):
        violation = _violation(run, k)
        if uniform((violation > most) & (run.state.multipliers[k] == 0.0)):
            found = k
            most = violation
    return found


@device_function
def _pivot(run: Run, k: int, count: int) -> tuple[int, bool]:
    """Raise k's multiplier until it is met, or another vanishes. Gives the active count, and if k is done."""
    state = run.state
    n = state.rank
    square = _split(renewed(run), k, count)
    outside = state.step_path if count == len(state.change) else state.change[count]
    inside = state.shape_path if count == len(state.change) else state.normals[count]

    # The rates at which the active multipliers fall solve Rᵀ·rates = inside. DE's row `f` holds them.
    rates = state.f
    until_drop = cast(math.inf, square)
    leaving = 0
    for back in upto(count):
        i = count - 1 - back
        rate = inside[i]
        for later in upto(i + 1, count):
            rate -= state.normals[later, i] * rates[later]
        rates[i] = rate / state.normals[i, i]
        room = state.multipliers[_active(run, i)] / rates[i]
        if uniform((rates[i] > sqrt(_DEPENDENT * epsilon(square))) & (room < until_drop)):
            until_drop = room
            leaving = i
    is_independent = (square > _DEPENDENT * epsilon(square)) & (count < n)
    until_met = where(is_independent, _violation(run, k) / square, math.inf)
    is_met = uniform(until_met <= until_drop)
    rise = until_met if is_met else until_drop
    if not uniform(rise < math.inf):
        run.scores.constraints[k, n] = -math.inf
        return count, True

    for j in upto(n):
        state.gradient[j] += where(is_independent, rise * outside[j], 0.0)
    for i in upto(count):
        state.multipliers[_active(run, i)] -= rise * rates[i]
    state.multipliers[k] += rise
    if is_met:
        _append(run, k, count, square)
        return count + 1, True
    _drop(renewed(run), leaving, count)
    return count - 1, False


@device_function
def solve(run: Run) -> None:
    """`state.gradient` comes as g, and leaves as −z. `state.multipliers` get λ."""
    state = run.state
    rows = run.scores.constraints
    n = state.rank
    for k in upto(len(rows)):
        length = sqrt(_dot(rows[k], rows[k], n))
        is_usable = (length > 0.0) & (length < math.inf)
        for j in upto(n):
            rows[k, j] = where(is_usable, rows[k, j] / length, 0.0)
        rows[k, n] = where(is_usable, rows[k, n] / length, -math.inf)
        rows[k, n + 1] = where(is_usable, length, 1.0)
        state.multipliers[k] = 0.0

    count = 0
    k = 0
    is_done = True
    for _ in upto(_PIVOTS_PER_CONSTRAINT * (len(rows) + 1)):
        k = _most_violated(renewed(run)) if is_done else k
        if k < 0:
            break
        count, is_done = _pivot(renewed(run), k, count)
    for k in upto(len(rows)):
        state.multipliers[k] /= rows[k, n + 1]
