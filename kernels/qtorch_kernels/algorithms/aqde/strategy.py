"""An evolution strategy that learns the shape of its steps without decomposing a matrix.

It is MA-ES (Beyer and Sendhoff, 2017) with negative weights, and the learning rates of CMA-ES (Hansen,
2016). With a mean m, a step size σ and a matrix M, which is `state.shape`, a generation is

    xₖ = m + σ·M·zₖ                                      where zₖ is standard normal
    ⟨z⟩ = Σ wₖ·zₖ                                        over the better half, with weights wₖ by rank
    m ← m + σ·M·⟨z⟩
    p ← (1 − c)·p + √(c·(2 − c)·μ_eff)·⟨z⟩               two paths: p_σ at the rate c_σ, and p_c at c_c
    M ← M·[I + c₁/2·(p_c·p_cᵀ − I) + c_μ/2·Σ wₖ·(zₖ·zₖᵀ − I)]      over all samples
    σ ← σ·exp(c_σ/d_σ·(‖p_σ‖/E‖z‖ − 1))

Samples come in fours: a normal vector, and its quaternions multiplied by i, j and k. The four are
orthogonal to each other, which spreads a generation better than independent draws do.
"""

import math
from typing import NamedTuple

import numpy as np

from ...elementary import exp, log_normal
from ...lanes import (
    Index,
    Point,
    Real,
    Rows,
    all_lanes,
    any_lane,
    barrier,
    cast,
    clip,
    column,
    device_function,
    epsilon,
    from_column,
    highest,
    lane,
    lanes,
    leader,
    maximum,
    minimum,
    neighbours,
    sqrt,
    swap_in_fours,
    threads,
    total,
    totals,
    uniform,
    upto,
    where,
    write_totals,
)
from ...linear import multiply
from ...quaternion import Quaternion, add, dot, load, scale, store, times
from ...records import INTEGER, Box, Run, renewed
from ...scores import beats, standing
from ..evolution import gaussians
from . import chart
from .state import AqdeSettings

_SPEED = 1.3  # of learning the shape, against CMA-ES
_MOST_SHRINKING = 0.5  # of the shape by the bad samples of one generation
_WIDEST_STEP = 0.25  # of the box
# Noise shortens the path of the steps, and they would shrink until it hid all progress.
_NOISY_PATH = 0.93  # of the length that keeps the step as it is
_NOISY_DAMPING = 0.6  # of the usual one
_LEAST_SQUARE = 1e-12  # of a normal vector's length, which is 0 if all coordinates are pinned
_LEAST_DIAGONAL_FACTOR = 0.5  # in one generation, so that a diagonal shape stays positive
_NEXT_POLISH = 0.01  # of the step at which it was last polished
_MOST_INTEGER_GROWTH = 1e6  # in one generation, which keeps a row of zeros finite
_INTEGER_LEAD = 2.0  # how much longer their first steps are, since rounding undoes the short ones
_CALM = 300.0  # the larger, the more seldom an integer that has settled is changed
_MANY_INTEGERS = 50.0  # from so many on, a mean stays between its integer's end values


@device_function
def _free(box: Box, block: int, q: Quaternion) -> Quaternion:
    """With zeros for the coordinates that their bounds fix."""
    low, high = load(box.low, block), load(box.high, block)
    return Quaternion(
        where(low.w < high.w, q.w, 0.0),
        where(low.x < high.x, q.x, 0.0),
        where(low.y < high.y, q.y, 0.0),
        where(low.z < high.z, q.z, 0.0),
    )


@device_function
def _draw_normals(run: Run, own: Index, z: Point, orthogonal: bool) -> None:
    """Each of four lanes draws a quarter of their normal vector q. They then get q, i·q, j·q and −k·q."""
    one = cast(1.0, z)
    unit = own & 3  # which of 1, i, j and −k this lane multiplies by
    signs = Quaternion(
        where((unit == 1) | (unit == 2), -one, one),
        one,
        where((unit & 1) != 0, -one, one),
        where(unit >= 2, -one, one),
    )
    drawn = signs
    for block in upto(len(z) >> 2):
        if block & 3 == 0 or not orthogonal:
            individual = where(orthogonal, own & -4, own)
            drawn = gaussians(run.stream, individual, where(orthogonal, unit, 0) + block, z)
            drawn = swap_in_fours(drawn) if orthogonal else drawn
        w, x, y, v = neighbours(drawn.w)  # multiplying by a unit permutes the components, and flips signs
        normal = times(signs, Quaternion(w, x, y, v)) if orthogonal else drawn
        store(z, block, _free(run.box, block, normal))
        drawn = Quaternion(drawn.x, drawn.y, drawn.z, drawn.z)  # the next block's component comes first
    for d in upto(len(z) if run.box.odd else 0):
        z[d] *= chart.is_free(run.box, d)


