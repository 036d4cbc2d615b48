"""The Faddeeva function w(z) = e^(−z²)·erfc(−iz), on which the Voigt profile is built.

In the upper half plane it is Weideman's (1994) rational approximation. With a polynomial p,

    w(z) = 2·p(Z)/(L − iz)² + 1/(√π·(L − iz))        where Z = (L + iz)/(L − iz)

In the lower one, w(z) = 2·e^(−z²) − w(−z). Each part is exact to the rounding of |w|, not of itself.
Where e^(−z²) overflows, a part may be NaN.
"""

import math
from typing import Any

import numpy as np

from .. import elementary
from ..lanes import Real, cast, device_function, maximum, needed, where
from .table import operation
from .trigonometric import cos, sin

_TERMS = 40  # of p, which reach float64's precision
_L = math.sqrt(_TERMS / math.sqrt(2))  # Weideman's best choice
SLOPE = 2 / math.sqrt(math.pi)  # w′(z) = i·this − 2z·w(z)


def _coefficients() -> tuple[float, ...]:
    """The highest first. They are the cosine series of (L² + t²)·e^(−t²) in θ, where t = L·tan(θ/2)."""
    count = 2 * _TERMS
    angles = math.pi * np.arange(1 - count, count) / count
    t = _L * np.tan(angles / 2)
    values = np.exp(-t * t) * (_L * _L + t * t)
    return tuple(math.fsum(values * np.cos(n * angles)) / (2 * count) for n in range(_TERMS, 0, -1))


_ODD = _coefficients()[::2]
_EVEN = _coefficients()[1::2]


@device_function
def product(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """(a + bi)·(c + di)."""
    return a * c - b * d, a * d + b * c


@device_function
def _polynomial(coefficients: tuple[float, ...], x: Real, y: Real) -> tuple[Real, Real]:
    """At z = x + iy. Dividing by t² − 2x·t + |z|², which is real and 0 there, takes half of Horner's work."""
    twice_real = 2.0 * x
    squared_size = x * x + y * y
    slope = level = cast(0.0, x)  # of the remainder
    for coefficient in coefficients:
        slope, level = level + twice_real * slope, coefficient - squared_size * slope
    return x * slope + level, y * slope


@device_function
def _upper(x: Real, y: Real) -> tuple[Real, Real]:
    # r = 1/(L − iz), scaled so that no square overflows.
    largest = maximum(abs(x), _L + y)
    shrink = 1.0 / largest
    across = (_L + y) * shrink
    up = x * shrink
    factor = shrink / (across * across + up * up)
    r_real = where(largest == math.inf, 0.0, across * factor)
    r_imag = where(largest == math.inf, 0.0, up * factor)

    z_real = 2.0 * _L * r_real - 1.0  # Z = 2L·r − 1
    z_imag = 2.0 * _L * r_imag
    # p(Z) = even(Z²) + Z·odd(Z²). The two halves do not wait for each other.
    square_real, square_imag = product(z_real, z_imag, z_real, z_imag)
    even_real, even_imag = _polynomial(_EVEN, square_real, square_imag)
    real, imag = product(*_polynomial(_ODD, square_real, square_imag), z_real, z_imag)
    real, imag = product(real + even_real, imag + even_imag, r_real, r_imag)
    return product(2.0 * real + 0.5 * SLOPE, 2.0 * imag, r_real, r_imag)


@device_function
def faddeeva(x: Real, y: Real) -> tuple[Real, Real]:
    below = y < 0.0
    real, imag = _upper(where(below, -x, x), abs(y))
    if needed(below):
        size = 2.0 * elementary.exp((y - x) * (y + x))
        phase = where(size == 0.0, 0.0, 2.0 * x * y)
        real = where(below, size * cos(phase) - real, real)
        imag = where(below, where(phase == 0.0, 0.0, -size * sin(phase)) - imag, imag)
    undefined = (x != x) | (y != y)
    return where(undefined, math.nan, real), where(undefined, math.nan, imag)


def _in_scipy(x: Any, y: Any) -> Any:
    from scipy.special import wofz

    z = np.empty(np.broadcast(x, y).shape, complex)
    z.real = x  # x + 1j·y would be NaN for an infinite y
    z.imag = y
    return wofz(z)


def _derivative(x: Any, y: Any) -> tuple[Any, Any]:
    real = x.through("wofz_real", y)
    imag = x.through("wofz_imag", y)
    return 2 * (y * imag - x * real), SLOPE - 2 * (x * imag + y * real)


def _real_slopes(value: object, x: object, y: object) -> tuple[Any, Any]:
    """By the equations of Cauchy and Riemann."""
    real, imag = _derivative(x, y)
    return real, -imag


def _imaginary_slopes(value: object, x: object, y: object) -> tuple[Any, Any]:
    real, imag = _derivative(x, y)
    return imag, real


@operation(_real_slopes, in_numpy=lambda x, y: _in_scipy(x, y).real)
def wofz_real(x: Real, y: Real) -> Real:
    return faddeeva(x, y)[0]


@operation(_imaginary_slopes, in_numpy=lambda x, y: _in_scipy(x, y).imag)
def wofz_imag(x: Real, y: Real) -> Real:
    return faddeeva(x, y)[1]
