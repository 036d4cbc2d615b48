"""The one compiler, for both targets. Nothing outside this folder imports Numba or llvmlite.

| Path | Job |
|---|---|
| primitives | The LLVM code of the lane language |
| translation | Inlines device functions |
| user | Compiles users' functions, with Numba's front end |
| cpu.py, cuda.py | The entry points |
| ptx | A Numba target for NVIDIA's GPUs, and the way from LLVM code to PTX |
| caching.py | Keeps compiled code, by its content |

It leans on Numba's internals, so it is loaded on first use: `compiler.cpu`, `compiler.cuda` and
`compiler.user` raise a `KernelError` if this Numba does not fit, and all else still works.
"""

import importlib
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

from ..errors import mismatch

if TYPE_CHECKING:
    from . import cpu, cuda, user

__all__ = ["cpu", "cuda", "obstacle", "user"]


def __getattr__(name: str) -> ModuleType:
    if name not in ("cpu", "cuda", "user"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if isinstance(loaded := _loaded(name), Exception):
        raise mismatch(loaded) from loaded
    return loaded


@cache
def _loaded(name: str) -> ModuleType | Exception:
    """Each is tried once, since a second import would find the first one's work half done."""
    try:
        return importlib.import_module(f".{name}", __name__)
    except Exception as error:
        return error


def obstacle(name: str) -> str | None:
    """Why the compiler for "cpu" or "cuda" does not load, or None if it does."""
    loaded = _loaded(name)
    return str(mismatch(loaded)) if isinstance(loaded, Exception) else None
