"""Keeps compiled code under a digest of its content, in the process and on disk."""

import hashlib
import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from ..contents import Identity, identity_of
from ..errors import KernelError, mismatch
from ..garbage import uncollected
from ..records import USERS, Method, Objective, Routine
from .primitives import read_declarations

_MOST_USERS_FILES = 2000  # some tens of megabytes
_CHECKSUM_BYTES = hashlib.sha256().digest_size
log = logging.getLogger("qtorch")


@cache
def _toolchain() -> bytes:
    """A digest of what all compiled code depends on."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    versions = f"{numba.__version__} {llvmlite.__version__} {numba.config.BOUNDSCHECK}"
    return hashlib.sha256(b"".join([*sources, versions.encode()])).digest()


def name_for(text: str, users: bool) -> str:
    """Fit for a file or a symbol. Users' code is marked, so that `make_room` can find it."""
    digest = hashlib.sha256(_toolchain() + text.encode()).hexdigest()[:32]
    return f"{USERS if users else 'kernel_'}{digest}"


class Key(NamedTuple):
    """What a kernel is known by."""

    name: str
    users: bool  # whether it holds any code of a user's
    portable: bool  # whether the name means the same in another process


_HELD: dict[int, object] = {}  # objects whose ids are in a name, and so must not be given out again
_OURS: dict[int, tuple[object, Identity]] = {}  # by id. Our own code does not change, so it is walked once


def key_of(code: Method | Routine | None, objective: Objective | None, *settings: object) -> Key:
    """An objective's name already changes with its code."""
    identity = _OURS[id(code)][1] if id(code) in _OURS else identity_of(code)
    if not identity.users:
        _OURS[id(code)] = code, identity
    _HELD.update((id(each), each) for each in identity.unread)
    users = identity.users or (objective is not None and objective.users)
    portable = identity.portable and (objective is None or objective.cached)
    text = repr([identity.digest, objective and objective.name, *settings])
    return Key(name_for(text, users), users, portable)


@contextmanager
def compiling(users: bool) -> Iterator[None]:
    """One thread compiles at a time. Where the code is not a user's, an error can only be the toolchain's."""
    with global_compiler_lock, uncollected():
        was_disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = 0  # kernels have no Python form to fall back on
        try:
            read_declarations()
            yield
        except Exception as error:
            if users or isinstance(error, KernelError | MemoryError):
                raise
            raise mismatch(error) from error
        finally:
            numba.config.DISABLE_JIT = was_disabled


def announce(what: str, on_disk: bool) -> None:
    how_long = "once; it is kept on disk" if on_disk else "for this process"
    log.warning("qtorch: compiling %s (%s)", what, how_long)


def folder() -> Path | None:
    """Where Numba keeps the code of this package; None if no folder can be written."""
    try:
        return Path(FunctionCache(folder).cache_path)
    except RuntimeError:
        return None


def kept(name: str, make: Callable[[], str]) -> str:
    """What `make` gives, from the file of that name if it is there and whole. It starts with its checksum."""
    if (home := folder()) is None:
        return make()
    path = home / name
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:].decode()
    content = make().encode()
    temporary = path.with_name(f"{uuid.uuid4().hex}.unfinished")
    try:
        make_room()
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    except OSError as error:
        log.warning("qtorch: could not keep a compiled kernel on disk: %s", error)
        with suppress(OSError):
            temporary.unlink()
    return content.decode()


def make_room() -> None:
    """Each edit of a user's function leaves files, so the oldest give way."""
    home = folder()
    with suppress(OSError):  # another process may be at it too
        files = list(home.glob(f"*{USERS}*")) if home else []
        if len(files) > _MOST_USERS_FILES:
            for path in sorted(files, key=lambda each: each.stat().st_mtime)[: len(files) // 2]:
                path.unlink()
