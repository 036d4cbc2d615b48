"""Digests of users' code and of all that it reads, which are stored to tell later whether it has changed.

They are the same in every process. Unlike the compiler's, they also read the files that the code names, and
take all installed libraries by their names.
"""

import os
import random
import sys
import sysconfig
import types
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

import qtorch_kernels
from qtorch_kernels.contents import Walker, home_of

_STANDARD_LIBRARY = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib")})
_OURS = tuple(f"{Path(each).parent}{os.sep}" for each in (__file__, qtorch_kernels.__file__))
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, torch.Generator)
LENGTH = 32  # of a fingerprint. Shorter ones were made in another way, and say nothing of today's
_LARGEST_FILE = 2**27  # bytes. A larger one counts by its size


def is_installed(file: str) -> bool:
    """Whether a source file is Python's, a library's or our own, and so not the user's."""
    in_packages = any(f"{kind}-packages" in file for kind in ("site", "dist"))
    return in_packages or file.startswith((*_STANDARD_LIBRARY, *_OURS, "<frozen"))


def _file(name: str | os.PathLike[str]) -> bytes | int | None:
    with suppress(OSError, ValueError):
        if (path := Path(name)).suffix and path.is_file():
            return path.read_bytes() if path.stat().st_size <= _LARGEST_FILE else path.stat().st_size
    return None


class UsersCode(Walker):
    """It stops at whatever is installed."""

    def goes_by_name(self, value: object) -> bool:
        if isinstance(value, types.FunctionType) and not value.__code__.co_filename.startswith("<string"):
            return is_installed(value.__code__.co_filename)
        module = home_of(value)
        if module is None or module.__name__ == "__main__":
            return False
        file = getattr(module, "__file__", None)
        return module.__name__ in sys.builtin_module_names or (bool(file) and is_installed(str(file)))


class Fingerprinter(UsersCode):
    def on_text(self, text: str) -> None:
        self._add(_file(text))

    def parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, _GENERATORS):  # their state moves with every draw
            return (type(value),)
        if isinstance(value, os.PathLike):
            return "path", os.fspath(value)
        if isinstance(value, torch.Tensor):
            with suppress(RuntimeError, TypeError):
                dense = value.detach().cpu().to_dense().resolve_conj().contiguous()
                return tuple(dense.shape), str(dense.dtype), dense.flatten().view(torch.uint8).numpy()
            return ("tensor",)
        if callable(value) and "fused_function" in getattr(value, "__dict__", ()):
            return value.fused_function, value.data
        if callable(value) and "_break_even" in getattr(value, "__dict__", ()):  # from `compile`
            return (value.function,)
        return super().parts(value)


def fingerprint(value: object) -> str:
    return Fingerprinter().digest(value)
