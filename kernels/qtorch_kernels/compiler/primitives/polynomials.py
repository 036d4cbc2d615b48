"""Polynomials, by Horner's rule."""

from typing import Any

from llvmlite import ir

from ...lanes.polynomials import Approximation
from .arithmetic import float_operation
from .registry import Definition, Emitter, emits
from .types import LanesType


def define_polynomial(approximation: Approximation) -> None:
    @emits(approximation.primitive)
    def define(lanes: LanesType) -> Definition:
        def build(emit: Emitter, x: ir.Value) -> Any:
            coefficients = approximation.coefficients(str(lanes.dtype))
            value, *rest = (emit.constant(lanes, each) for each in reversed(coefficients))
            for coefficient in rest:
                value = float_operation(emit, "fadd", float_operation(emit, "fmul", value, x), coefficient)
            return value

        return lanes, build
