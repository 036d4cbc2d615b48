"""An evolution strategy that learns the shape of its steps without decomposing a matrix.

It is MA-ES (Beyer and Sendhoff, 2017) with negative weights, and the learning rates of CMA-ES.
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
from ...records import INTEGER, Box, Run
from ...scores import beats, standing
from ..evolution import gaussians
from . import chart
from .state import AqdeSettings, renewed

_SPEED = 1.3  # of learning the shape, against CMA-ES
_MOST_SHRINKING = 0.5  # of the shape by the bad samples of one generation
_WIDEST_STEP = 0.25  # of the box
# Noise shortens the path of the steps, and they would shrink until it hid all progress.
_NOISY_PATH, _NOISY_DAMPING = 0.93, 0.6  # of the length that keeps the step as it is, and of the damping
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
    """Each of four lanes draws a quarter of their normal vector q. They then get q, i q, j q and −k q."""
    one, turn = cast(1.0, z), own & 3
    signs = Quaternion(
        where((turn == 1) | (turn == 2), -one, one),
        one,
        where((turn & 1) != 0, -one, one),
        where(turn >= 2, -one, one),
    )
    drawn = signs
    for block in upto(len(z) >> 2):
        if block & 3 == 0 or not orthogonal:
            drawn = gaussians(
                run.stream, where(orthogonal, own & -4, own), where(orthogonal, turn, 0) + block, z
            )
            drawn = swap_in_fours(drawn) if orthogonal else drawn
        w, x, y, v = neighbours(drawn.w)
        store(z, block, _free(run.box, block, times(signs, Quaternion(w, x, y, v)) if orthogonal else drawn))
        drawn = Quaternion(drawn.x, drawn.y, drawn.z, drawn.z)
    for d in upto(len(z) if run.box.odd else 0):
        z[d] *= chart.is_free(run.box, d)


@device_function
def propose(run: Run, settings: AqdeSettings, start: int) -> None:
    """In the chart's coordinates."""
    notes, sigma = run.state, run.state.sigma
    for tile in lanes(*run.span):
        z, x = column(notes.normals, tile + start), column(run.trial, tile)
        _draw_normals(run, lane(tile), z, settings.quaternions[run.row] != 0)
        if len(notes.shape) > 1:
            multiply(notes.shape, z, x)
        for block in upto(len(x) >> 2):
            step = (
                load(x, block) if len(notes.shape) > 1 else times(load(notes.shape[0], block), load(z, block))
            )
            store(x, block, add(load(notes.mean, block), scale(sigma, step)))


@device_function
def begin(run: Run) -> None:
    notes = run.state
    for d in threads(len(run.box.low)):
        notes.step_path[d], notes.shape_path[d] = 0.0, 0.0
        length = chart.is_free(run.box, d)
        length = where(run.box.kinds[d] == INTEGER, _INTEGER_LEAD * length, length)
        for row in upto(len(notes.shape)):
            notes.shape[row, d] = where(row == d or len(notes.shape) == 1, length, 0.0)
    for k in threads(len(notes.multipliers) if len(run.scores.vector) else 0):
        notes.multipliers[k], notes.penalties[k] = 0.0, 0.0


class _Rates(NamedTuple):
    free: Real  # coordinates
    mass: Real  # the effective number of parents
    step_path: Real
    shape_path: Real
    rank_one: Real
    rank_many: Real
    reward: Real  # scales the raw weights of the better half
    penalty: Real
    weight_sum: Real


@device_function
def _raw_weight(rank: Index, size: int, like: Real) -> Real:
    return where(rank < size, log_normal(0.5 * cast(size + 1, like) / cast(rank + 1, like)), 0.0)


