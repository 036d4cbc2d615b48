"""Numbers taken apart and put together."""

import math

from ..lanes import (
    Index,
    Real,
    cast,
    clip,
    copysign,
    device_function,
    floor,
    is_single,
    split_exponent,
    tiniest,
    two_to,
    where,
)

_LIFT = 60  # a power of two that makes any subnormal number normal


@device_function
def ldexp(x: Real, exponent: Real | Index) -> Real:
    """x·2ⁿ for a whole n. Each of three factors stays in the range of normal numbers."""
    limit = 300.0 if is_single(x) else 2200.0  # from the smallest number to beyond the largest
    n = clip(cast(exponent, x), -limit, limit)
    third = floor(n * (1 / 3))
    return x * two_to(third) * two_to(third) * two_to(n - 2.0 * third)


@device_function
def frexp(x: Real) -> tuple[Real, Real]:
    """(m, e) with x = m·2ᵉ and ½ ≤ |m| < 1. Zero, infinity and NaN give (x, 0)."""
    size = abs(x)
    subnormal = size < tiniest(x)
    mantissa, exponent = split_exponent(where(subnormal, size * 2.0**_LIFT, size))
    exponent = where(subnormal, exponent - _LIFT, exponent)
    exponent = where(mantissa >= 1.0, exponent + 1.0, exponent)
    mantissa = where(mantissa >= 1.0, 0.5 * mantissa, mantissa)
    ordinary = (size > 0.0) & (size < math.inf)
    return where(ordinary, copysign(mantissa, x), x), where(ordinary, exponent, 0.0)
