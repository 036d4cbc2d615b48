"""The coordinates that local searches move in, which have no edges and are in units of the box's widths.

The real line is folded smoothly onto a bounded coordinate: it is reflected just outside each bound, and
a parabola joins the reflection to the identity. An optimum on a bound is then a smooth minimum.

A unit quaternion is its `anchor` times the exponential of its last three coordinates, so steps are turns,
and q and −q have the same neighbours.
"""

import math

from ...elementary import cospi, sinpi
from ...lanes import (
    Index,
    Mask,
    Point,
    Real,
    any_lane,
    cast,
    clip,
    device_function,
    epsilon,
    floor,
    maximum,
    minimum,
    section,
    sqrt,
    threads,
    uniform,
    upto,
    where,
)
from ...quaternion import Quaternion, hamilton, load, load_from, normalised, store, subtract, times
from ...records import CONTINUOUS, INTEGER, OPEN_HIGH, OPEN_LOW, UNIT_QUATERNION, Box, Run

_MARGIN = 0.05  # the share of the box, at each end, in which the fold is curved
_DEAD_ZONE = (
    4.0  # roundings of the box that the fold puts on the bound itself, which a constraint may call for
)
_REACHED = 1e-6  # of the box. A descent that is nearer to a bound is taken to be on its way there
LEAST_MAGNITUDE = 1e-4  # of the box. Without it, steps about a mean of 0 would shrink until they underflow


@device_function
def is_free(box: Box, d: Index | int) -> Real:
    """1 if steps move this coordinate, and otherwise 0."""
    return cast((box.low[d] < box.high[d]) & (box.kinds[d] != UNIT_QUATERNION), box.low)


@device_function
def is_smooth(box: Box, d: int) -> Real:
    return where(box.kinds[d] != INTEGER, is_free(box, d), 0.0)


@device_function
def rounding(run: Run, d: int) -> Real:
    """Of a smooth coordinate of the mean; 0 for any other."""
    mean = run.state.mean[d]
    return epsilon(mean) * (abs(mean) + LEAST_MAGNITUDE) * is_smooth(run.box, d)


@device_function
def integers(box: Box) -> int:
    count = 0
    for d in upto(len(box.low) if box.odd else 0):
        count += 1 if box.kinds[d] == INTEGER else 0
    return count


@device_function
def _depth(edge: Real) -> Real:
    """How far inside the box a point lands that is this far from the nearest reflection."""
    curved = edge * edge * (0.25 / _MARGIN)
    return where(edge < 2 * _MARGIN, where(curved < _DEAD_ZONE * epsilon(edge), 0.0, curved), edge - _MARGIN)


@device_function
def fold(u: Real, box: Box, d: int) -> Real:
    """The middle of the box stays as it is, and so does what lies past an open side."""
    low = box.low[d]
    high = box.high[d]
    sides = box.sides[d]
    width = high - low
    reach = 1 + 2 * _MARGIN
    inside = u - low / width + _MARGIN
    if sides == OPEN_LOW | OPEN_HIGH:
        return u * width
    if sides:
        edge = inside if sides == OPEN_HIGH else reach - inside
        depth = _depth(abs(edge)) * width
        return where(edge > 3 * _MARGIN, u * width, low + depth if sides == OPEN_HIGH else high - depth)
    folded = reach - abs(inside - 2 * reach * floor(inside * (0.5 / reach)) - reach)
    depth = _depth(minimum(folded, reach - folded)) * width
    moved = where(folded < 0.5 * reach, low + depth, high - depth)
    return clip(where(_is_deep(u * width, low, high), u * width, moved), low, high)


@device_function
def unfold(x: Real, box: Box, d: int) -> Real:
    """The inverse of `fold`, between the two nearest reflections."""
    width = box.high[d] - box.low[d]
    above = where(box.sides[d] & OPEN_LOW != 0, math.inf, x - box.low[d])
    below = where(box.sides[d] & OPEN_HIGH != 0, math.inf, box.high[d] - x)
    depth = minimum(above, below) / width
    outward = where(depth < _MARGIN, depth + _MARGIN - sqrt(4 * _MARGIN * depth), 0.0)
    return where(width > 0.0, x / width + where(above < below, -outward, outward), 0.0)


