"""Copies of users' functions that call other functions. The walker says what a function reads."""

import types
from collections.abc import Callable
from typing import Any

from .contents import Walker, plain_function, reads_of


class Rebinder:
    """Copies a function, and the user's functions and modules that it reads, with other values for some.

    `swap` gets everything else that they read, and returns it or its stand-in.
    """

    def __init__(self, root: types.FunctionType, swap: Callable[[Any], Any], walker: Walker) -> None:
        walker.digest(root)
        self._walker = walker
        self._swap = swap
        self._copies: dict[int, Any] = {}
        self.functions: list[types.FunctionType] = []  # the copies
        self.root = self._function(root)

    def _value(self, value: object) -> Any:
        value = plain_function(value)
        if id(value) in self._copies:
            return self._copies[id(value)]
        if isinstance(value, types.FunctionType) and not self._walker.goes_by_name(value):
            return self._function(value)
        if isinstance(value, types.ModuleType) and not self._walker.goes_by_name(value):
            return self._module(value)
        if type(value) is tuple:
            return tuple(map(self._value, value))
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(self._value, value))
        self._copies[id(value)] = self._swap(value)
        return self._copies[id(value)]

    def _module(self, module: types.ModuleType) -> types.ModuleType:
        copy = self._copies[id(module)] = types.ModuleType(module.__name__)
        for name in sorted(self._walker.names & vars(module).keys()):
            setattr(copy, name, self._value(vars(module)[name]))
        return copy

    def _function(self, function: Any) -> types.FunctionType:
        reads = reads_of(function)
        cells = {name: types.CellType() for name in function.__code__.co_freevars}
        scope = {"__builtins__": function.__builtins__, "__name__": function.__globals__.get("__name__")}
        copy = types.FunctionType(function.__code__, scope, function.__name__, None, tuple(cells.values()))
        self._copies[id(function)] = copy
        self.functions.append(copy)
        scope |= {name: self._value(each) for name, each in reads.globals.items()}
        for name, each in reads.cells.items():
            cells[name].cell_contents = self._value(each)
        copy.__defaults__ = self._value(reads.defaults) or None
        keyword_defaults = {name: self._value(each) for name, each in reads.keyword_defaults.items()}
        copy.__kwdefaults__ = keyword_defaults or None
        return copy
