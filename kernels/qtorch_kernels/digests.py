"""A digest of all that the compiler sees of a user's function, under which its code can be kept on disk.

A stale hit would give wrong numbers, so anything that is not known to be safe gives no digest.
"""

import hashlib
import sys
import types
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_FIXED = {"builtins", "math", "cmath", "operator", "_operator", "numpy", "numba"}  # they change with versions


class _OpaqueError(Exception):
    pass


def names_in(code: types.CodeType) -> set[str]:
    """The globals and attributes that it names."""
    nested = (names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*nested)


def scope_of(function: Any) -> dict[str, Any]:
    return dict(function.__builtins__ | function.__globals__)


def plain_function(value: Any) -> Any:
    """What Numba's decorator or ours was put on; anything else as it is."""
    return value.py_func if isinstance(value, Dispatcher) else getattr(value, "fused_function", value)


def _is_fixed(module: Any) -> bool:
    return str(module).partition(".")[0] in _FIXED


class _Reader:
    """Describes values by lists of text. A function or module that comes again is given by its number."""

    def __init__(self) -> None:
        self.met, self.names = list[Any](), set[str]()

    def value(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return hex(value) if type(value) is int else repr(value)
        if type(value) is np.ndarray or isinstance(value, np.generic):
            if value.dtype.hasobject:
                raise _OpaqueError
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return [type(value).__name__, str(value.dtype), value.shape, value.strides, content]
        if isinstance(value, tuple):
            return [getattr(value, "_fields", None), *map(self.value, value)]
        if isinstance(value, frozenset):
            return ["set", *sorted(repr(self.value(each)) for each in value)]
        if isinstance(value, types.CodeType):
            shape = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_exceptiontable)
            names = (value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars)
            return [value.co_code, shape, names, self.value(value.co_consts)]
        return self._named(plain_function(value))

    def _named(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            if _is_fixed(value.__name__):
                return ["module", value.__name__]
        elif vars(np).get(name := str(getattr(value, "__name__", ""))) is value:
            return ["numpy", name]
        elif _is_fixed(getattr(value, "__module__", None)) and hasattr(value, "__qualname__"):
            return [value.__module__, value.__qualname__]
        elif not isinstance(value, types.FunctionType):
            raise _OpaqueError
        if value not in self.met:
            self.met.append(value)
        return self.met.index(value)

    def function(self, function: types.FunctionType) -> Any:
        names, scope = names_in(function.__code__), scope_of(function)
        self.names |= names
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        read = tuple((name, scope[name]) for name in sorted(names) if name in scope)
        return self.value((function.__code__, function.__defaults__, cells, read))

    def module(self, module: types.ModuleType) -> Any:
        """Numba compiles a module's functions itself, and may have done so with globals that have changed."""
        read = tuple((name, getattr(module, name)) for name in sorted(self.names) if hasattr(module, name))
        if any(callable(each) for _, each in read):
            raise _OpaqueError
        return self.value(read)


def code_digest(function: types.FunctionType) -> str | None:
    reader = _Reader()
    try:
        parts = [sys.version, np.__version__, numba.__version__, reader.value(function)]
        parts += [reader.function(each) for each in reader.met if callable(each)]  # the list grows
        parts += [reader.module(each) for each in reader.met if not callable(each)]
    except (_OpaqueError, ValueError):  # the second is for an empty cell
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
