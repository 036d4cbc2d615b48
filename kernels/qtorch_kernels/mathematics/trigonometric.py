"""The circular functions and their inverses.

An angle is first counted in half turns, x/π, to about twice the working precision. So the sine of a
Unix time is as exact as that of 1. Far larger angles take the reduction of Payne and Hanek.
"""

import math
from fractions import Fraction

import numpy as np

from .. import elementary
from ..lanes import (
    Real,
    cast,
    copysign,
    device_function,
    floor,
    fused_multiply_add,
    is_single,
    maximum,
    needed,
    rint,
    sqrt,
    upto,
    where,
)
from .algebraic import hypot
from .table import operation

_DIGIT_BITS = 24  # a digit of 1/π fits float32
_DIGIT_COUNT = 46  # enough for the largest float64 to keep 53 bits after the point
_NEAR_OVERFLOW = 1e30
_OWN_SINE = 1e-30  # a smaller angle is its own sine, and x/π might underflow


def _inverse_pi() -> Fraction:
    """By Machin's formula, π/4 = 4·atan(1/5) − atan(1/239), in integers."""
    bits = _DIGIT_BITS * (_DIGIT_COUNT + 1)

    def arctan_of_inverse(n: int) -> int:
        return sum((-1) ** k * ((1 << bits) // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(bits // 4))

    return Fraction(1 << bits, 16 * arctan_of_inverse(5) - 4 * arctan_of_inverse(239))


_EXACT = _inverse_pi()
_DIGITS = tuple(int(_EXACT * 2 ** (_DIGIT_BITS * (k + 1))) % 2**_DIGIT_BITS for k in range(_DIGIT_COUNT))
_INVERSE_PI = float(_EXACT)
_DOUBLE_TAIL = float(_EXACT - Fraction(_INVERSE_PI))
_SINGLE_TAIL = float(_EXACT - Fraction(float(np.float32(_INVERSE_PI))))


@device_function
def _less_whole_turns(half_turns: Real) -> Real:
    return half_turns - 2.0 * rint(0.5 * half_turns)


@device_function
def _exact_product(x: Real, y: Real) -> tuple[Real, Real]:
    """The rounded product and its error. A plain product could be fused with whatever follows it."""
    product = fused_multiply_add(x, y, 0.0)
    return product, fused_multiply_add(x, y, -product)


@device_function
def _half_turns(x: Real) -> tuple[Real, Real]:
    """x/π, less any whole turns, as a sum of a number and a much smaller one."""
    head, error = _exact_product(x, cast(_INVERSE_PI, x))
    tail = fused_multiply_add(x, _SINGLE_TAIL if is_single(x) else _DOUBLE_TAIL, error)
    far = abs(x) > (2.0**18 if is_single(x) else 2.0**46)  # the tail would be more than a hundredth of a turn
    if needed(far):
        reduced = cast(0.0, x)
        for k in upto(_DIGIT_COUNT):
            x = x * 2.0**-_DIGIT_BITS
            product, error = _exact_product(x, cast(_DIGITS[k], x))
            reduced = _less_whole_turns(reduced + _less_whole_turns(product) + _less_whole_turns(error))
        head = where(far, reduced, head)
        tail = where(far, 0.0, tail)
    return head, tail


@device_function
def _sine_past(whole: Real, fraction: Real) -> Real:
    """sin(π·(whole + fraction)) for |fraction| ≤ ½."""
    return elementary.sinpi_near(where(_less_whole_turns(whole) == 0.0, fraction, -fraction))


@operation(lambda value, x: (np.cos(x),))
def sin(x: Real) -> Real:
    head, tail = _half_turns(x)
    return where(abs(x) < _OWN_SINE, x, _sine_past(rint(head), head - rint(head) + tail))


@operation(lambda value, x: (-np.sin(x),))
def cos(x: Real) -> Real:
    head, tail = _half_turns(x)
    return _sine_past(floor(head), floor(head) + 0.5 - head - tail)


@operation(lambda value, x: (1 + value * value,))
def tan(x: Real) -> Real:
    return sin(x) / cos(x)


@operation(lambda value, x: (np.where(x == 0, 0, (np.cos(math.pi * x) - value) / x),))
def sinc(x: Real) -> Real:
    return where(x == 0.0, 1.0, elementary.sinpi(x) / (math.pi * x))


@operation(lambda value, y, x: (x / (x * x + y * y), -y / (x * x + y * y)), "atan2")
def arctan2(y: Real, x: Real) -> Real:
    undefined = (x != x) | (y != y)
    largest = maximum(abs(x), abs(y))
    # Beside an infinity only the signs count, and so they do at the origin.
    across = where(largest == math.inf, copysign(cast(abs(x) == math.inf, x), x), x)
    up = where(largest == math.inf, cast(abs(y) == math.inf, y), abs(y))
    across = where(largest == 0.0, copysign(1.0, x), across)
    shrink = where(largest > _NEAR_OVERFLOW, 0.25, cast(1.0, x))  # `angle` adds the two
    return where(undefined, math.nan, copysign(elementary.angle(shrink * up, shrink * across), y))


@operation(lambda value, x: (1 / (1 + x * x),), "atan")
def arctan(x: Real) -> Real:
    return arctan2(x, cast(1.0, x))


@operation(lambda value, x: (1 / np.sqrt(1 - x * x),), "asin")
def arcsin(x: Real) -> Real:
    return arctan2(x, sqrt((1.0 - x) * (1.0 + x)))


@operation(lambda value, x: (-1 / np.sqrt(1 - x * x),), "acos")
def arccos(x: Real) -> Real:
    return arctan2(sqrt((1.0 - x) * (1.0 + x)), x)


@operation(lambda value, x: (math.pi / 180,), "radians")
def deg2rad(x: Real) -> Real:
    return x * (math.pi / 180)


@operation(lambda value, x: (180 / math.pi,), "degrees")
def rad2deg(x: Real) -> Real:
    return x * (180 / math.pi)


@device_function
def complex_power(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """(a + bi)^(c + di) = exp((c + di)·(log r + θi)), where r and θ are the base's modulus and argument."""
    log_modulus = elementary.log(hypot(a, b))
    argument = arctan2(b, a)
    length = elementary.exp(c * log_modulus - d * argument)
    phase = c * argument + d * log_modulus
    at_zero = (a == 0.0) & (b == 0.0)
    zero_power = cast((c == 0.0) & (d == 0.0), a)
    return where(at_zero, zero_power, length * cos(phase)), where(at_zero, 0.0, length * sin(phase))
