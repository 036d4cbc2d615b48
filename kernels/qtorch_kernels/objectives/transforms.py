"""BBOB's transformations of the search space."""

import math

from ..elementary import exp, exp_slight, log_normal, sinpi
from ..lanes import Point, Real, Reals, cast, device_function, floor, maximum, sqrt, where
from ..quaternion import Quaternion, add, load, scale, store


@device_function
def multiply(panels: Reals, x: Point, product: Point) -> None:
    """A matrix times x. The matrix is cut into panels of four rows, each stored column by column."""
    zero, dim = cast(0.0, panels), len(x)
    for block in range((dim + 3) >> 2):
        # Even and odd columns are summed apart, so that eight multiplications are in flight.
        even = odd = Quaternion(zero, zero, zero, zero)
        for d in range(0, dim - 1, 2):
            even = add(even, scale(x[d], load(panels, block * dim + d)))
            odd = add(odd, scale(x[d + 1], load(panels, block * dim + d + 1)))
        if dim & 1:
            even = add(even, scale(x[dim - 1], load(panels, block * dim + dim - 1)))
        store(product, block, add(even, odd))


@device_function
def oscillate(x: Real) -> Real:
    """T_osz."""
    phase, positive = log_normal(abs(x)), x > 0.0
    one = cast(1 / math.pi, x)
    fast, slow = where(positive, 10.0 * one, 5.5 * one), where(positive, 7.9 * one, 3.1 * one)
    return x * exp_slight(0.049 * (sinpi(fast * phase) + sinpi(slow * phase)))


@device_function
def skew(x: Real, strength: Real) -> Real:
    """T_asy, with strength β·i/(D − 1)."""
    return where(x > 0.0, x * exp(strength * sqrt(maximum(x, 0.0)) * log_normal(abs(x))), x)


@device_function
def terrace(x: Real) -> Real:
    """The steps of function 7: whole numbers, and tenths near zero."""
    return where(abs(x) > 0.5, floor(x + 0.5), floor(10.0 * x + 0.5) / 10.0)
