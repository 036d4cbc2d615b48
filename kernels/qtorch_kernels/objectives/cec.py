"""The functions of CEC 2017 and 2022, less their f_opt.

Each is made of *components*, whose number `function` holds. A component shifts the point, multiplies it by a
matrix, and sums basic functions of *pieces* of the product. The host has put all scaling and shuffling into
that matrix. A composition function is the mean of its components' scale·g + bias, with the weights

    exp(−‖x − optimum‖² / (2·D·σ²)) / ‖x − optimum‖
"""

from typing import NamedTuple

import numpy as np

from ..elementary import exp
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
    section,
    sqrt,
    tiniest,
    uniform,
    upto,
    where,
)
from ..linear import multiply
from ..records import Objective, Sample
from .cec_basics import basic

MOST_PIECES = 6
SIGMA, SCALE, BIAS, PIECES = range(4)  # in a component's header. With a σ of 0 it has the weight 1


class Component(NamedTuple):
    """Its data, in the order in which it is stored, each part padded to whole blocks."""

    header: Reals
    pieces: Reals  # four entries for each: its kind, its first coordinate, and its length
    optimum: Reals
    residue: Reals  # what rounding took from the optimum, so that float32 solves the same problem
    columns: Reals  # of the matrix


@device_function
def _open(data: Reals, dim: int, number: int) -> Component:
    width = (dim + 3) & -4
    vectors = 4 + 4 * MOST_PIECES  # where they start
    size = vectors + (2 + dim) * width
    own = section(data, number * size, size)
    return Component(
        section(own, 0, 4),
        section(own, 4, 4 * MOST_PIECES),
        section(own, vectors, dim),
        section(own, vectors + width, dim),
        section(own, vectors + 2 * width, dim * width),
    )


@device_function
def _whole(number: Real) -> int:
    return uniform(cast(number, np.int32))


@device_function
def _sum_of_pieces(component: Component, z: Point, spare: Point) -> Real:
    value = cast(0.0, z)
    for piece in upto(_whole(component.header[PIECES])):
        entries = section(component.pieces, 4 * piece, 3)
        value += basic(_whole(entries[0]), section(z, _whole(entries[1]), _whole(entries[2])), spare)
    return value


@device_function
def cec(sample: Sample) -> None:
    width = len(sample.scratch) >> 1
    for tile in lanes(0, sample.size):
        weights = weighted = cast(0.0, sample.data)
        for number in upto(sample.function):
            dim = afresh(len(sample.points))
            component = _open(sample.data, dim, number)
            x = column(sample.points, tile)
            shifted = section(column(sample.scratch, tile), 0, dim)
            z = section(column(sample.scratch, tile), width, width)
            distance = cast(0.0, x)  # squared
            for d in upto(dim):
                shifted[d] = (x[d] - component.optimum[d]) - component.residue[d]
                distance += shifted[d] * shifted[d]
            multiply(matrix(component.columns, 0, dim, width), shifted, z)
            value = _sum_of_pieces(component, z, shifted)

            header = _open(sample.data, afresh(dim), number).header
            value = where(distance == distance, header[SCALE] * value + header[BIAS], distance)
            weight = cast(1.0, value)
            if uniform(header[SIGMA] > 0.0):
                spread = 2 * dim * header[SIGMA] * header[SIGMA]
                weight = exp(-distance / spread) / sqrt(maximum(tiniest(distance), distance))
                # Far outside the box all weights would be 0. There the components count alike.
                weight = maximum(weight, tiniest(weight))
            weights += weight
            weighted += weight * value
        sample.scores.values[tile] = weighted / weights


CEC = Objective("cec", cec, scratch=True)
