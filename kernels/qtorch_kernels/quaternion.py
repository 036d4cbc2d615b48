"""Quaternions in registers, scalar first."""

import math
from typing import NamedTuple

from .elementary import angle, cospi, sinpi
from .lanes import (
    Index,
    Mask,
    Point,
    Real,
    Reals,
    Rows,
    Tile,
    device_function,
    epsilon,
    maximum,
    read_block,
    read_four,
    sqrt,
    tiniest,
    uniform,
    where,
    write_four,
)

PARALLEL = 8  # two directions whose sine is below this many epsilons count as parallel
LEAST_NORM = 1e-15  # below it, the square of a norm nears the end of float32


class Quaternion(NamedTuple):
    w: Real
    x: Real
    y: Real
    z: Real


@device_function
def add(p: Quaternion, q: Quaternion) -> Quaternion:
    return Quaternion(p.w + q.w, p.x + q.x, p.y + q.y, p.z + q.z)


@device_function
def subtract(p: Quaternion, q: Quaternion) -> Quaternion:
    return Quaternion(p.w - q.w, p.x - q.x, p.y - q.y, p.z - q.z)


@device_function
def scale(factor: Real, q: Quaternion) -> Quaternion:
    return Quaternion(factor * q.w, factor * q.x, factor * q.y, factor * q.z)


@device_function
def dot(p: Quaternion, q: Quaternion) -> Real:
    return p.w * q.w + p.x * q.x + p.y * q.y + p.z * q.z


@device_function
def times(p: Quaternion, q: Quaternion) -> Quaternion:
    """Component by component."""
    return Quaternion(p.w * q.w, p.x * q.x, p.y * q.y, p.z * q.z)


@device_function
def hamilton(p: Quaternion, q: Quaternion) -> Quaternion:
    return Quaternion(
        p.w * q.w - p.x * q.x - p.y * q.y - p.z * q.z,
        p.w * q.x + p.x * q.w + p.y * q.z - p.z * q.y,
        p.w * q.y - p.x * q.z + p.y * q.w + p.z * q.x,
        p.w * q.z + p.x * q.y - p.y * q.x + p.z * q.w,
    )


@device_function
def sandwich(r: Quaternion, q: Quaternion) -> Quaternion:
    """r q r̄, expanded so that a zero real part stays exactly zero."""
    vector_norm = r.x * r.x + r.y * r.y + r.z * r.z
    keep = r.w * r.w - vector_norm
    along = 2.0 * (r.x * q.x + r.y * q.y + r.z * q.z)
    across = 2.0 * r.w
    return Quaternion(
        (r.w * r.w + vector_norm) * q.w,
        keep * q.x + along * r.x + across * (r.y * q.z - r.z * q.y),
        keep * q.y + along * r.y + across * (r.z * q.x - r.x * q.z),
        keep * q.z + along * r.z + across * (r.x * q.y - r.y * q.x),
    )


@device_function
def _direction(q: Quaternion) -> Quaternion:
    """The imaginary part with its largest component scaled to 1, so that products cannot underflow."""
    largest = maximum(maximum(abs(q.x), abs(q.y)), maximum(abs(q.z), tiniest(q.x)))
    return scale(1.0 / largest, q)


@device_function
def rotor_by_share(p: Quaternion, q: Quaternion, share: Real, is_half: bool) -> Quaternion:
    """cos(share·θ) + sin(share·θ)·n, where θ about n turns Im p into Im q; 1 if there is no such n."""
    a = _direction(p)
    b = _direction(q)
    x, y, z = a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x
    sine = sqrt(x * x + y * y + z * z)
    cosine = a.x * b.x + a.y * b.y + a.z * b.z
    turns = sine > PARALLEL * epsilon(sine) * abs(cosine)
    if is_half:  # the usual share needs no trigonometry, by the half-angle formulas
        length = sqrt(x * x + y * y + z * z + cosine * cosine)
        wide = length + abs(cosine)
        near = where(cosine < 0.0, sine, wide)
        far = where(cosine < 0.0, wide, sine)
        inverse = 1.0 / (sine * sqrt(2.0 * length * wide))
        w = near * sine * inverse
        reach = far * inverse
    else:
        phase = share * (1 / math.pi) * angle(sine, cosine)
        w = cospi(phase)
        reach = sinpi(phase) / sine
    reach = where(turns, reach, 0.0)
    return Quaternion(where(turns, w, 1.0), reach * x, reach * y, reach * z)


@device_function
def rotor_between(p: Quaternion, q: Quaternion, share: Real) -> Quaternion:
    """The same, for a share that all lanes have."""
    return rotor_by_share(p, q, share, uniform(share == 0.5))


@device_function
def random_rotor(u: Real, v: Real, w: Real) -> Quaternion:
    """Uniform on the unit sphere, from three numbers uniform in [0, 1) (Shoemake, 1992)."""
    inner = sqrt(1.0 - u)
    outer = sqrt(u)
    return Quaternion(
        inner * cospi(2.0 * v), inner * sinpi(2.0 * v), outer * cospi(2.0 * w), outer * sinpi(2.0 * w)
    )


@device_function
def choose(condition: Mask, p: Quaternion, q: Quaternion) -> Quaternion:
    return Quaternion(
        where(condition, p.w, q.w),
        where(condition, p.x, q.x),
        where(condition, p.y, q.y),
        where(condition, p.z, q.z),
    )


@device_function
def normalised(q: Quaternion) -> Quaternion:
    """1 if it has no direction."""
    norm = sqrt(dot(q, q))
    zero = norm - norm
    return choose(norm > LEAST_NORM, scale(1.0 / norm, q), Quaternion(zero + 1.0, zero, zero, zero))


@device_function
def member(members: Rows, block: int, at: Tile | Index | int) -> Quaternion:
    """One quaternion of the individuals at a tile, an index per lane, or one position."""
    w, x, y, z = read_block(members, block, at)
    return Quaternion(w, x, y, z)


@device_function
def down(rows: Rows, block: int, at: Tile | Index | int) -> Quaternion:
    """Four consecutive plain rows, at a tile, an index per lane, or one position."""
    return Quaternion(
        rows[4 * block, at], rows[4 * block + 1, at], rows[4 * block + 2, at], rows[4 * block + 3, at]
    )


@device_function
def load(view: Reals | Point, block: int) -> Quaternion:
    """Four consecutive entries of a point, or of a table that starts on a whole block."""
    w, x, y, z = read_four(view, block)
    return Quaternion(w, x, y, z)


@device_function
def load_from(view: Reals | Point, first: int) -> Quaternion:
    """Likewise, from any entry."""
    return Quaternion(view[first], view[first + 1], view[first + 2], view[first + 3])


store = write_four
