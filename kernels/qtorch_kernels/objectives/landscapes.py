"""The basic functions under BBOB's transformations, each rewritten to be exactly zero at z = 0."""

import math

from ..elementary import exp, expm1, log1p, log_normal, sinpi, sinpi_squared
from ..lanes import (
    Point,
    Real,
    Reals,
    cast,
    device_function,
    is_single,
    maximum,
    minimum,
    rint,
    sqrt,
    upto,
    where,
)
from ..quaternion import load
from .transforms import logarithms

SCHWEFEL_OPTIMUM = 420.96874637
_SCHWEFEL_DEPTH = 418.9828872724339


@device_function
def rosenbrock_term(y: Real, following: Real) -> Real:
    """In y = z − 1."""
    valley = y * y + 2.0 * y - following
    return 100.0 * valley * valley + y * y


@device_function
def different_powers(z: Point, exponents: Reals, spare: Point) -> Real:
    value = cast(0.0, z)
    logarithms(z, spare)
    for d in upto(len(z)):
        value += where(z[d] == 0.0, 0.0, exp(exponents[d] * spare[d]))
    return sqrt(value)


@device_function
def weierstrass(z: Point) -> Real:
    """10·(mean of Σₖ 2·2⁻ᵏ·sin²(π·3ᵏ·z))³, for k up to 11."""
    value = cast(0.0, z)
    for d in upto(len(z)):
        phase = z[d] - rint(z[d])
        weight = cast(2.0, z)
        for _ in upto(3):
            # sin²3t follows from sin²t. Starting afresh every four terms keeps the error small.
            square = sinpi_squared(phase)
            terms = square
            for half in (0.5, 0.25, 0.125):
                factor = 3.0 - 4.0 * square
                square = square * factor * factor
                terms += half * square
            value += weight * terms
            phase = 81.0 * phase
            weight = 0.0625 * weight
    value = value / len(z)
    return 10.0 * value * value * value


@device_function
def schaffer(z: Point, spare: Point) -> Real:
    """(mean of √s·(1 + sin²(50·s^0.2)))², where s is the length of two neighbouring coordinates."""
    value = cast(0.0, z)
    for d in upto(len(z) - 1):
        z[d] = square = z[d] * z[d] + z[d + 1] * z[d + 1]
        spare[d] = log_normal(square)
    for d in upto(len(z) - 1):
        spare[d] = exp(0.1 * spare[d])
    for d in upto(len(z) - 1):
        value += sqrt(sqrt(z[d])) * (1.0 + sinpi_squared((50 / math.pi) * spare[d]))
    value = value / (len(z) - 1)
    return value * value


@device_function
def griewank_rosenbrock(z: Point) -> Real:
    """10·mean of (s/4000 + 1 − cos s), where s is a term of Rosenbrock's function."""
    value = cast(0.0, z)
    for d in upto(len(z) - 1):
        term = rosenbrock_term(z[d], z[d + 1])
        value += term * (1 / 4000) + 2.0 * sinpi_squared(term * (0.5 / math.pi))
    return 10.0 * value / (len(z) - 1)


@device_function
def schwefel_term(z: Real) -> Real:
    """How far −x·sin √|x| is above its minimum, at z from there."""
    x = z + SCHWEFEL_OPTIMUM
    # Close to the optimum the formula is all rounding error, so its Taylor series takes over.
    near = z * z * (_CURVATURE + _SKEW * z) + _SLOPE * z
    far = _SCHWEFEL_DEPTH - x * sinpi(sqrt(abs(x)) * (1 / math.pi))
    return where(abs(z) < (0.5 if is_single(z) else 0.005), maximum(near, 0.0), far)


@device_function
def schwefel(z: Point) -> Real:
    value = cast(0.0, z)
    penalty = cast(0.0, z)
    for d in upto(len(z)):
        outside = maximum(0.0, abs(z[d] + SCHWEFEL_OPTIMUM) - 500.0)
        penalty += outside * outside
        value += schwefel_term(z[d])
    return 0.01 * (penalty + value / len(z))


def _schwefel_series() -> tuple[float, float, float]:
    """The first three Taylor coefficients of −x·sin √x at the optimum."""
    root = math.sqrt(SCHWEFEL_OPTIMUM)
    sine = math.sin(root)
    cosine = math.cos(root)
    third = (1 / root + 3 / root**3) * cosine + 3 * sine / root**2
    return -sine - root * cosine / 2, (sine - 3 * cosine / root) / 8, third / 48


_SLOPE, _CURVATURE, _SKEW = _schwefel_series()


@device_function
def gallagher(z: Point, peaks: Reals, count: int) -> Real:
    """10 less the highest peak. Peaks come four at a time: −log(height/10), then per axis scales, offsets."""
    dim = len(z)
    nearest = cast(math.inf, z)
    for group in upto((count + 3) >> 2):
        start = group * (1 + 2 * dim)
        a, b, c, d = load(peaks, start)
        for k in upto(dim):
            x = z[k]
            scales = load(peaks, start + 1 + 2 * k)
            offsets = load(peaks, start + 2 + 2 * k)
            p = scales.w * x + offsets.w
            q = scales.x * x + offsets.x
            r = scales.y * x + offsets.y
            s = scales.z * x + offsets.z
            a += p * p
            b += q * q
            c += r * r
            d += s * s
        nearest = minimum(minimum(minimum(a, b), minimum(c, d)), nearest)
    return -10.0 * expm1(-nearest)


@device_function
def katsuura(z: Point) -> Real:
    """10/D²·(Π(1 + d·teeth(z_d))^(10/D^1.2) − 1), with the product as a sum of logarithms."""
    dim = len(z)
    logarithm = cast(0.0, z)
    for d in upto(dim):
        x = z[d] - rint(z[d])
        teeth = cast(0.0, z)
        period = cast(0.5, z)
        distance = abs(x)
        for _ in upto(32):  # the distance to the nearest multiple of 2⁻ʲ, by folding
            distance = minimum(distance, period - distance)
            teeth += distance
            period = 0.5 * period
        logarithm += log1p((d + 1) * teeth)
    size = cast(dim, z)
    return 10.0 / (size * size) * expm1(10.0 * exp(-1.2 * log_normal(size)) * logarithm)
