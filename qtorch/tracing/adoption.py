"""Python's own functions would turn a symbol into a number, so a traced function gets stand-ins for them."""

import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qtorch_kernels.contents import plain_function
from qtorch_kernels.rebinding import Rebinder

from ..fingerprints import UsersCode
from . import routines
from .arrays import ROUTINES, Tape, holds_arrays
from .symbols import StandIn, Symbol, call

_OF_LISTS = {"max": "max", "min": "min", "fsum": "sum", "prod": "prod"}  # Python's, and NumPy's names
_FILLINGS = {"zeros": 0, "empty": 0, "ones": 1}
_IN_SCIPY = {
    "scipy.integrate": ("trapezoid", "cumulative_trapezoid"),
    "scipy.signal": ("convolve", "fftconvolve"),
}


class Variables(tuple[Symbol, ...]):
    """Stands for an array whose rows are symbols."""

    def __getitem__(self, key: Any) -> Any:
        whole = isinstance(key, tuple) and all(each in (Ellipsis, slice(None)) for each in key[1:])
        return super().__getitem__(key[0] if whole else key)


def _on_symbols(function: Callable[..., Any]) -> Callable[..., Any]:
    name = function.__name__
    name = "IEEE's remainder" if function is math.remainder else name  # NumPy's is another

    def on_symbols(*given: Any, **named: Any) -> Any:
        if name in _OF_LISTS and len(given) == 1 and not isinstance(given[0], np.ndarray):
            given = (list(given[0]),)
        if len(given) == 1 and holds_arrays(given[0]) and name in _OF_LISTS and not named:
            return ROUTINES[_OF_LISTS[name]](given[0])
        if not any(isinstance(each, StandIn) for each in given):
            return function(*given, **named)
        if name in ("max", "min", "hypot") and len(given) > 2:
            return functools.reduce(on_symbols, given)
        return call(name, *given, **named)

    return on_symbols


def _unconverted(function: Callable[..., Any]) -> Callable[..., Any]:
    def convert(value: object, *given: object, **named: object) -> Any:
        return value if isinstance(value, StandIn | Variables) else function(value, *given, **named)

    convert.__dict__["dtype"] = np.dtype(float)  # so that `float` still names a dtype
    return convert


def _module(module: types.ModuleType, stand_ins: dict[int, Any]) -> Any:
    return types.SimpleNamespace(
        **{name: stand_ins.get(id(each), each) for name, each in vars(module).items()}
    )


_STAND_INS: dict[int, Any] = {
    id(each): _on_symbols(each) for each in (*vars(math).values(), max, min) if callable(each)
}
_STAND_INS |= {id(each): _unconverted(each) for each in (float, np.asarray, np.array, np.atleast_1d)}
_STAND_INS |= {id(each): _module(each, _STAND_INS) for each in (math, np)}


class _TakingLists:
    """NumPy hands a call over to a stand-in, but not to a list of them, such as `*params`."""

    def __init__(self, function: Any, tape: Tape) -> None:
        self._function = function
        self._tape = tape

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *given: Any, **named: Any) -> Any:
        name = self._function.__name__
        if not holds_arrays([*given, *named.values()]):
            return self._function(*given, **named)
        if name in ROUTINES:
            return ROUTINES[name](*given, **named)
        return self._function(
            *(self._tape.array(each) if holds_arrays(each) else each for each in given), **named
        )


def _for_arrays(tape: Tape) -> dict[int, Any]:
    """New arrays of floats are stand-ins too, since computed values may be written to them."""

    def converting(function: Callable[..., Any]) -> Callable[..., Any]:
        def convert(value: Any, dtype: Any = None, **named: Any) -> Any:
            if not holds_arrays(value):
                return function(value, dtype, **named)
            array = tape.array(value)
            return (
                array
                if function is np.asarray and dtype in (None, float)
                else array.astype(dtype or array.dtype)
            )

        return convert

    def making(function: Callable[..., Any], filling: object) -> Callable[..., Any]:
        def make(shape: Any, dtype: Any = None) -> Any:
            if function.__name__.endswith("_like"):
                dtype = dtype or getattr(shape, "dtype", None) or np.asarray(shape).dtype
                shape = np.shape(shape)
            if np.dtype(dtype).kind not in "fc":
                return np.full(shape, filling, dtype)
            return routines.filled(tape, shape, filling, dtype)

        return make

    scipy = {sys.modules[each]: names for each, names in _IN_SCIPY.items() if each in sys.modules}
    functions: list[Any] = [each for each in vars(np).values() if isinstance(each, np.ufunc)]
    functions += [vars(np)[name] for name in ROUTINES.keys() & vars(np).keys()]
    functions += [
        np.linalg.norm,
        *(getattr(module, name) for module, names in scipy.items() for name in names),
    ]
    found = _STAND_INS | {id(each): _TakingLists(each, tape) for each in functions}
    found |= {id(each): converting(each) for each in (np.array, np.asarray)}
    for name, filling in _FILLINGS.items():
        found |= {id(each): making(each, filling) for each in (vars(np)[name], vars(np)[f"{name}_like"])}
    for module in (np.linalg, np, *scipy):
        found[id(module)] = _module(module, found)
    return found


def adopted(
    function: Callable[..., Any], tape: Tape | None = None, swap: Callable[[Any], Any] = lambda value: value
) -> Any:
    """A copy of a user's function, and of its helpers, in which `math`, `float` and the like take stand-ins.

    With a tape it is for arrays. `swap` may put something else in the place of whatever it reads.
    """
    function = plain_function(function)
    if not isinstance(function, types.FunctionType):
        return function
    stand_ins = _STAND_INS if tape is None else _for_arrays(tape)
    return Rebinder(function, lambda value: swap(stand_ins.get(id(value), value)), UsersCode()).root
