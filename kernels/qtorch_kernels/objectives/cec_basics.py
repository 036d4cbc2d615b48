"""The basic functions of CEC 2017 and 2022, each rewritten to be zero at z = 0 with no cancellation."""

import math

from ..elementary import exp, expm1, power, sinpi_squared
from ..lanes import Point, Real, cast, copysign, device_function, floor, minimum, rint, sqrt, upto, where
from . import landscapes

(
    BENT_CIGAR,
    DISCUS,
    ELLIPSOID,
    POWERS,
    ZAKHAROV,
    RASTRIGIN,
    COSINES,
    FUNNELS,
    ACKLEY,
    HAPPY_CAT,
    HGBAT,
    ROSENBROCK,
    GRIEWANK_ROSENBROCK,
    SCHAFFER_6,
    SCHAFFER_7,
    LEVY,
    SCHWEFEL,
    WEIERSTRASS,
    GRIEWANK,
    KATSUURA,
) = range(20)

_CONDITION = 1e6
_SCHWEFEL_SHIFT = 420.9687462275036  # the organisers'
_SCHWEFEL_REACH = 500.0
_WEIERSTRASS_TERMS = 21


@device_function
def _ill_conditioned(kind: int, z: Point) -> Real:
    """Σ weight·z², with weights from 1 to a million."""
    value = cast(0.0, z)
    weight = cast(_CONDITION if kind == DISCUS else 1.0, z)
    growth = exp(math.log(_CONDITION) / cast(max(len(z) - 1, 1), z))
    for d in upto(len(z)):
        value += weight * z[d] * z[d]
        weight = weight * growth if kind == ELLIPSOID else cast(1.0 if kind == DISCUS else _CONDITION, z)
    return value


@device_function
def _of_sums(kind: int, z: Point) -> Real:
    """The functions of Σz², Σz, Σ(i + 1)·z and Σ sin²πz."""
    n = cast(len(z), z)
    squares = plain = weighted = ripples = cast(0.0, z)
    for d in upto(len(z)):
        squares += z[d] * z[d]
        plain += z[d]
        weighted += (d + 1) * z[d]
    for d in upto(len(z) if kind in (RASTRIGIN, COSINES, ACKLEY) else 0):
        ripples += sinpi_squared(z[d])

    if kind == ZAKHAROV:
        half_squared = 0.25 * weighted * weighted
        return squares + half_squared + half_squared * half_squared
    if kind == RASTRIGIN:
        return squares + 20.0 * ripples
    if kind == COSINES:
        return 20.0 * ripples
    if kind == FUNNELS:  # Lunacek's two paraboloids, whose centres are `gap` apart on each axis
        s = 1.0 - 0.5 / (sqrt(n + 20.0) - 4.1)
        gap = 2.5 + sqrt(5.25 / s)
        return minimum(n + s * (squares + 2.0 * gap * plain + n * gap * gap), squares)
    if kind == ACKLEY:
        return -20.0 * expm1(-0.2 * sqrt(squares / n)) - math.e * expm1(-2.0 * ripples / n)
    # The last two are defined in u = z − 1: as |Σu² − n|^¼, and as |(Σu²)² − (Σu)²|^½.
    if kind == HAPPY_CAT:
        return sqrt(sqrt(abs(squares - 2.0 * plain))) + 0.5 * squares / n
    return sqrt(abs((squares - plain) * (squares - 3.0 * plain + 2.0 * n))) + 0.5 * squares / n


