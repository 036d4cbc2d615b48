"""Polynomials that stand in for functions. Each is a primitive, with fewer terms in float32."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .declarations import UNREAD
from .values import Real

_TAYLOR_TERMS = 30  # those beyond are below rounding on every domain that is used


class Approximation(NamedTuple):
    primitive: Callable[[Real], Real]
    coefficients: Callable[[str], list[float]]  # for a dtype, from the constant term up


def _declared(coefficients: Callable[[int], list[float]], single: int, double: int) -> Callable[[Real], Real]:
    @cache
    def for_dtype(dtype: str) -> list[float]:
        return coefficients(single if dtype == "float32" else double)

    def polynomial(x: Real) -> Real:
        """The value at x."""

    polynomial.__dict__["coefficients"] = for_dtype  # so that its digest covers them
    UNREAD.append(Approximation(polynomial, for_dtype))
    return polynomial


def series(
    term: Callable[[int], float], domain: tuple[float, float], single: int, double: int
) -> Callable[[Real], Real]:
    """Approximates Σ term(k)·xᵏ on `domain`, with so many terms in each precision.

    The terms that are left out are folded into the rest by Chebyshev economisation.
    """

    def coefficients(count: int) -> list[float]:
        tail = Polynomial([0.0] * count + [term(k) for k in range(count, _TAYLOR_TERMS)])
        folded = tail.convert(kind=Chebyshev, domain=domain).truncate(count).convert(kind=Polynomial)
        return [term(k) + float(extra) for k, extra in enumerate(folded.coef)]

    return _declared(coefficients, single, double)


def interpolant(function: Callable[[float], float], single: int, double: int) -> Callable[[Real], Real]:
    """Approximates a function on [−1, 1] by its values at so many Chebyshev points."""

    def coefficients(count: int) -> list[float]:
        fitted = Chebyshev.interpolate(np.vectorize(function), count - 1)
        return [float(each) for each in fitted.convert(kind=Polynomial).coef]

    return _declared(coefficients, single, double)
