"""The Bessel functions J and I of the orders 0 and 1. The formulas are in chapter 10 of NIST's DLMF.

Jₙ(x), Iₙ(x) = (x/2)ⁿ · Σ (∓x²/4)ᵏ / (k!·(k + n)!)                  near 0
Jₙ(x) = √(2/πx)·(P·cos χ − Q·sin χ), where χ = x − (2n + 1)·π/4     further out
Iₙ(x) = eˣ/√(2πx) · Σ Πⱼ ((2j − 1)² − 4n²) / (8·j·x)                further out
"""

import math
from collections.abc import Callable

import numpy as np

from .. import elementary
from ..lanes import Real, cast, copysign, device_function, interpolant, maximum, series, sqrt, upto, where
from .table import operation
from .trigonometric import cos, sin

_HANKEL_FROM = 4.0  # up to here, the terms of J's series cancel by no more than a digit
_ASYMPTOTIC_FROM = 20.0  # from here on, I's asymptotic series reaches float64's precision
_SERIES_TERMS = 36  # that I needs up to there
_ASYMPTOTIC_TERMS = 24  # and beyond
_QUADRATURE = np.linspace(-7, 7, 225)  # the trapezoid rule is exact to rounding on this grid


def _near_series(order: int) -> Callable[[Real], Real]:
    """Jₙ(x)/xⁿ, in x²."""

    def term(k: int) -> float:
        return (-0.25) ** k / (2**order * math.factorial(k) * math.factorial(k + order))

    return series(term, (0, _HANKEL_FROM**2), 8, 12)


def _hankel(order: int, u: float) -> complex:
    """P + iQ, at the x for which 4/x = (u + 1)/2, from its integral over e^(−s²)."""
    inverse = (u + 1) / 2 / _HANKEL_FROM
    weights = np.exp(-(_QUADRATURE**2)) * _QUADRATURE ** (2 * order)
    return complex(np.average((1 + 0.5j * inverse * _QUADRATURE**2) ** (order - 0.5), weights=weights))


_j0_near = _near_series(0)
_j1_near = _near_series(1)
_p0 = interpolant(lambda u: _hankel(0, u).real, 8, 22)
_q0 = interpolant(lambda u: _hankel(0, u).imag, 8, 22)
_p1 = interpolant(lambda u: _hankel(1, u).real, 8, 22)
_q1 = interpolant(lambda u: _hankel(1, u).imag, 8, 22)


@device_function
def _far_parts(x: Real) -> tuple[Real, Real, Real]:
    """The argument of P and Q; and √(2/πx) times cos(x − π/4) and sin(x − π/4), with no rounded π/4."""
    size = maximum(_HANKEL_FROM, abs(x))
    amplitude = (1 / math.sqrt(math.pi)) / sqrt(size)
    sine = sin(size)
    cosine = cos(size)
    return 2.0 * _HANKEL_FROM / size - 1.0, amplitude * (sine + cosine), amplitude * (sine - cosine)


@operation(lambda value, x: (-x.through("j1"),), "bessel_j0")
def j0(x: Real) -> Real:
    u, cosine, sine = _far_parts(x)
    return where(abs(x) < _HANKEL_FROM, _j0_near(x * x), _p0(u) * cosine - _q0(u) * sine)


@operation(lambda value, x: (x.through("j0") - np.where(x == 0, 0.5, value / x),), "bessel_j1")
def j1(x: Real) -> Real:
    u, cosine, sine = _far_parts(x)
    far = _p1(u) * sine + _q1(u) * cosine
    return where(abs(x) < _HANKEL_FROM, x * _j1_near(x * x), where(x < 0.0, -far, far))


@device_function
def _scaled_i(order: int, size: Real) -> Real:
    """e⁻ˣ·Iₙ(x) for x ≥ 0. Both sums are nested, so that no factorial leaves the range of float32."""
    quarter_square = 0.25 * size * size
    near = cast(1.0, size)
    for back in upto(_SERIES_TERMS):
        k = _SERIES_TERMS - back
        near = 1.0 + near * (quarter_square * (1.0 / cast(k * (k + order), size)))
    near *= elementary.exp(-size) * (0.5 * size if order else cast(1.0, size))

    inverse = 0.125 / size
    far = cast(1.0, size)
    for back in upto(_ASYMPTOTIC_TERMS):
        k = _ASYMPTOTIC_TERMS - back
        far = 1.0 + far * (inverse * (cast((2 * k - 1) * (2 * k - 1) - 4 * order, size) / cast(k, size)))
    far *= (1 / math.sqrt(2 * math.pi)) / sqrt(size)
    return where(size < _ASYMPTOTIC_FROM, near, far)


@device_function
def _unscaled(scaled: Real, x: Real) -> Real:
    """In two steps, since e^|x| overflows before I does."""
    root = elementary.exp(0.5 * abs(x))
    return scaled * root * root


@operation(lambda value, x: (x.through("i1e") - np.sign(x) * value,))
def i0e(x: Real) -> Real:
    return _scaled_i(0, abs(x))


@operation(lambda value, x: (x.through("i0e") - np.sign(x) * value - np.where(x == 0, 0.5, value / x),))
def i1e(x: Real) -> Real:
    return copysign(_scaled_i(1, abs(x)), x)


@operation(lambda value, x: (x.through("i1"),), "modified_bessel_i0")
def i0(x: Real) -> Real:
    return _unscaled(i0e(x), x)


@operation(lambda value, x: (x.through("i0") - np.where(x == 0, 0.5, value / x),), "modified_bessel_i1")
def i1(x: Real) -> Real:
    return _unscaled(i1e(x), x)
