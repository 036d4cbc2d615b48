"""Digests of users' code and of all that it reads, to tell whether it has changed.

They follow defaults, closures, globals, attributes and the files that these name. Comments and line
numbers do not count. Code from installed libraries counts by its name.
"""

import functools
import hashlib
import os
import sys
import sysconfig
import types
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

import qtorch_kernels
from qtorch_kernels.digests import names_in

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib")})
_LARGEST_FILE, _DEEPEST = 2**27, 24
_PLAIN = (type(None), bool, int, float, complex, range, slice, np.generic, torch.dtype, torch.device)
_UNREAD = {"__doc__", "__module__", "__qualname__", "__firstlineno__", "__annotations__", "__annotate_func__"}
_UNREAD |= {"__dataclass_fields__", "__dataclass_params__", "_abc_impl", "__slotnames__"}


def is_installed(file: str) -> bool:
    """Whether a source file is Python's, a library's or our own, and so not the user's."""
    ours = (*(f"{Path(each).parent}{os.sep}" for each in (__file__, qtorch_kernels.__file__)), "<frozen")
    return file.startswith(_INSTALLED + ours) or any(f"{kind}-packages" in file for kind in ("site", "dist"))


def _is_library(module: Any) -> bool:
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None)
    return name != "__main__" and (
        name in sys.builtin_module_names or (bool(file) and is_installed(str(file)))
    )


def _read_by(function: types.FunctionType) -> list[Any]:
    names, cells = sorted(names_in(function.__code__)), []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            cells.append(cell.cell_contents)
    values = [*cells, *(function.__globals__[name] for name in names if name in function.__globals__)]
    modules = [each for each in values if isinstance(each, types.ModuleType) and not _is_library(each)]
    for module in modules:  # it grows, with each package's modules
        found = [vars(module)[name] for name in names if name in vars(module)]
        values += found
        modules += [
            m for m in found if isinstance(m, types.ModuleType) and not _is_library(m) and m not in modules
        ]
    constants = [each for each in function.__code__.co_consts if each != function.__doc__ or each is None]
    return [
        function.__code__.co_code,
        function.__code__.co_names,
        constants,
        function.__defaults__,
        function.__kwdefaults__,
        values,
    ]


def _file(name: str | os.PathLike[str]) -> Any:
    with suppress(OSError, ValueError):
        if (path := Path(name)).suffix and path.is_file():
            return path.read_bytes() if path.stat().st_size <= _LARGEST_FILE else path.stat().st_size
    return None


def _parts(value: Any) -> Any:
    """What stands for an object that is no number, text or array."""
    if isinstance(value, types.FunctionType):
        if is_installed(value.__code__.co_filename):
            return [value.__qualname__, [cell.cell_contents for cell in value.__closure__ or ()]]
        return _read_by(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    if isinstance(value, type):
        if _is_library(sys.modules.get(value.__module__)):
            return value.__qualname__
        return [{name: each for name, each in vars(value).items() if name not in _UNREAD}, value.__bases__]
    for names in (
        ("fused_function", "data"),
        ("py_func",),
        ("__func__", "__self__"),
        ("__func__",),
        ("fget",),
    ):
        if all(name in dir(value) for name in names):
            return [getattr(value, name) for name in names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        return value.to_numpy()
    slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
    return [type(value), getattr(value, "__dict__", None), slots]


class _Digest:
    def __init__(self) -> None:
        self.hash, self._seen = hashlib.sha256(), dict[int, Any]()

    def add(self, value: Any, depth: int = 0) -> None:
        self.hash.update(type(value).__name__.encode())
        if isinstance(value, _PLAIN):
            self.hash.update(repr(value).encode())
        elif isinstance(value, bytes | bytearray):
            self.hash.update(value)
        elif isinstance(value, str | os.PathLike):
            self.hash.update(str(value).encode(errors="replace"))
            self.add(_file(value))
        elif isinstance(value, torch.Tensor):
            with suppress(RuntimeError, TypeError):
                dense = value.detach().cpu().to_dense().resolve_conj().contiguous()
                self.add([tuple(dense.shape), dense.dtype, dense.flatten().view(torch.uint8).numpy()])
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.add([value.shape, value.dtype.str, np.ascontiguousarray(value).tobytes()])
        elif isinstance(value, tuple) or (depth < _DEEPEST and id(value) not in self._seen):
            self._seen[id(value)] = value
            self._add_parts(value, depth + 1)

    def _add_parts(self, value: Any, depth: int) -> None:
        if isinstance(value, dict):
            value = list(value.items())
        elif isinstance(value, set | frozenset):
            value = sorted(map(fingerprint, value))
        if isinstance(value, list | tuple | np.ndarray):
            self.add(np.size(value) if isinstance(value, np.ndarray) else len(value))
            for each in value.flat if isinstance(value, np.ndarray) else value:
                self.add(each, depth)
        else:
            with suppress(Exception):  # an object that cannot be looked into counts by its type
                self.add(_parts(value), depth - 1)


def fingerprint(value: Any) -> str:
    digest = _Digest()
    digest.add(value)
    return digest.hash.hexdigest()[:20]
