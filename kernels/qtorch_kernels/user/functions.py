"""Stand-ins for `math`, NumPy and the builtins that also work on lanes."""

import math
import operator
import types as python_types
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload

from .. import elementary
from ..elementary import angle, cospi, exp, expm1, log, sinpi
from ..lanes import Real, cast, device_function, floor, maximum, minimum, rint, sqrt, where
from ..lanes.arithmetic import is_real


@device_function
def _whole_power(x: Real, exponent: int) -> Real:
    value, left = cast(1.0, x), abs(exponent)
    while left:
        value, x, left = value * x if left & 1 else value, x * x, left >> 1
    return value if exponent >= 0 else 1.0 / value


@device_function
def _real_power(x: Real, y: Real) -> Real:
    size = where((y == 0.0) | (abs(x) == 1.0), 1.0, exp(y * log(abs(x))))
    signed = where(y == floor(y), where(y == 2.0 * floor(0.5 * y), size, -size), math.nan)
    return where(y == 2.0, x * x, where(y == 0.5, sqrt(x), where(x < 0.0, signed, size)))


def _power(x: Any, y: Any) -> Any:
    if is_real(x) and isinstance(y, types.Integer):
        return lambda x, y: _whole_power(x, y)
    if is_real(x):
        return lambda x, y: _real_power(x, cast(y, x))
    return (lambda x, y: _real_power(cast(x, y), y)) if is_real(y) else None


for _operator in (operator.pow, operator.ipow):
    overload(_operator, strict=False, jit_options={"forceinline": True})(_power)


@device_function
def _atan2(y: Real, x: Real) -> Real:
    arc = where((x == 0.0) & (y == 0.0), 0.0, angle(abs(y), x)) + ((x - x) + (y - y))
    return where(y < 0.0, -arc, arc)


@device_function
def _tanh(x: Real) -> Real:
    growth = expm1(2.0 * minimum(40.0, x))
    return growth / (growth + 2.0)


@device_function
def _log1p(x: Real) -> Real:
    return where((x > -1.0) & (x < math.inf), elementary.log1p(x), log(1.0 + x))


_UNARY: dict[tuple[Any, ...], Callable[..., Any]] = {
    (math.sin, np.sin): lambda x: sinpi(x * (1 / math.pi)),
    (math.cos, np.cos): lambda x: cospi(x * (1 / math.pi)),
    (math.tan, np.tan): lambda x: sinpi(x * (1 / math.pi)) / cospi(x * (1 / math.pi)),
    (math.asin, np.arcsin): lambda x: _atan2(x, sqrt((1.0 - x) * (1.0 + x))),
    (math.acos, np.arccos): lambda x: _atan2(sqrt((1.0 - x) * (1.0 + x)), x),
    (math.atan, np.arctan): lambda x: _atan2(maximum(-1e30, minimum(1e30, x)), cast(1.0, x)),
    (math.tanh, np.tanh): lambda x: _tanh(x),
    (math.exp, np.exp): lambda x: exp(x),
    (math.expm1, np.expm1): lambda x: expm1(x),
    (math.log, np.log): lambda x: log(x),
    (math.log1p, np.log1p): lambda x: _log1p(x),
    (math.log10, np.log10): lambda x: log(x) * (1 / 2.302585092994046),
    (math.sqrt, np.sqrt): lambda x: sqrt(x),
    (math.fabs, np.abs, np.fabs): lambda x: abs(x),
    (math.floor, np.floor): lambda x: floor(x),
    (math.ceil, np.ceil): lambda x: -floor(-x),
    (np.rint,): lambda x: rint(x),
    (np.square,): lambda x: x * x,
    (float,): lambda x: x,
}
_BINARY: dict[tuple[Any, ...], Callable[..., Any]] = {
    (math.pow, np.power, pow): lambda x, y: x**y,
    (math.atan2, np.arctan2): lambda x, y: _atan2(x + (y - y), y + (x - x)),
    (min,): lambda x, y: minimum(y, x),
    (max,): lambda x, y: maximum(y, x),
}


def _stand_in(original: Any, on_lanes: Callable[..., Any]) -> Any:
    """Plain numbers, as in `math.sqrt(len(x))`, still go to the original."""

    def stand_in(*arguments: Any) -> Any:
        """Compiled as `on_lanes` or as `original`."""

    def unary(x: Any) -> Any:
        return on_lanes if is_real(x) else lambda x: original(x)

    def binary(x: Any, y: Any) -> Any:
        return on_lanes if is_real(x) or is_real(y) else lambda x, y: original(x, y)

    choose = unary if on_lanes.__code__.co_argcount == 1 else binary
    overload(stand_in, strict=False, jit_options={"forceinline": True, "error_model": "numpy"})(choose)
    return stand_in


_STAND_INS = {
    id(each): _stand_in(each, code) for originals, code in (_UNARY | _BINARY).items() for each in originals
}


def _module(module: Any) -> Any:
    copy = python_types.ModuleType(f"{module.__name__}_in_lanes")
    vars(copy).update(
        {name: _STAND_INS.get(id(value), value) for name, value in vars(module).items() if name[0] != "_"}
    )
    return copy


_STAND_INS |= {id(module): _module(module) for module in (math, np)}


def in_lanes(value: Any) -> Any:
    return _STAND_INS.get(id(value), value)
