"""Turns a model's values and slopes into a cost and its normal equations, by reweighted least squares.

A robust cost is Σ ρ(r²), with SciPy's ρ, and a point's weight is ρ′(r²). The Poisson cost is the deviance
2·Σ (y·ln(y/μ) − (y − μ)), and a point's weight is Fisher's, 1/μ.
"""

from ..elementary import angle, log1p, log_normal
from ..lanes import (
    Mask,
    Opened,
    Real,
    Tile,
    any_lane,
    cast,
    column,
    device_function,
    maximum,
    minimum,
    section,
    sqrt,
    upto,
    where,
)
from ..mathematics.logical import finite
from ..quaternion import Quaternion, dot, load, store, times
from .state import CAUCHY, HUBER, MEASURE, POISSON, SCREEN, SOFT_L1, SQUARES, STRETCH, Rules

_LEAST_RATE = 1e-9  # counts; below it the likelihood goes on along a line
# Where nothing was counted, the deviance is 2·rate down to this rate, and a parabola about 0 below it.
# That keeps a fit from negative rates, and leaves no kink on which a descent could stick.
_EMPTY_BEND = 1e-5


@device_function
def _robust(loss: int, z: Real) -> tuple[Real, Real, Real]:
    """At a squared residual: SciPy's ρ, its slope, and the slope of the residual's influence."""
    if loss == SOFT_L1:
        root = sqrt(1.0 + z)
        return 2.0 * z / (1.0 + root), 1.0 / root, 1.0 / (root * (1.0 + z))
    if loss == HUBER:
        root = sqrt(maximum(1.0, z))
        return where(z <= 1.0, z, 2.0 * root - 1.0), 1.0 / root, cast(z <= 1.0, z)
    if loss == CAUCHY:
        slope = 1.0 / (1.0 + z)
        return log1p(z), slope, slope * (2.0 * slope - 1.0)
    slope = 1.0 / (1.0 + z * z)
    return angle(z, cast(1.0, z)), slope, slope * (4.0 * slope - 3.0)


@device_function
def _poisson(count: Real, value: Real) -> tuple[Real, Real]:
    """The deviance, and Fisher's weight."""
    rate = maximum(_LEAST_RATE, value)
    excess = (count - rate) / rate
    logarithm = where(excess > -0.5, log1p(maximum(excess, -0.5)), log_normal(count / rate))
    deviance = 2.0 * (count * logarithm - (count - rate) + (rate - value) * count * (1 / _LEAST_RATE))
    empty_deviance = where(value > _EMPTY_BEND, 2.0 * value, _EMPTY_BEND + value * value * (1 / _EMPTY_BEND))
    empty_weight = 1.0 / maximum(_EMPTY_BEND, value)  # turns the residual into the deviance's slope
    return where(count > 0.0, deviance, empty_deviance), where(count > 0.0, 1.0 / rate, empty_weight)


@device_function
def _weighed(loss: int, state: Opened, tile: Tile, y: Real, value: Real, residual: Real) -> tuple[Real, Real]:
    """A point's cost and weight. Screening goes by squares, where one step finds the linear parameters."""
    square = residual * residual
    screening = state.phase[tile] == SCREEN
    if loss == POISSON:
        cost, weight = _poisson(y, value)
        first_guess = 1.0 / maximum(y, 1.0)
        state.sums[0, tile] -= where((state.phase[tile] == MEASURE) & (y == y), minimum(value, 0.0), 0.0)
        return where(screening, square * first_guess, cost), where(screening, first_guess, weight)
    cost, weight, bend = _robust(loss, square)
    measuring = state.phase[tile] == MEASURE
    if any_lane(measuring):
        counted: Mask = measuring & (y == y)
        state.sums[0, tile] += where(counted, weight * weight * square, 0.0)
        state.sums[1, tile] += where(counted, bend, 0.0)
        state.sums[2, tile] += where(counted, bend * bend, 0.0)
    cost += minimum(0.0, square - square)  # NaN for an infinite residual, which a bounded ρ would hide
    return where(screening, square, cost), where(screening | measuring, 1.0, weight)


@device_function
def clear(work: Opened, tile: Tile) -> None:
    work.cost[tile] = work.last[tile] = work.earlier[tile] = 0.0
    work.lags[0, tile] = work.lags[1, tile] = work.lags[2, tile] = 0.0
    for i in upto(len(work.gradient)):
        work.gradient[i, tile] = 0.0
    for i in upto(len(work.curvature)):
        work.curvature[i, tile] = 0.0


@device_function
def add_residuals(rules: Rules, state: Opened, work: Opened, tile: Tile, first: int, count: int) -> None:
    """The values in `found` become weighted residuals, and `roots` gets the factors that weighted them."""
    found = column(work.found, tile)
    roots = column(work.roots, tile)
    total = work.cost[tile]
    last = work.last[tile]
    earlier = work.earlier[tile]
    same = work.lags[0, tile]
    near = work.lags[1, tile]
    far = work.lags[2, tile]
    for k in upto(count):
        y = state.observed[first + k, tile]
        root = rules.unit[0]
        if len(state.weights):
            root *= state.weights[first + k, tile]
        residual = (y - found[k]) * root
        cost = residual * residual
        if rules.loss != SQUARES:
            cost, weight = _weighed(rules.loss, state, tile, y, found[k], residual)
            root = root * sqrt(weight)
            residual = residual * sqrt(weight)
        residual = where(y == y, residual, 0.0)
        found[k] = residual
        roots[k] = where(y == y, root, 0.0)
        total += where(y == y, cost, 0.0)
        same += residual * residual
        near += residual * last
        far += residual * earlier
        earlier = last
        last = residual
    work.cost[tile] = total
    work.last[tile] = last
    work.earlier[tile] = earlier
    work.lags[0, tile] = same
    work.lags[1, tile] = near
    work.lags[2, tile] = far


@device_function
def add_slopes(work: Opened, tile: Tile, count: int) -> None:
    """The gradient points downhill, and with the curvature lacks a factor of 2."""
    found = column(work.found, tile)
    roots = column(work.roots, tile)
    pair = 0
    for i in upto(len(work.gradient)):
        slopes = section(found, STRETCH * (i + 1), STRETCH)
        total = work.gradient[i, tile]
        for block in upto(count >> 2):
            w, x, y, z = times(load(slopes, block), load(roots, block))
            weighted = Quaternion(finite(w), finite(x), finite(y), finite(z))
            store(slopes, block, weighted)
            total += dot(weighted, load(found, block))
        work.gradient[i, tile] = total
        for j in upto(i + 1):
            others = section(found, STRETCH * (j + 1), STRETCH)
            total = work.curvature[pair, tile]
            for block in upto(count >> 2):
                total += dot(load(slopes, block), load(others, block))
            work.curvature[pair, tile] = total
            pair += 1