@device_function
def _of_pairs(kind: int, z: Point) -> Real:
    """Sums over neighbouring coordinates. All but Rosenbrock's also pair the last with the first."""
    value = cast(0.0, z)
    for d in upto(len(z) - 1 if kind == ROSENBROCK else len(z)):
        following = z[d + 1 if d + 1 < len(z) else 0]
        if kind == SCHAFFER_6:  # ½ + (sin²√s − ½)/(1 + s/1000)²
            square = z[d] * z[d] + following * following
            excess = 0.001 * square * (2.0 + 0.001 * square)
            value += (sinpi_squared(sqrt(square) * (1 / math.pi)) + 0.5 * excess) / (1.0 + excess)
        else:
            term = landscapes.rosenbrock_term(z[d], following)
            if kind == GRIEWANK_ROSENBROCK:
                term = term * term * (1 / 4000) + 2.0 * sinpi_squared(term * (0.5 / math.pi))
            value += term
    return value


@device_function
def _levy(z: Point) -> Real:
    """In v = z/4, which is Levy's w − 1."""
    last = 0.25 * z[len(z) - 1]
    value = sinpi_squared(0.25 * z[0]) + last * last * (1.0 + sinpi_squared(2.0 * last))
    for d in upto(len(z) - 1):
        v = 0.25 * z[d]
        value += v * v * (1.0 + 10.0 * sinpi_squared(v + 1 / math.pi))
    return value


@device_function
def _schwefel(z: Point) -> Real:
    """Beyond ±500 it is folded back, and a penalty is added."""
    value = penalty = cast(0.0, z)
    for d in upto(len(z)):
        x = z[d] + _SCHWEFEL_SHIFT
        beyond = abs(x) - _SCHWEFEL_REACH
        rest = abs(x) - _SCHWEFEL_REACH * floor(abs(x) * (1 / _SCHWEFEL_REACH))
        folded = copysign(_SCHWEFEL_REACH - rest, x) - landscapes.SCHWEFEL_OPTIMUM
        inside = z[d] + (_SCHWEFEL_SHIFT - landscapes.SCHWEFEL_OPTIMUM)
        value += landscapes.schwefel_term(where(beyond > 0.0, folded, inside))
        penalty += where(beyond > 0.0, beyond * beyond, 0.0)
    return value + 1e-4 * penalty / len(z)


@device_function
def _weierstrass(z: Point) -> Real:
    """ΣΣₖ 2·2⁻ᵏ·sin²(π·3ᵏ·z)."""
    value = cast(0.0, z)
    for d in upto(len(z)):
        phase = z[d]
        weight = cast(2.0, z)
        terms = 0
        while terms < _WEIERSTRASS_TERMS:  # a loop of a constant count would be written out
            value += weight * sinpi_squared(phase)
            phase = 3.0 * (phase - rint(phase))
            weight = 0.5 * weight
            terms += 1
    return value


@device_function
def _griewank(z: Point) -> Real:
    squares = cast(0.0, z)
    shortfall = cast(0.0, z)  # 1 − Π cos(z/√(i + 1))
    for d in upto(len(z)):
        squares += z[d] * z[d]
        half_turns = z[d] * (0.5 / math.pi) / sqrt(cast(d + 1, z))
        shortfall += (1.0 - shortfall) * 2.0 * sinpi_squared(half_turns)
    return squares * (1 / 4000) + shortfall


@device_function
def _powers(z: Point) -> Real:
    value = cast(0.0, z)
    for d in upto(len(z)):
        value += power(abs(z[d]), cast(d + 1, z))
    return value


@device_function
def basic(kind: int, z: Point, spare: Point) -> Real:
    """Schaffer's F7 overwrites z and `spare`."""
    if kind <= ELLIPSOID:
        return _ill_conditioned(kind, z)
    if kind == POWERS:
        return _powers(z)
    if kind <= HGBAT:
        return _of_sums(kind, z)
    if kind <= SCHAFFER_6:
        return _of_pairs(kind, z)
    if kind == SCHAFFER_7:
        return landscapes.schaffer(z, spare)
    if kind == LEVY:
        return _levy(z)
    if kind == SCHWEFEL:
        return _schwefel(z)
    if kind == WEIERSTRASS:
        return _weierstrass(z)
    return _griewank(z) if kind == GRIEWANK else landscapes.katsuura(z)
