"""Teaches Numba the functions of `math` and NumPy, and Python's own, on lane values."""

import builtins
import math
import operator
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from ... import mathematics
from ...lanes import Real, device_function, maximum, minimum
from ...mathematics.exponential import power, whole_power
from ..primitives.arithmetic import common, is_real
from ..primitives.registry import Definition, Emitter, emits
from ..primitives.types import LanesType
from ..translation import inline

# These are other functions than the operations that they are spelled like.
_NAMESAKES = (math.remainder, np.max, np.min, np.round, np.where, np.invert, np.bitwise_and, np.bitwise_or)
_OPERATORS = {
    "remainder": (operator.mod, operator.imod),
    "floor_divide": (operator.floordiv, operator.ifloordiv),
    "positive": (operator.pos, builtins.float),
    "rint": (builtins.round,),
}
_POWERS = (operator.pow, operator.ipow, builtins.pow, math.pow, np.power, np.float_power)
REAL_FUNCTIONS: set[Any] = set()  # those that take an integer as the real number that it is


@device_function
def _python_max(x: Real, y: Real) -> Real:
    """The first, unless the second is larger."""
    return maximum(y, x)


@device_function
def _python_min(x: Real, y: Real) -> Real:
    return minimum(y, x)


def _teach(function: Callable[..., Any], code: Callable[..., Real]) -> None:
    """Calls with plain numbers alone, as in `math.sqrt(len(x))`, keep Numba's own definition."""
    choices = product((LanesType, types.Number), repeat=code.__code__.co_argcount)
    REAL_FUNCTIONS.add(function)

    @emits(function, *(each for each in choices if LanesType in each))
    def define(*operands: types.Type) -> Definition:
        lanes = common(*operands)
        if lanes is None or not is_real(lanes):
            return None

        def build(emit: Emitter, *values: ir.Value) -> Any:
            if code is power and isinstance(operands[1], types.Integer):
                return inline(emit, whole_power, operands, values, lanes)
            in_lanes = [emit.to_lanes(*pair, lanes) for pair in zip(values, operands, strict=True)]
            return inline(emit, code, [lanes] * len(operands), in_lanes, lanes)

        return lanes, build


def _functions_of(operation: mathematics.Operation) -> Iterator[Any]:
    if operation.lanes is power:
        yield from _POWERS
        return
    yield from _OPERATORS.get(operation.name, ())
    spellings = [spelling for spelling, name in mathematics.NAMES.items() if name == operation.name]
    for module, spelling in product((math, np), spellings):
        if (function := vars(module).get(spelling)) is not None and function not in _NAMESAKES:
            yield function


for _operation in mathematics.OPERATIONS.values():
    for _function in dict.fromkeys(_functions_of(_operation)):
        _teach(_function, _operation.lanes)
_teach(builtins.max, _python_max)
_teach(builtins.min, _python_min)
