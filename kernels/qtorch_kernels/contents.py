"""The one walker of users' code and data. It gives digests of them.

A function is known by its content: its bytecode and constants, and all that it reads through its defaults,
its closure, its globals and the attributes of modules. Its name, its module and its address do not count.
"""

import functools
import hashlib
import sys
import types
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_OUR_FOLDER = Path(__file__).parent
_PLAIN = (type(None), type(...), bool, float, complex, str, range, slice)
_DEEPEST = 48  # an object may make new ones whenever it is looked into
_LRU_WRAPPER = type(functools.cache(len))
_BOOKKEEPING = {  # entries of a class that say nothing of what it does
    *("__doc__", "__module__", "__qualname__", "__firstlineno__", "__static_attributes__", "__slotnames__"),
    *("__dict__", "__weakref__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__"),
}
# The compiler has its own code for these packages, so their names and versions say all.
_COMPILED_BY_NAME = {
    "builtins",
    "math",
    "cmath",
    "operator",
    "_operator",
    "random",
    "numpy",
    "numba",
    "torch",
}


def names_in(code: types.CodeType) -> set[str]:
    """The globals and attributes that it names."""
    nested = (names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*nested)


def plain_function(value: object) -> Any:
    """The function that Numba's decorator or ours was put on; anything else as it is."""
    if callable(value) and not isinstance(value, types.FunctionType | type):
        own = getattr(value, "__dict__", {})
        return own.get("fused_function") or own.get("py_func") or value
    return value


class Reads(NamedTuple):
    """What a function reads besides its arguments."""

    globals: dict[str, Any]  # builtins too
    cells: dict[str, Any]  # without those that are still empty
    defaults: tuple[Any, ...]
    keyword_defaults: dict[str, Any]


def reads_of(function: Any) -> Reads:
    scopes = function.__builtins__, function.__globals__
    names = sorted(names_in(function.__code__))
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            cells[name] = cell.cell_contents
    return Reads(
        globals={name: scope[name] for scope in scopes for name in names if name in scope},
        cells=cells,
        defaults=function.__defaults__ or (),
        keyword_defaults=function.__kwdefaults__ or {},
    )


def home_of(value: object) -> types.ModuleType | None:
    """The module that a function or class was really defined in. `__module__` alone can be anything."""
    if isinstance(value, types.ModuleType):
        return value if sys.modules.get(value.__name__) is value else None
    module = sys.modules.get(str(getattr(value, "__module__", None)))
    if isinstance(value, types.FunctionType) and value.__globals__ is not getattr(module, "__dict__", None):
        module = sys.modules.get(value.__globals__.get("__name__", ""))
        return module if value.__globals__ is getattr(module, "__dict__", None) else None
    return module


def is_ours(value: object) -> bool:
    """Whether it is a function, class or module of this package."""
    file = getattr(home_of(value), "__file__", None)
    return isinstance(file, str) and file.startswith(str(_OUR_FOLDER / "_")[:-1])


def is_compiled_by_name(value: object) -> bool:
    module = home_of(value)
    return module is not None and module.__name__.partition(".")[0] in _COMPILED_BY_NAME


