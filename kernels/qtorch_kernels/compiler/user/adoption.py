"""Makes copies of a user's function and its helpers that Numba can call, and that no later change reaches."""

import inspect
import types
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...contents import Walker
from ...rebinding import Rebinder
from .integers import PythonIntegers

_EMBEDDED_BYTES = 10**6  # Numba copies an array up to this size into the code, and reads others by address
ADOPTED: list[types.FunctionType] = []  # so that a report of Numba's can be read for the user's lines


class Snapshots:
    """Copies of the arrays that a function reads. The large ones are freed with this object.

    Numba never lets go of an array that it has seen, so they are emptied instead.
    """

    def __init__(self) -> None:
        self.by_address: list[np.ndarray[Any, Any]] = []
        weakref.finalize(self, _empty, self.by_address).atexit = False

    def take(self, value: Any) -> Any:
        if np.ma.isMaskedArray(value):
            raise TypeError("it reads a masked array, whose mask compiled code would not see")
        if not isinstance(value, np.ndarray):
            return value
        copy = np.array(value, order="K")
        if copy.nbytes > _EMBEDDED_BYTES:
            self.by_address.append(copy)
        return copy


def _empty(arrays: list[np.ndarray[Any, Any]]) -> None:
    for array in arrays:
        array.resize(0, refcheck=False)


def _without_keyword_only(function: types.FunctionType) -> None:
    """Numba loses the default of a keyword-only parameter, so each becomes an ordinary one."""
    code = function.__code__
    names = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
    if names and not code.co_flags & inspect.CO_VARARGS:
        given = function.__kwdefaults__ or {}
        function.__defaults__ = (*(function.__defaults__ or ()), *(given.get(name) for name in names))
        function.__kwdefaults__ = None
        function.__code__ = code.replace(co_argcount=code.co_argcount + len(names), co_kwonlyargcount=0)


def adopted(function: Any, snapshots: Snapshots, allocates: bool) -> Callable[..., Any]:
    copies = Rebinder(function, snapshots.take, Walker())
    copies.root.__dict__["returns_a_real"] = True
    options = {"forceinline": True, "error_model": "numpy", "boundscheck": True, "_nrt": allocates}
    for copy in copies.functions:
        _without_keyword_only(copy)
        register_jitable(**options, no_cfunc_wrapper=True, pipeline_class=PythonIntegers)(copy)
    ADOPTED.extend(copies.functions)
    return copies.root
