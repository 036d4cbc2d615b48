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
    Real,
    all_lanes,
    any_lane,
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
    total,
    uniform,
    upto,
    where,
)
from ...linear import multiply
from ...quaternion import Quaternion, add, choose, load, scale, store
from ...records import INTEGER, Run
from ...scores import beats, standing
from ..evolution import clip, gaussians
from . import chart
from .state import AqdeSettings, renewed

_SPEED = 1.3  # of learning the shape, against CMA-ES
_MOST_SHRINKING = 0.5  # of the shape by the bad samples of one generation
_WIDEST_STEP = 0.25  # of the box
_CALM = 300.0  # the larger, the more seldom an integer that has settled is changed
_MANY_INTEGERS = 50.0  # from so many on, a mean stays between its integer's end values


@device_function
def _normal_block(run: Run, own: Index, block: int, orthogonal: bool) -> Quaternion:
    q = gaussians(run.stream, where(orthogonal, own & -4, own), block, run.box.low)
    if orthogonal:
        q = choose((own & 1) != 0, Quaternion(-q.x, q.w, -q.z, q.y), q)  # i q
        q = choose((own & 2) != 0, Quaternion(-q.y, q.z, q.w, -q.x), q)  # j q
    return q


@device_function
def propose(run: Run, settings: AqdeSettings, start: int) -> None:
    """In the chart's coordinates."""
    notes, width, sigma = run.state, len(run.box.low), run.state.sigma
    for tile in lanes(*run.span):
        z, x = column(notes.normals, tile + start), column(run.trial, tile)
        for block in upto(width >> 2):
            store(z, block, _normal_block(run, lane(tile), block, settings.quaternions[run.row] != 0))
        for d in upto(width):
            z[d] *= chart.is_free(run.box, d)
        if len(notes.shape) > 1:
            multiply(notes.shape, z, x)
        for d in upto(width):
            x[d] = notes.mean[d] + sigma * (x[d] if len(notes.shape) > 1 else notes.shape[0, d] * z[d])


@device_function
def begin(run: Run) -> None:
    notes = run.state
    for d in threads(len(run.box.low)):
        notes.step_path[d], notes.shape_path[d] = 0.0, 0.0
        for row in upto(len(notes.shape)):
            notes.shape[row, d] = where(row == d or len(notes.shape) == 1, chart.is_free(run.box, d), 0.0)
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
    for d in upto(len(run.box.low)):
        n += chart.is_free(run.box, d)
    for tile in all_lanes(size):
        weight = _raw_weight(lane(tile), size, n)
        positive = maximum(weight, 0.0)
        good, squares, bad = good + positive, squares + positive * positive, bad + (positive - weight)
    n, good = maximum(n, 1.0), total(good)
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
        for d in upto(len(run.box.low)):
            length += notes.normals[d, tile] * notes.normals[d, tile]
        weight = _raw_weight(where(lane(tile) < size, rank, size), size, length)
        notes.weights[tile] = weight * where(weight > 0.0, rates.reward, rates.penalty * rates.free / length)


@device_function
def _follow(path: Real, rate: Real, mass: Real, shift: Real) -> Real:
    return (1.0 - rate) * path + sqrt(rate * (2.0 - rate) * mass) * shift


@device_function
def _gather_moments(run: Run, size: int, rates: _Rates) -> None:
    """The weighted mean of the normal vectors into the paths, and their weighted products into `change`."""
    notes, zero = run.state, cast(0.0, run.box.low)
    for d in upto(len(run.box.low)):
        shift = square = zero
        for tile in all_lanes(size):
            z, weight = notes.normals[d, tile], notes.weights[tile]
            shift, square = shift + maximum(weight, 0.0) * z, square + weight * z * z
        shift, square = total(shift), total(square)
        if leader():
            notes.shift[d] = shift
            if len(notes.shape) == 1:
                notes.change[0, d] = square
            notes.step_path[d] = _follow(notes.step_path[d], rates.step_path, rates.mass, shift)
            notes.shape_path[d] = _follow(notes.shape_path[d], rates.shape_path, rates.mass, shift)
        for block in upto((d >> 2) + 1 if len(notes.shape) > 1 else 0):
            sums = Quaternion(zero, zero, zero, zero)
            for tile in all_lanes(size):
                z = column(notes.normals, tile)
                sums = add(sums, scale(notes.weights[tile] * z[d], load(z, block)))
            w, x, y, v = total(sums.w), total(sums.x), total(sums.y), total(sums.z)
            if leader():
                store(notes.change[d], block, Quaternion(w, x, y, v))
                notes.change[4 * block, d], notes.change[4 * block + 1, d] = w, x
                notes.change[4 * block + 2, d], notes.change[4 * block + 3, d] = y, v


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
        step = along = zero = cast(0.0, sigma)
        for d in upto(width):
            step, along = step + row[d] * notes.shift[d], along + row[d] * notes.shape_path[d]
        notes.mean[tile] += sigma * step
        for block in upto(width >> 2):
            sums = Quaternion(zero, zero, zero, zero)
            for d in upto(width):
                sums = add(sums, scale(row[d], load(notes.change[d], block)))
            pulled = add(scale(many, sums), scale(one * along, load(notes.shape_path, block)))
            store(spare, block, add(scale(keep, load(row, block)), pulled))
        for d in upto(width):
            row[d] = spare[d]


@device_function
def _keep_integers_moving(run: Run) -> None:
    """Keep their steps so long, and their means so near the box, that some samples change one."""
    notes, box, count = run.state, run.box, cast(0.0, run.box.low)
    for d in upto(len(box.low)):
        count += cast(box.kinds[d] == INTEGER, count)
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
    _gather_moments(renewed(run), size, rates)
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
    growth = exp(minimum(rates.step_path / damping * (sqrt(total(length)) / expected - 1.0), 1.0))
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
