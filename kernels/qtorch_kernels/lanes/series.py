"""Polynomials that stand in for power series."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from .arithmetic import float_operation
from .registry import Definition, Emitter, emits
from .types import LanesType, Real

_TAYLOR_TERMS = 30


def series(term: Callable[[int], float], domain: tuple[float, float], single: int, double: int) -> Any:
    """A primitive that approximates Σ term(k)·xᵏ on `domain`, with so many terms in each precision.

    The terms that are left out are folded into the rest by Chebyshev economisation.
    """

    @cache
    def coefficients(dtype: str) -> list[float]:
        count = single if dtype == "float32" else double
        tail = Polynomial([0.0] * count + [term(k) for k in range(count, _TAYLOR_TERMS)])
        folded = tail.convert(kind=Chebyshev, domain=domain).truncate(count).convert(kind=Polynomial)
        return [term(k) + float(extra) for k, extra in enumerate(folded.coef)][::-1]

    def polynomial(x: Real) -> Real:
        """The sum at x."""

    @emits(polynomial)
    def define(lanes: LanesType) -> Definition:
        def build(emit: Emitter, x: Any) -> Any:
            value, *rest = (emit.constant(lanes, each) for each in coefficients(str(lanes.dtype)))
            for coefficient in rest:
                value = float_operation(emit, "fadd", float_operation(emit, "fmul", value, x), coefficient)
            return value

        return lanes, build

    return polynomial
