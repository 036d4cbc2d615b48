"""The error function and the gamma function."""

import math

import numpy as np

from .. import elementary
from ..lanes import (
    Real,
    cast,
    copysign,
    device_function,
    floor,
    interpolant,
    minimum,
    needed,
    series,
    upto,
    where,
)
from .table import operation

_ERF_SLOPE = 2 / math.sqrt(math.pi)  # at 0
_EULER_GAMMA = 0.5772156649015329
_LOG_PI = math.log(math.pi)
_STIRLING_CONSTANT = math.log(2 * math.pi) / 2 - 0.5
_GAMMA_OVERFLOWS = 180.0  # Γ is infinite in float64 from 171.7 on
_STIRLING_FROM = 12.0  # from here on six terms of Stirling's series reach float64's precision
_DIGAMMA_SHIFT = 12  # brings any positive argument that far
_FRACTION_FROM = 2.0  # from here on the continued fraction for erfc converges within its terms
_FRACTION_TERMS = 200


def _log_of_scaled_erfc(u: float) -> float:
    """log(erfc(x)·exp(x²)/t), where t = 2/(2 + x) = (u + 1)/2."""
    t = (u + 1) / 2
    x = 2 / t - 2
    if x < _FRACTION_FROM:
        return math.log(math.erfc(x) / t) + x * x
    denominator = x
    for k in range(_FRACTION_TERMS, 0, -1):
        denominator = x + k / 2 / denominator
    return -math.log(math.sqrt(math.pi) * denominator * t)


def _inverse_gamma_slope(u: float) -> float:
    """(1/Γ(1 + f) − 1)/f, where f = (u + 1)/2 runs from 0 to 1."""
    f = (u + 1) / 2
    return math.expm1(-math.log(math.gamma(1 + f))) / f if f else _EULER_GAMMA


_erfc_exponent = interpolant(_log_of_scaled_erfc, 12, 26)
_erf_over_x = series(lambda k: _ERF_SLOPE * (-1) ** k / (math.factorial(k) * (2 * k + 1)), (0, 1), 7, 13)
_inverse_gamma = interpolant(_inverse_gamma_slope, 8, 14)


@operation(lambda value, x: (-_ERF_SLOPE * np.exp(-x * x),))
def erfc(x: Real) -> Real:
    """For x ≥ 0 it is t·exp(P(2t − 1) − x²), with t = 2/(2 + x) and a polynomial P."""
    t = 2.0 / (2.0 + abs(x))
    tail = t * elementary.exp(_erfc_exponent(2.0 * t - 1.0) - x * x)
    return where(x < 0.0, 2.0 - tail, tail)


@operation(lambda value, x: (_ERF_SLOPE * np.exp(-x * x),))
def erf(x: Real) -> Real:
    return where(abs(x) < 1.0, x * _erf_over_x(x * x), copysign(1.0 - erfc(abs(x)), x))


@operation(lambda value, x: (np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),))
def ndtr(x: Real) -> Real:
    """The standard normal distribution function."""
    return 0.5 * erfc(x * -(0.5**0.5))


@device_function
def _positive_gamma(x: Real) -> Real:
    """Γ(x + 1) = x·Γ(x) leads to the range from 1 to 2. So a factorial is exact where it can be."""
    product = where(x < 1.0, 1.0 / x, 1.0)
    fraction = where(x < 1.0, x, minimum(_GAMMA_OVERFLOWS, x) - 1.0)
    while needed(fraction >= 1.0):
        product = where(fraction >= 1.0, product * fraction, product)
        fraction = where(fraction >= 1.0, fraction - 1.0, fraction)
    return product / (1.0 + fraction * _inverse_gamma(2.0 * fraction - 1.0))


@operation(lambda value, x: (value * x.through("digamma"),), "tgamma")
def gamma(x: Real) -> Real:
    """For x < 0, by the reflection Γ(x)·Γ(1 − x) = π/sin πx."""
    mirrored = _positive_gamma(where(x < 0.0, 1.0 - x, abs(x)))
    reflected = where(x == floor(x), math.nan, math.pi / elementary.sinpi(x) / mirrored)
    return where(x < 0.0, reflected, copysign(mirrored, x))


@operation(lambda value, x: (x.through("digamma"),), "lgamma")
def gammaln(x: Real) -> Real:
    """log|Γ(x)|: by Stirling's series for large |x|, and by the same reflection for x < 0."""
    size = abs(x)
    inverse = 1.0 / size
    correction = cast(0.0, x)
    for coefficient in (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        correction = correction * inverse * inverse + coefficient
    stirling = (size - 0.5) * (elementary.log(size) - 1.0) + (_STIRLING_CONSTANT + correction * inverse)
    # Near 0 it is log Γ(1 + x) − log x, since Γ(x) itself would overflow.
    shifted = where(size < 1.0, size + 1.0, minimum(_STIRLING_FROM, size))
    near = elementary.log(_positive_gamma(shifted)) - elementary.log(minimum(1.0, size))
    mirrored = where(size < _STIRLING_FROM, near, stirling)
    reflected = _LOG_PI - elementary.log(abs(elementary.sinpi(x))) - elementary.log(size) - mirrored
    return where((x <= 0.0) & (x == floor(x)), math.inf, where(x < 0.0, reflected, mirrored))


@operation(None)
def digamma(x: Real) -> Real:
    """ψ = Γ′/Γ: by ψ(x) = ψ(x + 1) − 1/x and Stirling's series; for x < 0, ψ(x) = ψ(1 − x) − π·cot πx."""
    shifted = where(x < 0.0, 1.0 - x, x)
    steps = cast(0.0, x)
    for _ in upto(_DIGAMMA_SHIFT):
        steps += 1.0 / shifted
        shifted += 1.0
    inverse = 1.0 / shifted
    correction = cast(0.0, x)
    for coefficient in (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        correction = correction * inverse * inverse + coefficient
    mirrored = elementary.log(shifted) - inverse * (0.5 + correction * inverse) - steps
    reflected = where(x == floor(x), math.nan, mirrored - math.pi * elementary.cospi(x) / elementary.sinpi(x))
    return where(x < 0.0, reflected, mirrored)
