"""Comparisons and choices. Truth is 1 and 0."""

import math

import numpy as np

from .. import lanes
from ..lanes import Real, cast
from .table import FLAT, operation


@operation(FLAT, "lt")
def less(x: Real, y: Real) -> Real:
    return cast(x < y, x)


@operation(FLAT, "le")
def less_equal(x: Real, y: Real) -> Real:
    return cast(x <= y, x)


@operation(FLAT, "gt")
def greater(x: Real, y: Real) -> Real:
    return cast(x > y, x)


@operation(FLAT, "ge")
def greater_equal(x: Real, y: Real) -> Real:
    return cast(x >= y, x)


@operation(FLAT, "eq")
def equal(x: Real, y: Real) -> Real:
    return cast(x == y, x)


@operation(FLAT, "ne")
def not_equal(x: Real, y: Real) -> Real:
    return cast(x != y, x)


@operation(FLAT, "and", "bitwise_and")
def logical_and(x: Real, y: Real) -> Real:
    return cast((x != 0.0) & (y != 0.0), x)


@operation(FLAT, "or", "bitwise_or")
def logical_or(x: Real, y: Real) -> Real:
    return cast((x != 0.0) | (y != 0.0), x)


@operation(FLAT, "invert")
def logical_not(x: Real) -> Real:
    return cast(x == 0.0, x)


@operation(lambda value, condition, x, y: (0, condition != 0, condition == 0))
def where(condition: Real, x: Real, y: Real) -> Real:
    return lanes.where(condition != 0.0, x, y)


@operation(lambda value, x, y: (x >= y, x < y), "max")
def maximum(x: Real, y: Real) -> Real:
    """NaN if either is."""
    return lanes.where((x > y) | (x != x), x, y)


@operation(lambda value, x, y: (x <= y, x > y), "min")
def minimum(x: Real, y: Real) -> Real:
    """NaN if either is."""
    return lanes.where((x < y) | (x != x), x, y)


@operation(lambda value, x, y: (value == x, value != x))
def fmax(x: Real, y: Real) -> Real:
    """It passes over NaN."""
    return lanes.where((x > y) | (y != y), x, y)


@operation(lambda value, x, y: (value == x, value != x))
def fmin(x: Real, y: Real) -> Real:
    """It passes over NaN."""
    return lanes.where((x < y) | (y != y), x, y)


@operation(lambda value, x: (x >= 0,), in_numpy=lambda x: np.maximum(x, 0))
def relu(x: Real) -> Real:
    return lanes.where(x < 0.0, 0.0, x)


@operation(FLAT, "sgn")
def sign(x: Real) -> Real:
    return lanes.where(x > 0.0, 1.0, lanes.where(x < 0.0, -1.0, x))


@operation(lambda value, x, middle: (0, x == 0))
def heaviside(x: Real, middle: Real) -> Real:
    return lanes.where(x > 0.0, 1.0, lanes.where(x < 0.0, 0.0, lanes.where(x == 0.0, middle, x)))


@operation(None, in_numpy=lambda x: np.nan_to_num(x, posinf=0, neginf=0))
def finite(x: Real) -> Real:
    """A slope that is not finite counts as 0, which is its limit in exp(−x/t) at t = 0 and the like."""
    return lanes.where(abs(x) < math.inf, x, 0.0)


@operation(FLAT, in_numpy=np.positive)
def stop_gradient(x: Real) -> Real:
    """No slope passes it."""
    return x
