"""Python's own functions would turn a symbol into a number, so a traced function gets stand-ins for them."""

import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qtorch_kernels.contents import plain_function
from qtorch_kernels.rebinding import Rebinder

from ..fingerprints import UsersCode
from .symbols import Symbol, call


class Variables(tuple[Symbol, ...]):
    """Stands for an array whose rows are symbols."""

    def __getitem__(self, key: Any) -> Any:
        whole = isinstance(key, tuple) and all(each in (Ellipsis, slice(None)) for each in key[1:])
        return super().__getitem__(key[0] if whole else key)


def _on_symbols(function: Callable[..., Any]) -> Callable[..., Any]:
    name = function.__name__
    name = "IEEE's remainder" if function is math.remainder else name  # NumPy's is another
    return lambda *given: call(name, *given) if Symbol in map(type, given) else function(*given)


def _unconverted(function: Callable[..., Any]) -> Callable[..., Any]:
    def convert(value: object, *given: object, **named: object) -> Any:
        return value if isinstance(value, Symbol | Variables) else function(value, *given, **named)

    convert.__dict__["dtype"] = np.dtype(float)  # so that `float` still names a dtype
    return convert


def _module(module: types.ModuleType) -> Any:
    return types.SimpleNamespace(
        **{name: _STAND_INS.get(id(each), each) for name, each in vars(module).items()}
    )


_STAND_INS: dict[int, Any] = {
    id(each): _on_symbols(each) for each in (*vars(math).values(), max, min) if callable(each)
}
_STAND_INS |= {id(each): _unconverted(each) for each in (float, np.asarray, np.array, np.atleast_1d)}
_STAND_INS |= {id(each): _module(each) for each in (math, np)}


def adopted(function: Callable[..., Any]) -> Any:
    """A copy of a user's function, and of its helpers, in which `math`, `float` and the like take symbols."""
    function = plain_function(function)
    if not isinstance(function, types.FunctionType):
        return function
    return Rebinder(function, lambda value: _STAND_INS.get(id(value), value), UsersCode()).root
