"""Exponentials, logarithms, powers, and the hyperbolic functions."""

import math

import numpy as np

from .. import elementary
from ..elementary import LN2
from ..lanes import (
    Real,
    cast,
    copysign,
    device_function,
    epsilon,
    floor,
    maximum,
    minimum,
    needed,
    rint,
    sqrt,
    where,
)
from .parts import ldexp
from .table import operation

_LN10 = math.log(10)
_ONE_SIDED = 20.0  # from here on e⁻ˣ is lost beside eˣ
_HUGE = 1e17  # from here on 1 is lost beside x, and x² still fits float32
_MOST_FACTORS = 64.0  # a whole power up to this is a product, and so exact where it can be


@operation(lambda value, x: (value,))
def exp(x: Real) -> Real:
    return elementary.exp(x)


@operation(lambda value, x: (value + 1,))
def expm1(x: Real) -> Real:
    return elementary.expm1(x)


@operation(lambda value, x: (LN2 * value,))
def exp2(x: Real) -> Real:
    whole = where(abs(x) < math.inf, rint(x), 0.0)
    return ldexp(elementary.exp((x - whole) * LN2), whole)


@operation(lambda value, x: (1 / x,))
def log(x: Real) -> Real:
    return elementary.log(x)


@operation(lambda value, x: (1 / (1 + x),))
def log1p(x: Real) -> Real:
    at_the_ends = where(x == -1.0, -math.inf, where(x > 0.0, x, math.nan))
    return where((x > -1.0) & (x < math.inf), elementary.log1p(x), at_the_ends)


@device_function
def _whole_if_near(x: Real) -> Real:
    """So that the logarithm of a power of its base is exact, as callers of `floor` expect."""
    return where(abs(x - rint(x)) <= 2.0 * epsilon(x) * abs(x), rint(x), x)


@operation(lambda value, x: (1 / (LN2 * x),))
def log2(x: Real) -> Real:
    return _whole_if_near(elementary.log(x) * (1 / LN2))


@operation(lambda value, x: (1 / (_LN10 * x),))
def log10(x: Real) -> Real:
    return _whole_if_near(elementary.log(x) * (1 / _LN10))


@device_function
def whole_power(x: Real, exponent: int) -> Real:
    """By repeated squaring."""
    value = cast(1.0, x)
    left = abs(exponent)
    while left:
        value = value * x if left & 1 else value
        x = x * x
        left = left >> 1
    return value if exponent >= 0 else 1.0 / value


@device_function
def _product(x: Real, exponent: Real) -> Real:
    """The same, with an exponent for each lane."""
    value = cast(1.0, x)
    left = abs(exponent)
    while needed(left > 0.0):
        half = floor(0.5 * left)
        value = where(left > 2.0 * half, value * x, value)
        x = x * x
        left = half
    return where(exponent < 0.0, 1.0 / value, value)


@operation(lambda value, x, y: (y * value / x, value * np.log(x)), "pow", "float_power")
def power(x: Real, y: Real) -> Real:
    """exp(y·log|x|), with the sign and the special cases of C's `pow`. A constant y leaves only its case."""
    whole = y == floor(y)
    odd = whole & (y != 2.0 * floor(0.5 * y))
    size = where((x == 1.0) | (whole & (x == -1.0)), 1.0, elementary.exp(y * elementary.log(abs(x))))
    value = where(odd, copysign(size, x), size)
    value = where(~whole & (x < 0.0) & (x > -math.inf), math.nan, value)
    few_factors = whole & (abs(y) <= _MOST_FACTORS) & (y != 2.0)
    if needed(few_factors):
        value = where(few_factors, _product(x, where(few_factors, y, 0.0)), value)
    root = where(x == -math.inf, math.inf, sqrt(x))
    return where(y == 2.0, x * x, where(y == 0.5, root, value))


@operation(lambda value, x: (1 / (3 * value * value),))
def cbrt(x: Real) -> Real:
    size = abs(x)
    root = elementary.exp(elementary.log(size) * (1 / 3))
    root = root - (root - size / (root * root)) * (1 / 3)  # a step of Newton's method
    return where((size > 0.0) & (size < math.inf), copysign(root, x), x)


@operation(lambda value, x, y: (np.exp(x - value), np.exp(y - value)))
def logaddexp(x: Real, y: Real) -> Real:
    gap = where(x == y, 0.0, abs(x - y))  # two infinities have none
    return maximum(x, y) + log1p(elementary.exp(-gap))


@operation(lambda value, x: (np.exp(x - value),), in_numpy=lambda x: np.logaddexp(x, 0))
def softplus(x: Real) -> Real:
    return logaddexp(x, cast(0.0, x))


@operation(lambda value, x: (value * (1 - value),), "sigmoid")
def expit(x: Real) -> Real:
    return 1.0 / (1.0 + elementary.exp(-x))


@operation(lambda value, x: (np.cosh(x),))
def sinh(x: Real) -> Real:
    """Far out it is half the square of e^(x/2), which overflows no sooner than the result."""
    far = abs(x) > _ONE_SIDED
    growth = elementary.expm1(where(far, 0.5 * abs(x), abs(x)))
    size = where(far, 0.5 * (growth + 1.0) * (growth + 1.0), 0.5 * (growth + growth / (growth + 1.0)))
    return copysign(size, x)


@operation(lambda value, x: (np.sinh(x),))
def cosh(x: Real) -> Real:
    far = abs(x) > _ONE_SIDED
    grown = elementary.exp(where(far, 0.5 * abs(x), abs(x)))
    return where(far, 0.5 * grown * grown, 0.5 * (grown + 1.0 / grown))


@operation(lambda value, x: (1 - value * value,))
def tanh(x: Real) -> Real:
    growth = elementary.expm1(2.0 * minimum(_ONE_SIDED, abs(x)))
    return copysign(growth / (growth + 2.0), x)


@operation(lambda value, x: (1 / np.hypot(x, 1),), "asinh")
def arcsinh(x: Real) -> Real:
    """log(x + √(x² + 1)), written so that nothing cancels."""
    size = abs(x)
    huge = size > _HUGE
    excess = where(huge, size, size + x * x / (1.0 + sqrt(1.0 + x * x)))
    value = log1p(excess)
    return copysign(where(huge, value + LN2, value), x)


@operation(lambda value, x: (1 / np.sqrt(x * x - 1),), "acosh")
def arccosh(x: Real) -> Real:
    """log(x + √(x² − 1)), likewise."""
    above = x - 1.0
    value = log1p(where(x > _HUGE, x, above + sqrt(above * (above + 2.0))))
    return where(x < 1.0, math.nan, where(x > _HUGE, value + LN2, value))


@operation(lambda value, x: (1 / (1 - x * x),), "atanh")
def arctanh(x: Real) -> Real:
    return copysign(0.5 * log1p(2.0 * abs(x) / (1.0 - abs(x))), x)