@device_function
def propose(run: Run, settings: AqdeSettings, start: int) -> None:
    """In the chart's coordinates."""
    state = run.state
    sigma = run.state.sigma
    for tile in lanes(*run.span):
        z = column(state.normals, tile + start)
        x = column(run.trial, tile)
        _draw_normals(run, lane(tile), z, settings.quaternions[run.row] != 0)
        if len(state.shape) > 1:
            multiply(state.shape, z, x)
        for block in upto(len(x) >> 2):
            if len(state.shape) > 1:
                step = load(x, block)
            else:
                step = times(load(state.shape[0], block), load(z, block))
            store(x, block, add(load(state.mean, block), scale(sigma, step)))


@device_function
def begin(run: Run) -> None:
    """M starts as the identity on the free coordinates."""
    state = run.state
    for d in threads(len(run.box.low)):
        state.step_path[d] = 0.0
        state.shape_path[d] = 0.0
        length = chart.is_free(run.box, d)
        length = where(run.box.kinds[d] == INTEGER, _INTEGER_LEAD * length, length)
        for row in upto(len(state.shape)):
            state.shape[row, d] = where(row == d or len(state.shape) == 1, length, 0.0)
    forget_multipliers(run)


@device_function
def forget_multipliers(run: Run) -> None:
    state = run.state
    for k in threads(len(state.multipliers) if len(run.scores.constraints) else 0):
        state.multipliers[k] = 0.0
        state.penalties[k] = 0.0


class _Rates(NamedTuple):
    n: Real  # free coordinates
    mu_eff: Real  # the effective number of parents
    c_sigma: Real
    c_c: Real
    c_1: Real
    c_mu: Real
    positive_scale: Real  # of the raw weights of the better half
    negative_scale: Real
    weight_sum: Real


@device_function
def _raw_weight(rank: Index, size: int, like: Real) -> Real:
    """ln((λ + 1)/2) − ln(rank + 1). It is negative for the worse half."""
    return where(rank < size, log_normal(0.5 * cast(size + 1, like) / cast(rank + 1, like)), 0.0)


@device_function
def _rates(run: Run, size: int) -> _Rates:
    """The defaults of CMA-ES, but for `_SPEED` and `_MOST_SHRINKING`."""
    width = len(run.box.low)
    n = positive_sum = positive_squares = negative_sum = cast(0.0, run.box.low)
    for tile in all_lanes(width):
        n += where(lane(tile) < width, chart.is_free(run.box, minimum(lane(tile), width - 1)), 0.0)
    for tile in all_lanes(size):
        weight = _raw_weight(lane(tile), size, n)
        positive = maximum(weight, 0.0)
        positive_sum += positive
        positive_squares += positive * positive
        negative_sum += positive - weight
    n = maximum(total(n), 1.0)
    positive_sum = total(positive_sum)
    mu_eff = positive_sum * positive_sum / total(positive_squares)

    # A diagonal has less to learn, so it learns faster (Ros and Hansen, 2008).
    speed = where(len(run.state.shape) > 1, _SPEED, (n + 2.0) / 3.0)
    c_1 = 2.0 * speed / ((n + 1.3) * (n + 1.3) + mu_eff)
    c_mu = 2.0 * speed * (mu_eff - 1.75 + 1.0 / mu_eff) / ((n + 2.0) * (n + 2.0) + mu_eff)
    c_mu = minimum(c_mu, 1.0 - c_1)
    c_sigma = (mu_eff + 2.0) / (n + mu_eff + 5.0)
    c_c = (4.0 + mu_eff / n) / (n + 4.0 + 2.0 * mu_eff / n)
    negative_mass = minimum(1.0 + c_1 / c_mu, _MOST_SHRINKING / c_mu)
    positive_scale = 1.0 / positive_sum
    negative_scale = negative_mass / total(negative_sum)
    return _Rates(n, mu_eff, c_sigma, c_c, c_1, c_mu, positive_scale, negative_scale, 1.0 - negative_mass)


