"""The update of the factor B of the inverse Hessian, in the symbols of newton.py.

After a step s that changed the gradient by y, B is multiplied from the right by three factors.

1. A diagonal D. It corrects each column for the curvature that its pair shows (Coope, 1989), and grows
   all of them if the step met less curvature than the model's (Oren and Luenberger, 1974).
2. I + s·uᵀ, where u = s / (‖s‖·√(sᵀy)) − y / (sᵀy), with s and y in the scaled basis. That is the BFGS
   update in product form (Brodlie, Gourlay and Greenstadt, 1973).
3. A Householder reflection I − v·vᵀ. It leaves H as it is, and makes the step one of the columns, so that
   the next pairs look in other directions.
"""

import math

from ...lanes import (
    Point,
    Real,
    Reals,
    cast,
    clip,
    column,
    device_function,
    lanes,
    maximum,
    sqrt,
    upto,
    where,
)
from ...records import Run
from .state import NO_STEP

_MOST_SURPRISE = 30.0  # the factor by which one pair may claim that the model's curvature is off
_NONCONVEX_GROWTH = 2  # of the basis, after a step that met no positive curvature


@device_function
def value_at(run: Run, position: int) -> Real:
    """Only feasible points have one."""
    return where(run.state.violations[position] == 0.0, run.state.values[position], math.inf)


@device_function
def rises(run: Run, j: int) -> tuple[Real, Real]:
    """From the centre to the points ahead of it and behind it along column j."""
    centre = value_at(run, 0)
    return value_at(run, 2 * j + 1) - centre, value_at(run, 2 * j + 2) - centre


@device_function
def note_slope(run: Run, j: int, slope: Real, scale: Real) -> None:
    """For the leader: the slope along column j at the step's end, and that column's entry of D."""
    state = run.state
    state.last_step[j] = -state.step_length * state.gradient[j]
    state.scales[j] = scale
    state.update_step[j] = state.last_step[j] / scale
    state.update_factor[j] = (slope - state.gradient[j]) * scale  # y, until it becomes u
    state.gradient[j] = slope


@device_function
def note_pairs(run: Run, expected_difference: Real) -> None:
    """For the leader. `expected_difference` is the second difference that the model expects of each pair."""
    h = run.state.spacing
    for j in upto(run.state.rank):
        rise_ahead, rise_behind = rises(run, j)
        second_difference = abs(rise_ahead + rise_behind)
        surprise = clip(second_difference / expected_difference, 1.0 / _MOST_SURPRISE, _MOST_SURPRISE)
        scale = h / sqrt(expected_difference * sqrt(surprise))  # the inner root believes half of it
        note_slope(run, j, 0.5 * (rise_ahead - rise_behind) / h, scale)


@device_function
def products(run: Run) -> tuple[Real, Real]:
    """sᵀy and sᵀs."""
    state = run.state
    s_dot_y = s_dot_s = cast(0.0, run.box.low)
    for j in upto(state.rank):
        s_dot_y += state.update_step[j] * state.update_factor[j]
        s_dot_s += state.update_step[j] * state.update_step[j]
    return s_dot_y, s_dot_s


@device_function
def natural_growth(run: Run) -> Real:
    """Of all columns, after a step that met less curvature than the model's."""
    s_dot_y, s_dot_s = products(run)
    other_growth = 1 if run.state.step_kind == NO_STEP else _NONCONVEX_GROWTH
    return where(s_dot_y > 0.0, sqrt(maximum(s_dot_s / s_dot_y, 1.0)), other_growth)


@device_function
def prepare_update(run: Run, growth: Real) -> None:
    """For the leader. Work out the three factors, and the new gradient in the new basis."""
    state = run.state
    scales = state.scales
    s = state.update_step
    y = state.update_factor  # it becomes u
    v = state.householder

    # The BFGS factor. Without positive curvature along the step there is none.
    s_dot_y, s_dot_s = products(run)
    convex = s_dot_y > 0.0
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
    v[k] += where(convex, where(v[k] < 0.0, -1.0, cast(1.0, cosine)), 0.0)
    for j in upto(state.rank):
        v[j] /= sqrt(1.0 + cosine)
    apply_update(run, state.gradient)


@device_function
def apply_update(run: Run, row: Point | Reals) -> None:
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
def move(run: Run) -> None:
    """Take the step, and update B. `shift` gets B·g, the next step's negative. Lanes are coordinates."""
    state = run.state
    for tile in lanes(0, len(run.box.low)):
        row = column(state.basis, tile)
        step = uphill = cast(0.0, run.box.low)
        for j in upto(state.rank):
            step += row[j] * state.last_step[j]
        apply_update(run, row)
        for j in upto(state.rank):
            uphill += row[j] * state.gradient[j]
        state.mean[tile] += step
        state.shift[tile] = uphill