class Walker:
    """Feeds a hash with values, and with all that they lead to. Subclasses choose where to stop.

    Attributes:
        names: Every global and attribute that the functions it met name.
        functions: Those that were read by content.
        certain: False once it has met an object other than code, numbers, arrays and tuples.
        unread: Objects that it could not look into.
    """

    def __init__(self, depth: int = 0) -> None:
        self.names: set[str] = set()
        self.functions: list[types.FunctionType] = []
        self.certain = True
        self.unread: list[object] = []
        self._hash = hashlib.sha256()
        self._depth = depth
        self._met: dict[int, tuple[int, object]] = {}  # by id: its number, and itself so that the id stays
        self._waiting: deque[tuple[object, int]] = deque()
        self._modules: list[types.ModuleType] = []

    def goes_by_name(self, value: object) -> bool:
        """Whether a function, class or module is a library's, whose code need not be read."""
        return is_ours(value) or is_compiled_by_name(value)

    def digest(self, value: object) -> str:
        self._add(value)
        read: set[tuple[int, str]] = set()
        while self._waiting:
            while self._waiting:
                value, self._depth = self._waiting.popleft()
                self._add(self.parts(value))
            # A module may be handed to a helper, so any function's names may be read from it.
            for number, module in enumerate(list(self._modules)):
                for name in sorted(self.names & vars(module).keys()):
                    if (number, name) not in read:
                        read.add((number, name))
                        self._add((number, name, vars(module)[name]))
        return self._hash.hexdigest()[:32]

    def _write(self, kind: str, content: Any) -> None:
        self._hash.update(f"{kind}:{len(content)}:".encode())
        self._hash.update(content)

    def _add(self, value: Any) -> None:
        """Numbers, text, arrays and tuples are written at once. Anything else gets a number, and waits."""
        kind = type(value)
        if kind is int:
            self._write("int", hex(value).encode())  # repr refuses very long ones
        elif kind in _PLAIN:
            self._write(kind.__name__, repr(value).encode())
            if kind is str:
                self.on_text(value)
        elif kind is bytes:
            self._write("bytes", value)
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            numbers = np.ascontiguousarray(value).reshape(-1).view(np.uint8) if value.nbytes else b""
            self._write(f"{kind.__name__}{value.dtype.descr}{value.shape}", numbers)
        elif kind is tuple:
            self._write("tuple", str(len(value)).encode())
            for each in value:
                self._add(each)
        else:
            if id(value) not in self._met:
                self._met[id(value)] = len(self._met), value
                if self._depth < _DEEPEST:
                    self._waiting.append((value, self._depth + 1))
                else:
                    self.unread.append(value)
            self._write("object", str(self._met[id(value)][0]).encode())

    def on_text(self, text: str) -> None:
        """For a walker to which text means more than itself."""

    def read_by(self, function: types.FunctionType) -> tuple[Any, ...]:
        reads = reads_of(function)
        named = (reads.globals, reads.cells, reads.keyword_defaults)
        return reads.defaults, *(tuple(each.items()) for each in named)

    def parts(self, value: object) -> tuple[Any, ...]:
        """What stands for a value that is no number, text, array or plain tuple."""
        if (inner := plain_function(value)) is not value:
            return "decorated", inner
        if isinstance(value, _LRU_WRAPPER):
            return "cached", value.__wrapped__
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, types.CodeType):
            return _of_code(value)
        if isinstance(value, types.ModuleType):
            if self.goes_by_name(value):
                return "library", value.__name__
            self._modules.append(value)
            return ("module",)
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(value, tuple):
            return type(value), tuple(value)
        if isinstance(value, set | frozenset):  # their order differs between processes
            return type(value), *sorted(self._apart(each) for each in value)
        if name := _name_in_a_library(value):
            return "routine", name
        if is_ours(type(value)) and hasattr(value, "__dict__"):
            return type(value), tuple(vars(value).items())
        self.certain = False
        return self.state_of(value)

    def _apart(self, value: object) -> str:
        walker = type(self)(self._depth + _DEEPEST // 4)  # so that sets in a circle end soon
        digest = walker.digest(value)
        self.certain &= walker.certain
        self.unread += walker.unread
        return digest

    def _of_function(self, function: types.FunctionType) -> tuple[Any, ...]:
        if self.goes_by_name(function):
            code = function.__code__
            cells = tuple(reads_of(function).cells.values())
            attached = tuple(vars(function).items()) if is_ours(function) else ()
            return (
                function.__globals__["__name__"],
                code.co_qualname,
                code.co_firstlineno * is_ours(function),
                cells,
                attached,
            )
        self.functions.append(function)
        self.names |= names_in(function.__code__)
        return *_of_code(function.__code__, function.__doc__), self.read_by(function)

    def _of_class(self, kind: type) -> tuple[Any, ...]:
        if self.goes_by_name(kind):
            return "class", kind.__module__, kind.__qualname__
        entries = {name: each for name, each in vars(kind).items() if name not in _BOOKKEEPING}
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):  # the rest of a record's entries follow
            return (
                "record",
                kind._fields,
                tuple(map(_annotation, getattr(kind, "__annotations__", {}).values())),
            )
        return "class", kind.__bases__, tuple(entries.items())

    def state_of(self, value: object) -> tuple[Any, ...]:
        """What pickle would keep of an object, or failing that its attributes."""
        if isinstance(value, dict):
            return type(value), tuple(value.items()), getattr(value, "__dict__", None)
        if type(value) is list:
            return list, tuple(value)
        if isinstance(value, types.MethodType | classmethod | staticmethod):
            return type(value), value.__func__, getattr(value, "__self__", None)
        if isinstance(value, property):
            return property, value.fget
        if not isinstance(value, Iterator):
            with suppress(Exception):
                recipe = value.__reduce_ex__(4)
                if isinstance(recipe, str):
                    return type(value), recipe
                return tuple(tuple(each) if isinstance(each, Iterator) else each for each in recipe)
        self.unread.append(value)
        return type(value), getattr(value, "__dict__", None)


def _annotation(kind: object) -> Any:
    return kind if isinstance(kind, type) else repr(kind)


def _of_code(code: types.CodeType, docstring: str | None = None) -> tuple[Any, ...]:
    """Without line numbers or the docstring."""
    constants = code.co_consts
    if docstring is not None and constants[:1] == (docstring,):
        constants = None, *constants[1:]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    signature = arguments, code.co_argcount, code.co_flags & 0b1100  # the flags for *args and **kwargs
    return code.co_code, code.co_exceptiontable, signature, code.co_names, code.co_freevars, constants


def _name_in_a_library(value: object) -> str | None:
    """Of a routine that has no Python code, if that name leads back to it."""
    name = getattr(value, "__name__", None) if callable(value) else None
    if not isinstance(name, str):
        return None
    for home in (getattr(value, "__module__", None), "numpy", "scipy.special", "numpy.random", "random"):
        native = isinstance(value, np.ufunc | types.BuiltinFunctionType)
        fixed = native or str(home).partition(".")[0] in _COMPILED_BY_NAME
        if fixed and getattr(sys.modules.get(str(home)), "__dict__", {}).get(name) is value:
            return f"{home}.{name}"
    return None


class Identity(NamedTuple):
    """What compiled code is kept under."""

    digest: str
    portable: bool  # whether it means the same in another process
    unread: tuple[object, ...]  # their ids are in the digest, so it holds only while they live
    users: bool  # whether any of the code is not the package's own


def identity_of(value: object) -> Identity:
    walker = Walker()
    digest = walker.digest((sys.version, np.__version__, value))
    if walker.unread:
        digest = Walker().digest((digest, *map(id, walker.unread)))
    return Identity(
        digest, walker.certain and not walker.unread, tuple(walker.unread), bool(walker.functions)
    )