@device_function
def _weigh(run: Run, size: int, rates: _Rates) -> None:
    """By rank. A bad sample counts as if ‖z‖² were n, which keeps the shape from collapsing."""
    state = run.state
    for tile in lanes(0, size):
        own = standing(state, tile)
        rank = cast(0, np.int32)
        for k in upto(size):
            other = standing(state, k)
            wins_tie = ~beats(own, other) & (lane(tile) > k)
            rank += cast(beats(other, own) | wins_tie, rank)
        square = cast(_LEAST_SQUARE, run.box.low)
        for block in upto(len(run.box.low) >> 2):
            z = load(column(state.normals, tile), block)
            square += dot(z, z)
        weight = _raw_weight(where(lane(tile) < size, rank, size), size, square)
        factor = where(weight > 0.0, rates.positive_scale, rates.negative_scale * rates.n / square)
        state.weights[tile] = weight * factor


@device_function
def _cumulated(path: Real, rate: Real, mu_eff: Real, shift: Real) -> Real:
    """An evolution path. With no selection it stays standard normal."""
    return (1.0 - rate) * path + sqrt(rate * (2.0 - rate) * mu_eff) * shift


@device_function
def _write_symmetric(rows: Rows, row: int, block: int, sums: Real) -> None:
    write_totals(rows[row], block, sums)
    if block < row >> 2:
        write_totals(from_column(rows, row), block, sums)


@device_function
def _gather_products(run: Run, size: int, down: int, across: int) -> None:
    """A block of 4 × 4 entries of Σ wₖ·zₖ·zₖᵀ, and its transpose."""
    state = run.state
    zero = cast(0.0, run.box.low)
    a = b = c = d = Quaternion(zero, zero, zero, zero)
    for tile in all_lanes(size):
        z = column(state.normals, tile)
        p = scale(state.weights[tile], load(z, down))
        q = load(z, across)
        a = add(a, scale(p.w, q))
        b = add(b, scale(p.x, q))
        c = add(c, scale(p.y, q))
        d = add(d, scale(p.z, q))
    _write_symmetric(state.change, 4 * down, across, totals(a))
    _write_symmetric(state.change, 4 * down + 1, across, totals(b))
    _write_symmetric(state.change, 4 * down + 2, across, totals(c))
    _write_symmetric(state.change, 4 * down + 3, across, totals(d))


@device_function
def _gather_moments(run: Run, size: int) -> None:
    """The weighted mean of the normal vectors into `shift`, and their weighted products into `change`."""
    state = run.state
    zero = cast(0.0, run.box.low)
    for block in upto(len(run.box.low) >> 2):
        shift = square = Quaternion(zero, zero, zero, zero)
        for tile in all_lanes(size):
            z = load(column(state.normals, tile), block)
            weight = state.weights[tile]
            shift = add(shift, scale(maximum(weight, 0.0), z))
            square = add(square, scale(weight, times(z, z)))
        write_totals(state.shift, block, totals(shift))
        if len(state.shape) == 1:
            write_totals(state.change[0], block, totals(square))
        for across in upto(block + 1 if len(state.shape) > 1 else 0):
            _gather_products(run, size, block, across)


@device_function
def _reshape(run: Run, rates: _Rates) -> None:
    """Update m and M. Lanes are the rows of M."""
    state = run.state
    width = len(run.box.low)
    sigma = state.sigma
    half_c_1 = 0.5 * rates.c_1
    half_c_mu = 0.5 * rates.c_mu
    kept = 1.0 - half_c_1 - half_c_mu * rates.weight_sum  # the factor of I in the update
    for tile in lanes(0, width):
        row = column(state.shape, tile)
        if len(row) == 1:
            path = state.shape_path[tile]
            state.mean[tile] += sigma * row[0] * state.shift[tile]
            factor = kept + half_c_1 * path * path + half_c_mu * state.change[0, tile]
            row[0] *= maximum(factor, _LEAST_DIAGONAL_FACTOR)
            continue
        step = row_dot_path = cast(0.0, sigma)
        for block in upto(width >> 2):
            step += dot(load(row, block), load(state.shift, block))
            row_dot_path += dot(load(row, block), load(state.shape_path, block))
        state.mean[tile] += sigma * step
        product = column(state.basis, tile)  # borrowed from the quasi-Newton steps
        multiply(state.change, row, product)
        for block in upto(width >> 2):
            rank_mu = scale(half_c_mu, load(product, block))
            rank_one = scale(half_c_1 * row_dot_path, load(state.shape_path, block))
            learnt = add(rank_mu, rank_one)
            store(row, block, add(scale(kept, load(row, block)), learnt))


