"""What the algorithms share: the first population, donors, repair and selection."""

import numpy as np

from ..lanes import (
    Fields,
    Index,
    Layout,
    Mask,
    Real,
    Reals,
    Tile,
    Word,
    any_lane,
    cast,
    clip,
    column,
    device_function,
    lane,
    lanes,
    maximum,
    minimum,
    needed,
    uniform,
    upto,
    where,
    write_block,
)
from ..philox import Stream, below, draw, normals, toss, unit
from ..quaternion import Quaternion, add, choose, load, member, store, subtract, times
from ..records import Run, Shape
from ..scores import beats, standing

MIDPOINT, CLIP, REFLECT, REDRAW = range(4)
_REPAIR_LANES = 2**25  # past any population, so that these individuals' numbers are free


def population_fields(shape: Shape) -> Fields:
    """What a state starts with."""
    return {"members": (shape.width, shape.capacity), "values": shape.capacity, "violations": shape.capacity}


POPULATION = Layout(population_fields)


@device_function
def clip_block(q: Quaternion, low: Quaternion, high: Quaternion) -> Quaternion:
    return Quaternion(
        clip(q.w, low.w, high.w), clip(q.x, low.x, high.x), clip(q.y, low.y, high.y), clip(q.z, low.z, high.z)
    )


@device_function
def uniforms(stream: Stream, individual: Index, number: int, like: Real | Reals) -> Quaternion:
    a, b, c, d = draw(stream, individual, number)
    return Quaternion(unit(a, like), unit(b, like), unit(c, like), unit(d, like))


@device_function
def gaussians(stream: Stream, individual: Index, number: int, like: Real | Reals) -> Quaternion:
    a, b, c, d = draw(stream, individual, number)
    w, x = normals(a, b, like)
    y, z = normals(c, d, like)
    return Quaternion(w, x, y, z)


@device_function
def place(share: Real, low: Real, high: Real) -> Real:
    return clip(low + share * (high - low), low, high)


@device_function
def uniform_block(run: Run, individual: Index, block: int) -> Quaternion:
    """Uniform in the box."""
    low, high = load(run.box.low, block), load(run.box.high, block)
    shares = uniforms(run.stream, individual, block, low.w)
    return clip_block(add(low, times(shares, subtract(high, low))), low, high)


@device_function
def scatter(run: Run) -> None:
    for tile in lanes(*run.span):
        for block in upto(len(run.box.low) >> 2):
            store(column(run.trial, tile), block, uniform_block(run, lane(tile), block))


@device_function
def skip(index: Index, taken: Index) -> Index:
    return where(index >= taken, index + 1, index)


@device_function
def donors(a: Word, b: Word, c: Word, target: Index, count: int) -> tuple[Index, Index, Index]:
    """Three distinct individuals other than the target, each drawn among those that are left."""
    first = skip(below(a, count - 1), target)
    low, high = minimum(first, target), maximum(first, target)
    second = skip(skip(below(b, count - 2), low), high)
    third = skip(skip(below(c, count - 3), minimum(low, second)), clip(second, low, high))
    return first, second, skip(third, maximum(high, second))


@device_function
def cross(
    mutant: Quaternion, parent: Quaternion, a: Word, b: Word, chance: Index, forced: Index
) -> Quaternion:
    """Binomial crossover of four coordinates. The one numbered `forced` comes from the mutant."""
    take_w, take_x = toss(a, chance)
    take_y, take_z = toss(b, chance)
    return Quaternion(
        where(take_w | (forced == 0), mutant.w, parent.w),
        where(take_x | (forced == 1), mutant.x, parent.x),
        where(take_y | (forced == 2), mutant.y, parent.y),
        where(take_z | (forced == 3), mutant.z, parent.z),
    )


@device_function
def _halfway(x: Real, parent: Real, low: Real, high: Real) -> Real:
    inside = clip(x, low, high)
    return where(inside == x, x, parent + 0.5 * (inside - parent))


@device_function
def _reflect(x: Real, low: Real, high: Real) -> Real:
    inside = clip(x, low, high)
    return clip(inside + (inside - x), low, high)


@device_function
def repair(rule: int, q: Quaternion, parent: Quaternion, low: Quaternion, high: Quaternion) -> Quaternion:
    """Bring a trial back into the box."""
    if rule == MIDPOINT:
        return Quaternion(
            _halfway(q.w, parent.w, low.w, high.w),
            _halfway(q.x, parent.x, low.x, high.x),
            _halfway(q.y, parent.y, low.y, high.y),
            _halfway(q.z, parent.z, low.z, high.z),
        )
    if rule == CLIP:
        return clip_block(q, low, high)
    return Quaternion(
        _reflect(q.w, low.w, high.w),
        _reflect(q.x, low.x, high.x),
        _reflect(q.y, low.y, high.y),
        _reflect(q.z, low.z, high.z),
    )


@device_function
def redraw_outside(run: Run, own: Index, block: int, q: Quaternion) -> Quaternion:
    """Coordinates outside the box become uniform in it, as in L-SRTDE."""
    inside = clip_block(q, load(run.box.low, block), load(run.box.high, block))
    if not any_lane((inside.w != q.w) | (inside.x != q.x) | (inside.y != q.y) | (inside.z != q.z)):
        return q
    drawn = uniform_block(run, own + _REPAIR_LANES, block)
    return Quaternion(
        where(inside.w == q.w, q.w, drawn.w),
        where(inside.x == q.x, q.x, drawn.x),
        where(inside.y == q.y, q.y, drawn.y),
        where(inside.z == q.z, q.z, drawn.z),
    )


@device_function
def note_nan(run: Run, tile: Tile, block: int, q: Quaternion, count: int) -> None:
    """In the state's `had_nan`, for the first `count` trials of a user's algorithm. The host warns of it."""
    suspect = (q.w + q.x) + (q.y + q.z)
    if needed(suspect != suspect):
        low, high = load(run.box.low, block), load(run.box.high, block)
        has_nan = lane(tile) < 0
        for k in (0, 1, 2, 3):
            has_nan |= (q[k] != q[k]) & (low[k] < high[k])
        run.state.had_nan[tile] = where(has_nan & (lane(tile) < count), 1.0, run.state.had_nan[tile])


@device_function
def count_at(table: Reals, k: int) -> int:
    """A count or position that is kept among reals."""
    return uniform(cast(table[k], np.int32))


@device_function
def no_worse(run: Run, tile: Tile) -> Mask:
    return ~beats(standing(run.state, tile), standing(run.scores, tile))


@device_function
def replace(run: Run, tile: Tile, wins: Mask | bool) -> None:
    """Trials that win, and that the budget allowed, replace their parents. So does the first population."""
    violations = run.state.violations
    values = run.state.values
    wins = ((lane(tile) < run.quota.size) & wins) | (run.stream.generation == 0)
    if any_lane(wins):
        violations[tile] = where(wins, run.scores.violations[tile], violations[tile])
        values[tile] = where(wins, run.scores.values[tile], values[tile])
        for block in upto(len(run.box.low) >> 2):
            kept = choose(wins, load(column(run.trial, tile), block), member(run.state.members, block, tile))
            write_block(run.state.members, block, tile, kept)


@device_function
def select(run: Run, settings: object) -> None:
    """Greedy and synchronous: a trial that is no worse replaces its parent."""
    for tile in lanes(*run.span):
        replace(run, tile, no_worse(run, tile))


@device_function
def nothing(run: Run, settings: object) -> None:
    """For an algorithm that adapts nothing."""
