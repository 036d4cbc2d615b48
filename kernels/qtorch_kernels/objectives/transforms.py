"""BBOB's transformations of the search space."""

import math

from ..elementary import exp, exp_slight, log_normal, sinpi
from ..lanes import Real, cast, device_function, floor, maximum, sqrt, where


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
