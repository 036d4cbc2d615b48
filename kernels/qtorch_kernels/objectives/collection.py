"""The other test functions of the firefly and harmony papers, each less its least value.

They are compiled apart from Sphere and Rastrigin, so that runs on those two do not wait for them.
The data starts with the optimum, and `z` is measured from there.
"""

import math

from ..elementary import cospi, exp, expm1, sinpi, sinpi_squared
from ..lanes import Point, Real, Reals, cast, column, device_function, lanes, maximum, minimum, sqrt, upto
from ..records import Objective, Sample
from .landscapes import rosenbrock_term

(
    GRIEWANK,
    ROSENBROCK,
    ACKLEY,
    ACKLEY_PAIRS,
    SCHWEFEL,
    EASOM,
    EASOM_SQUARED,
    MICHALEWICZ,
    XIN_SHE_YANG,
    ZAKHAROV,
    STYBLINSKI_TANG,
    BEALE,
    MATYAS,
    LEVI,
    CAMEL,
    SCHAFFER,
) = range(16)
SCHWEFEL_OPTIMUM = 420.9687463599821
SCHWEFEL_DEPTH = 418.9828872724337
TANG_OPTIMUM = -2.903534027771177
_TURN = 1 / math.pi  # half turns in a radian


@device_function
def _ackley(squares: Real, sines: Real) -> Real:
    """Of the means of z² and of sin²(πz)."""
    return -20.0 * expm1(-0.2 * sqrt(squares)) - math.e * expm1(-2.0 * sines)


@device_function
def _held_in(x: Real, low: float, high: float) -> tuple[Real, Real]:
    """For functions that go on falling outside their box: the nearest point in it, and a penalty."""
    inside = minimum(maximum(x, low), high)
    return inside, (x - inside) * (x - inside)


@device_function
def _schwefel_term(z: Real) -> Real:
    x, penalty = _held_in(z + SCHWEFEL_OPTIMUM, -500.0, 500.0)
    return maximum(SCHWEFEL_DEPTH - x * sinpi(_TURN * sqrt(abs(x))), 0.0) + penalty


@device_function
def _michalewicz_term(x: Real, number: int, depth: Real) -> Real:
    x, penalty = _held_in(x, 0.0, math.pi)
    ridge = sinpi_squared(number * (_TURN * x) * (_TURN * x))
    fourth = ridge * ridge
    return (
        maximum(depth - sinpi(_TURN * x) * (fourth * fourth * ridge) * (fourth * fourth * ridge), 0.0)
        + penalty
    )


@device_function
def _separable(function: int, x: Point, data: Reals) -> Real:
    dim = len(x)
    value = cast(0.0, x)
    for d in upto(dim):
        z = x[d] - data[d]
        if function == SCHWEFEL:
            value += _schwefel_term(z)
        elif function == MICHALEWICZ:  # its data goes on with the unshifted optimum and each term's depth
            value += _michalewicz_term(z + data[dim + d], d + 1, data[2 * dim + d])
        else:
            value += 0.5 * z * z * (z * (z + 4 * TANG_OPTIMUM) + (6 * TANG_OPTIMUM**2 - 16))
    return value


@device_function
def _chained(function: int, x: Point, data: Reals) -> Real:
    value = cast(0.0, x)
    for d in upto(len(x) - 1):
        a = x[d] - data[d]
        b = x[d + 1] - data[d + 1]
        if function == ROSENBROCK:
            value += rosenbrock_term(a, b)
        else:
            value += _ackley(0.5 * (a * a + b * b), 0.5 * (sinpi_squared(a) + sinpi_squared(b)))
    return value


@device_function
def _coupled(function: int, x: Point, data: Reals) -> Real:
    """Functions of a few sums and a product over the coordinates."""
    squares = sizes = other = cast(0.0, x)
    product = cast(1.0, x)
    for d in upto(len(x)):
        z = x[d] - data[d]
        squares += z * z
        if function == XIN_SHE_YANG:
            sizes += abs(z)
            other += sinpi(_TURN * z * z)
        elif function == ACKLEY:
            other += sinpi_squared(z)
        elif function == ZAKHAROV:
            other += 0.5 * z * (d + 1)
        else:
            product *= cospi(_TURN * (z / sqrt(cast(d + 1, z)) if function == GRIEWANK else z))
    if function == XIN_SHE_YANG:
        return sizes * exp(-other)
    if function == ACKLEY:
        return _ackley(squares / len(x), other / len(x))
    if function == ZAKHAROV:
        return squares + other * other * (1.0 + other * other)
    product = minimum(1.0, product * product if function == EASOM_SQUARED else product)
    return squares / 4000.0 + (1.0 - product) if function == GRIEWANK else 1.0 - product * exp(-squares)


@device_function
def _planar(function: int, a: Real, b: Real) -> Real:
    if function == BEALE:
        x = a + 3.0
        y = b + 0.5
        first = 1.5 - x + x * y
        second = 2.25 - x + x * y * y
        third = 2.625 - x + x * y * y * y
        return first * first + second * second + third * third
    if function == MATYAS:
        return 0.26 * (a * a + b * b) - 0.48 * a * b
    if function == LEVI:
        ripples = a * a * (1.0 + sinpi_squared(3.0 * b)) + b * b * (1.0 + sinpi_squared(2.0 * b))
        return sinpi_squared(3.0 * a) + ripples
    if function == CAMEL:
        return a * a * (2.0 + a * a * (a * a / 6.0 - 1.05)) + b * (a + b)
    damping = 0.001 * (a * a + b * b)
    above = sinpi_squared(_TURN * (a - b) * (a + b)) + damping * (1.0 + 0.5 * damping)
    return above / ((1.0 + damping) * (1.0 + damping))


@device_function
def collection(sample: Sample) -> None:
    function = sample.function
    data = sample.data
    for tile in lanes(0, sample.size):
        x = column(sample.points, tile)
        if function >= BEALE:
            value = _planar(function, x[0] - data[0], x[1] - data[1])
        elif function == SCHWEFEL or function == MICHALEWICZ or function == STYBLINSKI_TANG:  # noqa: SIM109
            value = _separable(function, x, data)
        elif function == ROSENBROCK or function == ACKLEY_PAIRS:  # noqa: SIM109
            value = _chained(function, x, data)
        else:
            value = _coupled(function, x, data)
        sample.scores.values[tile] = value


COLLECTION = Objective("collection", collection)