@device_function
def _turned(run: Run, d: int, u: Quaternion) -> Quaternion:
    """anchor·exp(π·u), for the imaginary part of u."""
    length = sqrt(u.x * u.x + u.y * u.y + u.z * u.z)
    sine = where(length > 0.0, sinpi(length) / length, 0.0)
    turn = Quaternion(cospi(length), sine * u.x, sine * u.y, sine * u.z)
    return normalised(hamilton(load_from(run.state.anchor, d), turn))


@device_function
def _is_deep(x: Real, low: Real, high: Real) -> Mask:
    """Whether the fold leaves it as it is."""
    margin = _MARGIN * (high - low)
    return (x >= low + margin) & (x <= high - margin)


@device_function
def place(run: Run, x: Point) -> None:
    """Turn these coordinates into a point of the box."""
    box = run.box
    done = 0
    for block in upto(len(x) >> 2):
        low, high = load(box.low, block), load(box.high, block)
        p = times(load(x, block), subtract(high, low))
        deep = _is_deep(p.w, low.w, high.w) & _is_deep(p.x, low.x, high.x)
        deep &= _is_deep(p.y, low.y, high.y) & _is_deep(p.z, low.z, high.z)
        if not box.odd and not any_lane(~deep):  # the usual case, which needs no fold
            store(x, block, p)
            continue
        for d in upto(4 * block, 4 * block + 4):
            if box.kinds[d] == UNIT_QUATERNION:
                q = _turned(run, d, load_from(x, d))
                done = d + 4
                store(section(x, d, 4), 0, q)
            elif d >= done:
                x[d] = fold(x[d], box, d)


@device_function
def is_turn(box: Box, d: int) -> bool:
    found = False
    for earlier in upto(max(0, d - 3), d + 1):
        found |= box.kinds[earlier] == UNIT_QUATERNION
    return found


@device_function
def enter(run: Run) -> None:
    """Put the mean at the point that `shift` holds."""
    state = run.state
    box = run.box
    for d in threads(len(box.low)):
        if box.kinds[d] == UNIT_QUATERNION:
            store(section(state.anchor, d, 4), 0, normalised(load_from(state.shift, d)))
        turns = box.kinds[d] != INTEGER and is_turn(box, d)
        state.mean[d] = where(turns, 0.0, unfold(state.shift[d], box, d))


@device_function
def pin_at_bounds(run: Run) -> None:
    """Put each coordinate of the mean that has all but reached a bound on it, and take it out of the basis.

    The fold has no slope there, so steps would only halve their way to a constraint that needs the bound.
    """
    state = run.state
    box = run.box
    for d in threads(len(box.low)):
        width = box.high[d] - box.low[d]
        x = fold(state.mean[d], box, d)
        is_low = (x - box.low[d] < _REACHED * width) & (box.sides[d] & OPEN_LOW == 0)
        is_high = (box.high[d] - x < _REACHED * width) & (box.sides[d] & OPEN_HIGH == 0)
        if uniform((is_low | is_high) & (is_smooth(box, d) > 0.0)) and not is_turn(box, d):
            state.mean[d] = unfold(where(is_low, box.low[d], box.high[d]), box, d)
            state.shift[d] = 0.0
            for j in upto(state.rank):
                state.basis[j, d] = 0.0


@device_function
def recentre(run: Run) -> None:
    """Move each anchor to its mean."""
    state = run.state
    zero = cast(0.0, run.box.low)
    for d in threads(len(run.box.low)):
        if run.box.kinds[d] == UNIT_QUATERNION:
            store(section(state.anchor, d, 4), 0, _turned(run, d, load_from(state.mean, d)))
            store(section(state.mean, d, 4), 0, Quaternion(zero, zero, zero, zero))


@device_function
def extent(run: Run) -> Real:
    """1, or more if the mean has left the box by an open side, so that steps can grow with the distance."""
    box = run.box
    found = cast(1.0, run.box.low)
    for d in upto(len(box.low) if box.odd else 0):
        if box.sides[d] and box.kinds[d] == CONTINUOUS:
            found = maximum(found, abs(run.state.mean[d] - box.low[d] / (box.high[d] - box.low[d])))
    return found