@device_function
def _keep_integers_moving(run: Run) -> None:
    """Keep their steps so long, and their means so near the box, that some samples change one."""
    state = run.state
    box = run.box
    count = cast(chart.integers(run.box), run.box.low)
    inset = 0.5 * minimum(count / _MANY_INTEGERS, 1.0)
    # At this deviation, the normal density half a unit away is about 1 / (_CALM·count) of its peak.
    least = 0.5 / sqrt(2.0 * log_normal(_CALM * count + 2.0))
    for d in threads(len(box.low)):
        if box.kinds[d] == INTEGER:
            square = cast(0.0, least)
            width = box.high[d] - box.low[d]
            for j in upto(len(state.shape)):
                square += state.shape[j, d] * state.shape[j, d]
            growth = clip(least / (width * state.sigma * sqrt(square)), 1.0, _MOST_INTEGER_GROWTH)
            for j in upto(len(state.shape)):
                state.shape[j, d] *= growth
            state.mean[d] = clip(state.mean[d], (box.low[d] + inset) / width, (box.high[d] - inset) / width)


@device_function
def _sigma_factor(run: Run, rates: _Rates, path_length: Real) -> Real:
    """Cumulative step-size adaptation. It is at most e."""
    n = rates.n
    noisy = run.state.noisy
    damping = 1.0 + rates.c_sigma + 2.0 * maximum(sqrt((rates.mu_eff - 1.0) / (n + 1.0)) - 1.0, 0.0)
    expected_length = sqrt(n) * (1.0 - 0.25 / n + 1.0 / (21.0 * n * n))  # of a standard normal vector
    excess = path_length / expected_length - (_NOISY_PATH if noisy else 1.0)
    rate = rates.c_sigma / (damping * (_NOISY_DAMPING if noisy else 1.0))
    return exp(minimum(rate * excess, 1.0))


@device_function
def adapt(run: Run, size: int) -> tuple[bool, bool]:
    """Learn from a population. Says whether the steps no longer matter, and whether to polish."""
    state = run.state
    rates = _rates(run, size)
    width = len(run.box.low)
    _weigh(renewed(run), size, rates)
    barrier()
    _gather_moments(renewed(run), size)
    barrier()
    for tile in lanes(0, width):
        shift = state.shift[tile]
        state.step_path[tile] = _cumulated(state.step_path[tile], rates.c_sigma, rates.mu_eff, shift)
        state.shape_path[tile] = _cumulated(state.shape_path[tile], rates.c_c, rates.mu_eff, shift)
    barrier()
    _reshape(renewed(run), rates)
    barrier()

    # The variance of each coordinate's steps is σ² times the square of its row of M.
    sigma = state.sigma
    path_square = widest_square = widest_real_square = cast(0.0, sigma)
    moves = path_square > 0.0  # false in every lane
    for tile in all_lanes(width):
        square = cast(0.0, sigma)
        for d in upto(len(state.shape)):
            square += state.shape[d, tile] * state.shape[d, tile]
        path_square += state.step_path[tile] * state.step_path[tile]
        widest_square = maximum(widest_square, square)
        is_integer = run.box.kinds[minimum(lane(tile), width - 1)] == INTEGER
        widest_real_square = maximum(widest_real_square, where(is_integer, 0.0, square))
        moves |= sigma * sqrt(square) > epsilon(sigma) * (abs(state.mean[tile]) + chart.LEAST_MAGNITUDE)
    factor = _sigma_factor(run, rates, sqrt(total(path_square)))
    widest = sqrt(highest(widest_square))
    is_finite = not any_lane(~(widest < math.inf))
    is_moving = any_lane(moves)
    real_step = sigma * sqrt(highest(widest_real_square))
    has_narrowed = uniform((real_step > 0.0) & (real_step < state.narrow))
    longest_step = _WIDEST_STEP * chart.extent(run)
    barrier()

    if leader():
        state.sigma = minimum(sigma * factor, longest_step / widest)
        state.narrow = _NEXT_POLISH * real_step if has_narrowed else state.narrow
    if run.box.odd:
        barrier()
        _keep_integers_moving(renewed(run))
        chart.recentre(run)
    return not (is_finite and is_moving), has_narrowed
