"""A quaternion for each variable, which stands for it through its norm (Fister and others, 2013).

NORM reads the norm as the variable, as published, and so reaches nothing negative. BOX is ours: ‖q‖⁴,
which is uniform for a quaternion uniform in the unit ball, is the variable's share of its range.
With PLAIN there is no quaternion, and a gene is the variable.
"""

import math

from ..lanes import Index, Real, cast, clip, device_function, maximum, sqrt, where
from ..philox import Stream
from ..quaternion import Quaternion, choose, dot, scale
from .evolution import gaussians, place

BOX, NORM, PLAIN = range(3)


@device_function
def decode(mapping: int, q: Quaternion, low: Real, high: Real) -> Real:
    square = dot(q, q)
    return clip(sqrt(square), low, high) if mapping == NORM else place(square * square, low, high)


@device_function
def reach(mapping: int, low: Real, high: Real) -> Real:
    """The length that noise is measured in."""
    return where(mapping == BOX, 1.0, high - low)


@device_function
def _with_norm(q: Quaternion, radius: Real) -> Quaternion:
    length = sqrt(dot(q, q))
    zero = cast(0.0, radius)
    usable = (length > 0.0) & (length < math.inf)
    return choose(usable, scale(radius, scale(1.0 / length, q)), Quaternion(radius, zero, zero, zero))


@device_function
def fitted(mapping: int, q: Quaternion, x: Real, low: Real, high: Real) -> Quaternion:
    """q, scaled to stand for x, which is where the box, or x0, put its variable."""
    if mapping == NORM:
        return _with_norm(q, maximum(x, 0.0))
    return _with_norm(q, sqrt(sqrt(where(high > low, (x - low) / (high - low), 0.0))))


@device_function
def fresh(mapping: int, stream: Stream, individual: Index, number: int, share: Real) -> Quaternion:
    """A random gene. BOX takes the non-negative part of the ball, where a mean of genes does not cancel."""
    q = gaussians(stream, individual, number, share)
    if mapping == NORM:
        return q
    return _with_norm(Quaternion(abs(q.w), abs(q.x), abs(q.y), abs(q.z)), sqrt(sqrt(share)))
