"""Compiles entry points for the CPU, keeps compiled code on disk, and says so when that will take a while."""

import gc
import hashlib
import logging
import threading
import types
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from .lanes.types import CPU_WIDTH
from .pipeline import EntryCompiler

F = TypeVar("F", bound=Callable[..., Any])
LIBRARIES: dict[int, Any] = {}  # keeps the code at each address alive
USERS = "user_"  # starts the names of users' functions
_MOST_USERS_FILES = 2000
_SIGNATURE = numba.types.void(numba.types.int64)
_CHECKSUM = hashlib.sha256().digest_size
log = logging.getLogger("qtorch")
_lock = threading.RLock()


@contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = vars(owner)[name]
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def _uncollected() -> Iterator[None]:
    """A compiler makes millions of objects, and each full collection would walk through torch's too."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def once(function: F) -> F:
    """Cache a compilation for the life of the process, whatever threads ask for it."""
    cached = cache(function)

    @wraps(function)
    def locked(*arguments: Any) -> Any:
        with _lock, replaced(numba.config, "DISABLE_JIT", 0):  # kernels have no Python form to fall back on
            return cached(*arguments)

    return locked  # type: ignore[return-value]


@cache
def _digest() -> str:
    """Numba notices edits to an entry point's own file only, so its name carries all the sources."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    return f"{digest}{CPU_WIDTH}{'checked' * bool(numba.config.BOUNDSCHECK)}"


def specialise(template: Any, name: str, **names: Any) -> Any:
    """A copy of `template` that sees other globals. Numba cannot cache a closure over functions."""
    function = types.FunctionType(template.__code__, template.__globals__ | names, template.__name__)
    function.__qualname__ = f"{name}_{_digest()}"
    return function


def announce(what: str, on_disk: bool) -> None:
    log.warning(
        "qtorch: compiling %s (%s)", what, "once; it is kept on disk" if on_disk else "for this process"
    )


class _Cache(FunctionCache):
    """A damaged file or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # it holds an address, such as that of a large array
            return
        try:
            self.flush()
            super().save_overload(signature, data)
        except OSError as error:
            log.warning("qtorch: could not keep a compiled kernel on disk: %s", error)


def compile_for_cpu(function: Any, what: str | None, cached: bool = True) -> int:
    """The address of `function`, compiled as a C function of one address. `what` is for the user to read."""
    dispatcher = numba.njit(error_model="numpy", _nrt=False, pipeline_class=EntryCompiler)(function)
    try:
        store = _Cache(function) if cached else None
    except RuntimeError:  # no folder can be written
        store = None
    result = store and store.load_overload(_SIGNATURE, dispatcher.targetctx)
    if not result:
        if what:
            announce(f"{what} for the CPU", store is not None)
        with _uncollected():
            dispatcher.compile(_SIGNATURE)
        result = dispatcher.overloads[_SIGNATURE.args]
        if store:
            _make_room()
            store.save_overload(_SIGNATURE, result)
    address = int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
    LIBRARIES[address] = result.library
    return address


def folder_for(function: Any) -> Path | None:
    """Where Numba keeps this function's code; None if no folder can be written."""
    try:
        return Path(FunctionCache(function).cache_path)
    except RuntimeError:
        return None


def kept(path: Path | None, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, from `path` if it is there and whole. The file starts with its own checksum."""
    if path is None:
        return make()
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
            return stored[_CHECKSUM:]
    content, temporary = make(), path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    except OSError as error:
        log.warning("qtorch: could not keep a compiled kernel on disk: %s", error)
        with suppress(OSError):
            temporary.unlink()
    return content


def _make_room() -> None:
    """Each edit of a user's function leaves files, so the oldest give way."""
    folder = folder_for(_make_room)
    with suppress(OSError):  # another process may be at it too
        files = list(folder.glob(f"*{USERS}*")) if folder else []
        if len(files) > _MOST_USERS_FILES:
            for path in sorted(files, key=lambda each: each.stat().st_mtime)[: len(files) // 2]:
                path.unlink()


def remembered(name: str, find: Callable[[], str]) -> str:
    """A fact about a user's function, from disk if it is there."""
    folder = folder_for(remembered)
    return kept(folder and folder / f"{name}_{_digest()}.txt", lambda: find().encode()).decode()