@device_function
def _rates(run: Run, size: int) -> _Rates:
    n = good = squares = bad = cast(0.0, run.box.low)
    for tile in all_lanes(len(run.box.low)):
        n += where(
            lane(tile) < len(run.box.low),
            chart.is_free(run.box, minimum(lane(tile), len(run.box.low) - 1)),
            0.0,
        )
    for tile in all_lanes(size):
        weight = _raw_weight(lane(tile), size, n)
        positive = maximum(weight, 0.0)
        good, squares, bad = good + positive, squares + positive * positive, bad + (positive - weight)
    n, good = maximum(total(n), 1.0), total(good)
    mass = good * good / total(squares)
    speed = where(len(run.state.shape) > 1, _SPEED, (n + 2.0) / 3.0)  # a diagonal has less to learn
    rank_one = 2.0 * speed / ((n + 1.3) * (n + 1.3) + mass)
    rank_many = minimum(
        2.0 * speed * (mass - 1.75 + 1.0 / mass) / ((n + 2.0) * (n + 2.0) + mass), 1.0 - rank_one
    )
    negative = minimum(1.0 + rank_one / rank_many, _MOST_SHRINKING / rank_many)
    step_path, shape_path = (mass + 2.0) / (n + mass + 5.0), (4.0 + mass / n) / (n + 4.0 + 2.0 * mass / n)
    return _Rates(
        n, mass, step_path, shape_path, rank_one, rank_many, 1.0 / good, negative / total(bad), 1.0 - negative
    )


@device_function
def _weigh(run: Run, size: int, rates: _Rates) -> None:
    """By rank. A bad sample counts as if it had the usual length."""
    notes = run.state
    for tile in lanes(0, size):
        own, rank = standing(notes, tile), cast(0, np.int32)
        for k in upto(size):
            other = standing(notes, k)
            rank += cast(beats(other, own) | (~beats(own, other) & (lane(tile) > k)), rank)
        length = cast(1e-12, run.box.low)
        for block in upto(len(run.box.low) >> 2):
            z = load(column(notes.normals, tile), block)
            length += dot(z, z)
        weight = _raw_weight(where(lane(tile) < size, rank, size), size, length)
        notes.weights[tile] = weight * where(weight > 0.0, rates.reward, rates.penalty * rates.free / length)


@device_function
def _follow(path: Real, rate: Real, mass: Real, shift: Real) -> Real:
    return (1.0 - rate) * path + sqrt(rate * (2.0 - rate) * mass) * shift


@device_function
def _mirror(rows: Rows, row: int, block: int, sums: Real) -> None:
    write_totals(rows[row], block, sums)
    if block < row >> 2:
        write_totals(from_column(rows, row), block, sums)


@device_function
def _gather_products(run: Run, size: int, down: int, across: int) -> None:
    """A block of 4 × 4 entries of `change`, and its mirror image."""
    notes, zero = run.state, cast(0.0, run.box.low)
    a = b = c = d = Quaternion(zero, zero, zero, zero)
    for tile in all_lanes(size):
        z = column(notes.normals, tile)
        p, q = scale(notes.weights[tile], load(z, down)), load(z, across)
        a, b, c, d = (
            add(a, scale(p.w, q)),
            add(b, scale(p.x, q)),
            add(c, scale(p.y, q)),
            add(d, scale(p.z, q)),
        )
    _mirror(notes.change, 4 * down, across, totals(a))
    _mirror(notes.change, 4 * down + 1, across, totals(b))
    _mirror(notes.change, 4 * down + 2, across, totals(c))
    _mirror(notes.change, 4 * down + 3, across, totals(d))


@device_function
def _gather_moments(run: Run, size: int) -> None:
    """The weighted mean of the normal vectors into `shift`, and their weighted products into `change`."""
    notes, zero = run.state, cast(0.0, run.box.low)
    for block in upto(len(run.box.low) >> 2):
        shift = square = Quaternion(zero, zero, zero, zero)
        for tile in all_lanes(size):
            z, weight = load(column(notes.normals, tile), block), notes.weights[tile]
            shift, square = (
                add(shift, scale(maximum(weight, 0.0), z)),
                add(square, scale(weight, times(z, z))),
            )
        write_totals(notes.shift, block, totals(shift))
        if len(notes.shape) == 1:
            write_totals(notes.change[0], block, totals(square))
        for across in upto(block + 1 if len(notes.shape) > 1 else 0):
            _gather_products(run, size, block, across)


