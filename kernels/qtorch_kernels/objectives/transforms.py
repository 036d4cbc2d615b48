"""BBOB's transformations of the search space."""

import math

from ..elementary import exp, exp_slight, log_normal, sinpi
from ..lanes import Point, Real, Reals, cast, device_function, floor, maximum, sqrt, upto, where


@device_function
def _ripple(x: Real, phase: Real) -> Real:
    one = cast(1 / math.pi, x)
    positive = x > 0.0
    fast = where(positive, 10.0 * one, 5.5 * one)
    slow = where(positive, 7.9 * one, 3.1 * one)
    return 0.049 * (sinpi(fast * phase) + sinpi(slow * phase))


@device_function
def oscillate(x: Real) -> Real:
    """T_osz."""
    return x * exp_slight(_ripple(x, log_normal(abs(x))))


@device_function
def logarithms(z: Point, found: Point) -> None:
    """Of each |z|. Long formulas go a stage at a time, since a CPU overlaps only short loops' rounds."""
    for d in upto(len(z)):
        found[d] = log_normal(abs(z[d]))


@device_function
def oscillate_each(z: Point, spare: Point) -> None:
    logarithms(z, spare)
    for d in upto(len(z)):
        spare[d] = _ripple(z[d], spare[d])
    for d in upto(len(z)):
        z[d] *= exp_slight(spare[d])


@device_function
def skew_each(z: Point, strengths: Reals, spare: Point) -> None:
    """T_asy, with strengths β·i/(D − 1)."""
    for d in upto(len(z)):
        spare[d] = strengths[d] * sqrt(maximum(z[d], 0.0)) * log_normal(abs(z[d]))
    for d in upto(len(z)):
        z[d] = where(z[d] > 0.0, z[d] * exp(spare[d]), z[d])


@device_function
def terrace(x: Real) -> Real:
    """The steps of function 7: whole numbers, and tenths near zero."""
    return where(abs(x) > 0.5, floor(x + 0.5), floor(10.0 * x + 0.5) / 10.0)
