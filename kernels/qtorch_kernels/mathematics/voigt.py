"""The Voigt profile and its slopes, which share nearly all their work.

    V = Re w(z) / (σ·√(2π))        where z = ζ/(σ·√2), ζ = x + iγ, and w′(z) = 2i/√π − 2z·w(z)

That difference cancels in the far wings. There, and at σ = 0, V is the real part of the series

    i/(πζ)·Σ (2k − 1)!!·(σ/ζ)²ᵏ
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..lanes import Real, cast, device_function, maximum, where
from .faddeeva import SLOPE, faddeeva, product
from .table import operation

_FAR = 100.0  # |z| from which four terms of the series reach rounding
_SERIES = (15.0, 3.0, 1.0, 1.0)  # (2k − 1)!!, the highest first
_BY_ZETA = (105.0, 15.0, 3.0, 1.0)  # times 2k + 1
_BY_SIGMA = (90.0, 12.0, 2.0)  # times 2k, from k = 1 on
_ROOT_PI = math.sqrt(math.pi)


class _Profile(NamedTuple):
    value: Real
    by_x: Real
    by_sigma: Real
    by_gamma: Real


@device_function
def _near(x: Real, sigma: Real, gamma: Real) -> _Profile:
    inverse = 0.5**0.5 / sigma
    z_real, z_imag = x * inverse, gamma * inverse
    real, imag = faddeeva(z_real, z_imag)
    rate_real = 2.0 * (z_imag * imag - z_real * real)  # w′
    rate_imag = SLOPE - 2.0 * (z_real * imag + z_imag * real)
    height = inverse * (1 / _ROOT_PI)
    by_sigma = (z_imag * rate_imag - z_real * rate_real - real) * (2**0.5 * inverse * height)
    return _Profile(real * height, rate_real * inverse * height, by_sigma, -rate_imag * inverse * height)


@device_function
def _sum(coefficients: tuple[float, ...], real: Real, imag: Real) -> tuple[Real, Real]:
    """By Horner's rule."""
    sum_real = sum_imag = cast(0.0, real)
    for coefficient in coefficients:
        sum_real, sum_imag = product(sum_real, sum_imag, real, imag)
        sum_real += coefficient
    return sum_real, sum_imag


@device_function
def _wings(x: Real, sigma: Real, gamma: Real, largest: Real) -> _Profile:
    # u = 1/ζ, scaled so that no square overflows.
    shrink = 1.0 / largest
    across, up = x * shrink, gamma * shrink
    factor = shrink / (across * across + up * up)
    u_real = where(largest == math.inf, 0.0, across * factor)
    u_imag = where(largest == math.inf, 0.0, -up * factor)

    ratio = sigma * u_real, sigma * u_imag  # σ/ζ
    square = product(*ratio, *ratio)
    u_squared = product(u_real, u_imag, u_real, u_imag)
    value = product(*_sum(_SERIES, *square), u_real, u_imag)[1]
    rate_real, rate_imag = product(*_sum(_BY_ZETA, *square), *u_squared)
    by_sigma = product(*product(*_sum(_BY_SIGMA, *square), *ratio), *u_squared)[1]
    scale = 1 / math.pi
    return _Profile(-scale * value, scale * rate_imag, -scale * by_sigma, scale * rate_real)


@device_function
def _profile(x: Real, sigma: Real, gamma: Real) -> _Profile:
    largest = maximum(abs(x), abs(gamma))
    is_far = (largest > _FAR * 2**0.5 * abs(sigma)) & (gamma * sigma >= 0.0)
    far = _wings(x, sigma, gamma, largest)
    near = _near(x, sigma, gamma)
    return _Profile(
        where(is_far, far.value, near.value),
        where(is_far, far.by_x, near.by_x),
        where(is_far, far.by_sigma, near.by_sigma),
        where(is_far, far.by_gamma, near.by_gamma),
    )


def _slopes(value: object, x: Any, sigma: object, gamma: object) -> tuple[Any, ...]:
    return tuple(x.through(f"voigt_{name}", sigma, gamma) for name in _Profile._fields[1:])


def _in_scipy(name: str) -> Any:
    """A slope, by the same two formulas."""

    def slope(x: Any, sigma: Any, gamma: Any) -> Any:
        from scipy.special import wofz

        zeta = x + 1j * np.asarray(gamma)
        width = math.sqrt(2) * sigma
        z = zeta / width
        rate = 1j * SLOPE - 2 * z * wofz(z)
        square = (sigma / zeta) ** 2
        if name == "by_sigma":
            near = -math.sqrt(2) * (z * rate + wofz(z)) / (_ROOT_PI * width**2)
            far = 1j / math.pi * sigma / zeta**3 * np.polyval(_BY_SIGMA, square)
        else:
            near = rate / (_ROOT_PI * width**2)
            far = -1j / math.pi / zeta**2 * np.polyval(_BY_ZETA, square)
        found = np.where((abs(zeta) > _FAR * abs(width)) & (gamma * sigma >= 0), far, near)
        return -found.imag if name == "by_gamma" else found.real

    return slope


@operation(_slopes)
def voigt_profile(x: Real, sigma: Real, gamma: Real) -> Real:
    is_spike = (sigma == 0.0) & (gamma == 0.0) & (x == 0.0)
    return where(is_spike, math.inf, _profile(x, sigma, gamma).value)


@operation(None, in_numpy=_in_scipy("by_x"))
def voigt_by_x(x: Real, sigma: Real, gamma: Real) -> Real:
    return _profile(x, sigma, gamma).by_x


@operation(None, in_numpy=_in_scipy("by_sigma"))
def voigt_by_sigma(x: Real, sigma: Real, gamma: Real) -> Real:
    return _profile(x, sigma, gamma).by_sigma


@operation(None, in_numpy=_in_scipy("by_gamma"))
def voigt_by_gamma(x: Real, sigma: Real, gamma: Real) -> Real:
    return _profile(x, sigma, gamma).by_gamma
