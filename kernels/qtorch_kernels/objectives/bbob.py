"""The 24 BBOB functions, less their f_opt (Hansen, Finck, Ros and Auger, 2009, whose numbers they have here).

All are one pipeline: shift, matrix, T_osz, T_asy, steps, matrix, then a basic function and a penalty.
`function` holds the function's number and a flag for each stage that it uses.
"""

from typing import NamedTuple

from ..elementary import power, sinpi_squared
from ..lanes import (
    Point,
    Real,
    Reals,
    afresh,
    cast,
    column,
    device_function,
    lanes,
    matrix,
    maximum,
    minimum,
    section,
    sqrt,
    upto,
    where,
)
from ..linear import multiply
from ..records import Objective, Sample
from . import landscapes
from .transforms import oscillate, oscillate_each, skew_each, terrace

NUMBER = 31  # the bits that hold the function's number
FIRST_MATRIX, OSCILLATE, SKEW, TERRACE, SECOND_MATRIX = (32 << k for k in range(5))


class Instance(NamedTuple):
    """The parts of a function's data, in the order in which they are stored, each padded to whole blocks."""

    penalty: Reals  # its weight; one entry
    optimum: Reals
    residue: Reals  # what rounding took from the optimum, so that float32 solves the same problem
    above: Reals  # each coordinate's scale where it is positive
    below: Reals
    extra: Reals  # T_asy's strengths, or what one function needs for each coordinate
    first: Reals
    second: Reals  # or Gallagher's peaks


@device_function
def _open(data: Reals, dim: int, stages: int) -> Instance:
    width = (dim + 3) & -4
    size = width * dim if stages & FIRST_MATRIX else 0
    rest = 4 + 5 * width + size
    return Instance(
        section(data, 0, 1),
        section(data, 4, dim),
        section(data, 4 + width, dim),
        section(data, 4 + 2 * width, dim),
        section(data, 4 + 3 * width, dim),
        section(data, 4 + 4 * width, dim),
        section(data, 4 + 5 * width, size),
        section(data, rest, len(data) - rest),
    )


@device_function
def _scaled(z: Point, d: int, instance: Instance) -> Real:
    return z[d] * where(z[d] > 0.0, instance.above[d], instance.below[d])


@device_function
def _second_funnel(x: Point, instance: Instance) -> Real:
    """What Lunacek's function adds to its cosines: the lower of two paraboloids."""
    dim = len(x)
    near = cast(0.0, x)
    far = cast(0.0, x)
    s = 1.0 - 0.5 / (sqrt(cast(dim + 20, x)) - 4.1)
    gap = 2.5 + sqrt(5.25 / s)
    for d in upto(dim):
        y = instance.extra[d] * (x[d] - instance.optimum[d])
        near += y * y
        far += (y + gap) * (y + gap)
    return minimum(near, dim + s * far)


@device_function
def _basic(number: int, z: Point, instance: Instance, spare: Point) -> Real:
    dim = len(z)
    value = cast(0.0, z)
    if number == 3 or number == 4 or number == 15:
        for d in upto(dim):
            y = _scaled(z, d, instance)
            value += y * y + 20.0 * sinpi_squared(y)
    elif number == 5:
        for d in upto(dim):
            value += _scaled(z, d, instance)
    elif 8 <= number <= 9:
        for d in upto(dim - 1):
            value += landscapes.rosenbrock_term(instance.above[d] * z[d], instance.above[d] * z[d + 1])
    elif number <= 13:
        for d in upto(dim):
            y = _scaled(z, d, instance)
            value += y * y
        if number == 13:
            value = z[0] * z[0] + sqrt(value)
    elif number == 14:
        value = landscapes.different_powers(z, instance.extra, spare)
    elif number == 16:
        value = landscapes.weierstrass(z)
    elif number <= 18:
        value = landscapes.schaffer(z, spare)
    elif number == 19:
        value = landscapes.griewank_rosenbrock(z)
    elif number == 20:
        value = landscapes.schwefel(z)
    elif number <= 22:
        value = landscapes.gallagher(z, instance.second, 101 if number == 21 else 21)
    elif number == 23:
        value = landscapes.katsuura(z)
    else:
        for d in upto(dim):
            value += 20.0 * sinpi_squared(z[d])
    return value


@device_function
def bbob(sample: Sample) -> None:
    width = len(sample.scratch) >> 1
    for tile in lanes(0, sample.size):
        dim = afresh(len(sample.points))
        stages = afresh(sample.function)
        instance = _open(sample.data, dim, stages)
        x = column(sample.points, tile)
        scratch = column(sample.scratch, tile)
        z = section(scratch, 0, width)
        spare = section(scratch, width, width)
        penalty = cast(0.0, x)
        unrounded = cast(0.0, x)
        for d in upto(dim):
            outside = maximum(0.0, abs(x[d]) - 5.0)  # carries a NaN through to the result
            penalty += outside * outside
            z[d] = (x[d] - instance.optimum[d]) - instance.residue[d]
        sample.scores.values[tile] = where(penalty > 0.0, instance.penalty[0] * penalty, penalty)
        if stages & FIRST_MATRIX:
            multiply(matrix(instance.first, 0, dim, width), section(z, 0, dim), spare)
            z, spare = spare, z
        if stages & OSCILLATE:
            oscillate_each(section(z, 0, dim), spare)
        if stages & SKEW:
            skew_each(section(z, 0, dim), instance.extra, spare)
        if stages & TERRACE:
            unrounded = abs(z[0])
            for d in upto(dim):
                z[d] = terrace(z[d])
        if stages & SECOND_MATRIX:
            multiply(matrix(instance.second, 0, dim, width), section(z, 0, dim), spare)
            z, spare = spare, z
        instance = _open(sample.data, afresh(dim), stages)
        number = stages & NUMBER
        value = _basic(number, section(z, 0, dim), instance, spare)
        if number == 6 or 21 <= number <= 22:
            value = oscillate(value)
            value = power(value, cast(0.9, x)) if number == 6 else value * value
        elif number == 7:
            value = 0.1 * maximum(1e-4 * unrounded, value)
        elif number == 24:
            value += _second_funnel(x, instance)
        sample.scores.values[tile] += value


BBOB = Objective("bbob", bbob, scratch=True)
