"""Arithmetic, roots, rounding and remainders."""

import math

import numpy as np

from .. import lanes
from ..lanes import (
    Real,
    clip,
    epsilon,
    fused_multiply_add,
    is_single,
    maximum,
    needed,
    tiniest,
    two_to,
    where,
)
from .parts import frexp, ldexp
from .table import FLAT, operation

_QUOTIENT_BITS = 16  # that one round of a long division finds: few enough to be exact in float32


@operation(lambda value, x, y: (1, 1))
def add(x: Real, y: Real) -> Real:
    return x + y


@operation(lambda value, x, y: (1, -1), "sub")
def subtract(x: Real, y: Real) -> Real:
    return x - y


@operation(lambda value, x, y: (y, x), "mul")
def multiply(x: Real, y: Real) -> Real:
    return x * y


@operation(lambda value, x, y: (1 / y, -value * (1 / y)), "truediv", "div", "true_divide")
def divide(x: Real, y: Real) -> Real:
    return x / y


@operation(lambda value, x: (-1,), "neg")
def negative(x: Real) -> Real:
    return -x


@operation(lambda value, x: (1,), "pos")
def positive(x: Real) -> Real:
    return x


@operation(lambda value, x: (np.where(x < 0, -1, 1),), "abs", "fabs")
def absolute(x: Real) -> Real:
    return abs(x)


@operation(lambda value, x, y: (np.where(value == x, 1, -1), 0))
def copysign(x: Real, y: Real) -> Real:
    return lanes.copysign(x, y)


@operation(lambda value, x: (2 * x,))
def square(x: Real) -> Real:
    return x * x


@operation(lambda value, x: (-value * value,))
def reciprocal(x: Real) -> Real:
    return 1.0 / x


@operation(lambda value, x: (0.5 / value,))
def sqrt(x: Real) -> Real:
    return lanes.sqrt(x)


@operation(lambda value, x: (np.where(x == 0, 0, 0.5 / value),), in_numpy=np.sqrt)
def length(x: Real) -> Real:
    """The root of a norm. As in torch, a norm has the slope 0 at the origin."""
    return lanes.sqrt(x)


@operation(lambda value, x: (-0.5 * value / x,), in_numpy=lambda x: 1 / np.sqrt(x))
def rsqrt(x: Real) -> Real:
    return 1.0 / lanes.sqrt(x)


@operation(lambda value, x, y: (x / value, y / value))
def hypot(x: Real, y: Real) -> Real:
    """Both are scaled by a power of two, which is exact, so that their squares stay in range."""
    limit = 120.0 if is_single(x) else 1000.0  # within the exponents of normal numbers
    exponent = clip(frexp(maximum(abs(x), abs(y)))[1], -limit, limit)
    a = x * two_to(-exponent)
    b = y * two_to(-exponent)
    infinite = (abs(x) == math.inf) | (abs(y) == math.inf)  # even beside NaN
    return where(infinite, math.inf, lanes.sqrt(a * a + b * b) * two_to(exponent))


@operation(FLAT)
def floor(x: Real) -> Real:
    return lanes.floor(x)


@operation(FLAT)
def ceil(x: Real) -> Real:
    return -lanes.floor(-x)


@operation(FLAT, "fix")
def trunc(x: Real) -> Real:
    return lanes.copysign(lanes.floor(abs(x)), x)


@operation(FLAT, "round")
def rint(x: Real) -> Real:
    return lanes.rint(x)


@operation(lambda value, x, y: (1, 0))
def nextafter(x: Real, y: Real) -> Real:
    from_zero = lanes.copysign(tiniest(x) * epsilon(x), y)
    moved = where(x == 0.0, from_zero, lanes.next_after(x, (y > x) ^ (x < 0.0)))
    return where((x != x) | (y != y), math.nan, where(x == y, y, moved))


@operation(lambda value, x, y: (1, -np.trunc(x / y)))
def fmod(x: Real, y: Real) -> Real:
    """The exact remainder, with the sign of x, by long division. It takes one round unless x/y is large."""
    rest = abs(x)
    divisor = abs(y)
    defined = (rest < math.inf) & (divisor > 0.0)
    while needed(defined & (rest >= divisor)):
        shift = maximum(frexp(rest)[1] - frexp(divisor)[1] - _QUOTIENT_BITS, 0.0)
        multiple = ldexp(divisor, shift)
        left = fused_multiply_add(-lanes.floor(rest / multiple), multiple, rest)
        left = where(left < 0.0, left + multiple, left)  # the quotient was rounded up
        rest = where(defined & (rest >= divisor), left, rest)
    return where(defined, lanes.copysign(rest, x), math.nan)


@operation(lambda value, x, y: (1, -np.floor(x / y)), "mod")
def remainder(x: Real, y: Real) -> Real:
    """Python's `x % y`, with the sign of y."""
    rest = fmod(x, y)
    return where(rest == 0.0, lanes.copysign(rest, y), where((rest < 0.0) ^ (y < 0.0), rest + y, rest))


@operation(FLAT, "floordiv")
def floor_divide(x: Real, y: Real) -> Real:
    """Python's `x // y`, which goes with the exact remainder: 1 // 0.1 is 9."""
    rest = fmod(x, y)
    quotient = lanes.rint((x - rest) / y)
    quotient = where((rest != 0.0) & ((rest < 0.0) ^ (y < 0.0)), quotient - 1.0, quotient)
    return where(y == 0.0, x / y, quotient)
