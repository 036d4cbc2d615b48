"""Compiles entry points for the CPU, keeps them on disk, and says so when that will take a while."""

import hashlib
import logging
import threading
import types
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from .lanes.types import CPU_WIDTH

F = TypeVar("F", bound=Callable[..., Any])
Words = tuple[Any, ...]  # a record, as one int per field
log = logging.getLogger("qtorch")
_lock = threading.RLock()


def once(function: F) -> F:
    """Cache a compilation for the life of the process, whatever threads ask for it."""
    cached = cache(function)

    @wraps(function)
    def locked(*arguments: Any) -> Any:
        with _lock:
            return cached(*arguments)

    return locked  # type: ignore[return-value]


@cache
def _digest() -> str:
    """Numba notices edits to an entry point's own file only, so its name carries all the sources."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12] + str(CPU_WIDTH)


def specialise(template: Any, name: str, **names: Any) -> Any:
    """A copy of `template` that sees other globals. Numba cannot cache a closure over functions."""
    function = types.FunctionType(template.__code__, template.__globals__ | names, template.__name__)
    function.__qualname__ = f"{name}_{_digest()}"
    return function


def words_type(record: Any) -> Any:
    return numba.types.UniTuple(numba.types.int64, len(record._fields))


def announce(what: str, kept: bool) -> None:
    log.warning("qtorch: compiling %s (%s)", what, "once; it is kept on disk" if kept else "for this process")


class _Cache(FunctionCache):
    """A damaged file or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            self.flush()
            super().save_overload(signature, data)
        except OSError as error:
            log.warning("qtorch: could not keep a compiled kernel on disk: %s", error)


def compile_for_cpu(function: Any, signature: Any, what: str, cached: bool = True) -> Any:
    """Numba's compile result for one signature."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
    try:
        store = _Cache(function) if cached else None
    except RuntimeError:  # no folder can be written
        store = None
    if store is not None and (found := store.load_overload(signature, dispatcher.targetctx)) is not None:
        dispatcher.targetctx.insert_user_function(found.entry_point, found.fndesc, [found.library])
        return found
    if cached:
        announce(what, store is not None)
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature.args]
    if store is not None:
        store.save_overload(signature, result)
    return result