@device_function
def _reshape(run: Run, rates: _Rates) -> None:
    """Move the mean, and multiply the shape by I + ½(rank-one and rank-μ terms). Lanes are its rows."""
    notes, width, sigma = run.state, len(run.box.low), run.state.sigma
    one, many = 0.5 * rates.rank_one, 0.5 * rates.rank_many
    keep = 1.0 - one - many * rates.weight_sum
    for tile in lanes(0, width):
        row, spare = column(notes.shape, tile), column(notes.spare, tile)
        if len(row) == 1:
            path = notes.shape_path[tile]
            notes.mean[tile] += sigma * row[0] * notes.shift[tile]
            row[0] *= maximum(keep + one * path * path + many * notes.change[0, tile], 0.5)
            continue
        step = along = cast(0.0, sigma)
        for block in upto(width >> 2):
            step += dot(load(row, block), load(notes.shift, block))
            along += dot(load(row, block), load(notes.shape_path, block))
        notes.mean[tile] += sigma * step
        multiply(notes.change, row, spare)
        for block in upto(width >> 2):
            pulled = add(scale(many, load(spare, block)), scale(one * along, load(notes.shape_path, block)))
            store(row, block, add(scale(keep, load(row, block)), pulled))


@device_function
def _keep_integers_moving(run: Run) -> None:
    """Keep their steps so long, and their means so near the box, that some samples change one."""
    notes, box, count = run.state, run.box, cast(chart.integers(run.box), run.box.low)
    inset, least = (
        0.5 * minimum(count / _MANY_INTEGERS, 1.0),
        0.5 / sqrt(2.0 * log_normal(_CALM * count + 2.0)),
    )
    for d in threads(len(box.low)):
        if box.kinds[d] == INTEGER:
            square, width = cast(0.0, least), box.high[d] - box.low[d]
            for j in upto(len(notes.shape)):
                square += notes.shape[j, d] * notes.shape[j, d]
            growth = clip(least / (width * notes.sigma * sqrt(square)), 1.0, 1e6)
            for j in upto(len(notes.shape)):
                notes.shape[j, d] *= growth
            notes.mean[d] = clip(notes.mean[d], (box.low[d] + inset) / width, (box.high[d] - inset) / width)


@device_function
def adapt(run: Run, size: int) -> tuple[bool, bool]:
    """Learn from a population. Says whether the steps no longer matter, and whether to polish."""
    notes, rates, width = run.state, _rates(run, size), len(run.box.low)
    _weigh(renewed(run), size, rates)
    barrier()
    _gather_moments(renewed(run), size)
    barrier()
    for tile in lanes(0, width):
        shift = notes.shift[tile]
        notes.step_path[tile] = _follow(notes.step_path[tile], rates.step_path, rates.mass, shift)
        notes.shape_path[tile] = _follow(notes.shape_path[tile], rates.shape_path, rates.mass, shift)
    barrier()
    _reshape(renewed(run), rates)
    barrier()
    n, sigma = rates.free, run.state.sigma
    length = widest = finest = cast(0.0, n)
    moves = length > 0.0
    for tile in all_lanes(width):
        square = cast(0.0, n)
        for d in upto(len(notes.shape)):
            square += notes.shape[d, tile] * notes.shape[d, tile]
        length, widest = length + notes.step_path[tile] * notes.step_path[tile], maximum(widest, square)
        whole = run.box.kinds[minimum(lane(tile), width - 1)] == INTEGER
        finest = maximum(finest, where(whole, 0.0, square))
        moves = moves | (sigma * sqrt(square) > epsilon(n) * (abs(notes.mean[tile]) + 1e-4))
    damping = 1.0 + rates.step_path + 2.0 * maximum(sqrt((rates.mass - 1.0) / (n + 1.0)) - 1.0, 0.0)
    expected = sqrt(n) * (1.0 - 0.25 / n + 1.0 / (21.0 * n * n))
    excess = sqrt(total(length)) / expected - (_NOISY_PATH if notes.noisy else 1.0)
    growth = exp(
        minimum(rates.step_path / (damping * (_NOISY_DAMPING if notes.noisy else 1.0)) * excess, 1.0)
    )
    widest = sqrt(highest(widest))
    sound, moving = not any_lane(~(widest < math.inf)), any_lane(moves)
    finest = sigma * sqrt(highest(finest))
    narrow, longest = uniform((finest > 0.0) & (finest < notes.narrow)), _WIDEST_STEP * chart.extent(run)
    barrier()
    if leader():
        notes.sigma = minimum(sigma * growth, longest / widest)
        notes.narrow = 0.01 * finest if narrow else notes.narrow
    if run.box.odd:
        barrier()
        _keep_integers_moving(renewed(run))
        chart.recentre(run)
    return not (sound and moving), narrow
