"""Branch-free elementary functions, the same on every target.

The C library does not vectorise under Numba, and a GPU has none. Each function reduces its argument to
a short interval, in the manner of Cody and Waite (1980), and there evaluates a polynomial.
"""

import math

from .lanes import (
    Real,
    device_function,
    floor,
    fused_multiply_add,
    is_single,
    maximum,
    minimum,
    rint,
    series,
    split_exponent,
    tiniest,
    two_to,
    where,
)

LN2 = math.log(2)
_LN2_HEAD = 355 / 512  # so few bits that its product with any exponent is exact
_LN2_TAIL = -2.1219444005469058e-4
_TAN_EIGHTH = math.tan(math.pi / 8)

# sin(πr)/r in r², (eʳ − 1)/r in r, (2·atanh(s)/s − 2)/s² in s², and (atan(t)/t − 1)/t² in t²
_sine = series(lambda k: (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1), (0, 0.25), 5, 9)
_growth = series(lambda k: 1 / math.factorial(k + 1), (-0.35, 0.35), 6, 12)
_slight_growth = series(lambda k: 1 / math.factorial(k + 1), (-0.1, 0.1), 4, 8)
_area = series(lambda k: 2 / (2 * k + 3), (0, 0.0295), 3, 7)
_arc = series(lambda k: (-1) ** (k + 1) / (2 * k + 3), (0, _TAN_EIGHTH**2), 4, 11)


@device_function
def sinpi_near(r: Real) -> Real:
    """sin(πr) for |r| ≤ ½."""
    return r * _sine(r * r)


@device_function
def sinpi(x: Real) -> Real:
    """sin(πx)."""
    r = x - 2.0 * rint(0.5 * x)
    return sinpi_near(maximum(-1.0 - r, minimum(1.0 - r, r)))


@device_function
def cospi(x: Real) -> Real:
    """cos(πx)."""
    return sinpi_near(0.5 - abs(x - 2.0 * rint(0.5 * x)))


@device_function
def sinpi_squared(x: Real) -> Real:
    """sin²(πx), which is (1 − cos 2πx)/2 without the cancellation."""
    r = x - rint(x)
    sine = r * _sine(fused_multiply_add(r, r, tiniest(r)))  # a subnormal would slow every term of the series
    return sine * sine


@device_function
def exp(x: Real) -> Real:
    """eˣ = 2ⁿ·eʳ, where x = n·ln 2 + r. 2ⁿ comes in two halves, so that neither overflows."""
    limit = 110.0 if is_single(x) else 760.0  # past overflow and underflow
    x = minimum(limit, maximum(-limit, x))
    n = rint(x * (1 / LN2))
    r = fused_multiply_add(n, -_LN2_TAIL, fused_multiply_add(n, -_LN2_HEAD, x))
    half = floor(0.5 * n)
    return (1.0 + r * _growth(r)) * two_to(half) * two_to(n - half)


@device_function
def exp_slight(x: Real) -> Real:
    """eˣ for |x| ≤ 0.1."""
    return 1.0 + x * _slight_growth(x)


@device_function
def expm1(x: Real) -> Real:
    return where(abs(x) < 0.35, x * _growth(x), exp(x) - 1.0)


@device_function
def log_normal(x: Real) -> Real:
    """log x for a positive normal x. Zero and subnormals count as about the smallest normal number."""
    mantissa, exponent = split_exponent(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)  # so log(mantissa) = 2·atanh(s)
    square = s * s
    return exponent * LN2 + (s * square * _area(square) + 2.0 * s)


@device_function
def log(x: Real) -> Real:
    subnormal = x < tiniest(x)
    value = log_normal(where(subnormal, x * 2.0**60, x))
    value = where(subnormal, value - 60 * LN2, value)
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, x - math.inf, math.nan))


@device_function
def log1p(x: Real) -> Real:
    """log(1 + x) for a finite x > −1."""
    rounded = 1.0 + x
    return log_normal(rounded) + (x - (rounded - 1.0)) / rounded


@device_function
def power(x: Real, exponent: Real) -> Real:
    """x^exponent for x ≥ 0 and exponent > 0."""
    return where((x > 0.0) & (x < math.inf), exp(exponent * log_normal(x)), x)


@device_function
def angle(y: Real, x: Real) -> Real:
    """atan2(y, x) for finite y ≥ 0 and x, not both zero."""
    small = minimum(abs(x), y)
    large = maximum(abs(x), y)
    turned = small > _TAN_EIGHTH * large  # then atan(t) = π/4 + atan((t − 1)/(t + 1))
    t = where(turned, small - large, small) / where(turned, small + large, large)
    square = t * t
    arc = t + t * square * _arc(square)
    arc = where(turned, arc + math.pi / 4, arc)
    arc = where(y > abs(x), math.pi / 2 - arc, arc)
    return where(x < 0.0, math.pi - arc, arc)
