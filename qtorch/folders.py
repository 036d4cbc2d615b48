"""Folders that one process at a time writes, and that a crash leaves readable."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import filelock

from .versions import Format

LOCK = ".lock"
UNFINISHED = ".unfinished"
_SPARE = ".spare"  # of a whole copy, while its file is written in place
_POLL_SECONDS = 0.005  # between tries for a lock
_PAUSES = (0.01, 0.05, 0.2, 0.5)  # seconds, for which a virus scanner or an indexer may hold a file


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        message = (
            f"cannot write {path}: {cause}. The finished work is safe, and the same call resumes from it"
        )
        raise OSError(error.errno, message) from None


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}{suffix}")


def _replace(source: Path, path: Path) -> None:
    """Windows refuses to replace a file that another program has open, but as a rule lets it be written."""
    spare = _beside(path, _SPARE)
    for pause in _PAUSES:
        try:
            source.replace(path)
            break
        except PermissionError:
            time.sleep(pause)
    else:
        source.replace(spare)
        with path.open("r+b") as file:
            file.truncate(file.write(spare.read_bytes()))
            file.flush()
            os.fsync(file.fileno())
    spare.unlink(missing_ok=True)


def write_whole(path: Path, write: Callable[[IO[bytes]], Any], synced: bool = True) -> None:
    """The file appears complete or not at all. If it need only outlast the process, it needs no sync."""
    temporary = _beside(path, UNFINISHED)
    try:
        with writing(path):
            with temporary.open("wb") as file:
                write(file)
                if synced:
                    file.flush()
                    os.fsync(file.fileno())
            _replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_manifest(path: Path, format: Format, fields: dict[str, Any]) -> None:
    text = json.dumps(format.header | fields, indent=1).encode() + b"\n"
    with suppress(OSError):
        if path.read_bytes() == text and not _beside(path, _SPARE).exists():
            return
    write_whole(path, lambda file: file.write(text))


def has(entry: object, fields: dict[str, Any]) -> bool:
    """Whether an entry has these fields, each of a type or in a range."""

    def fits(value: object, kind: Any) -> bool:
        if isinstance(kind, range):
            return type(value) is int and value in kind
        return isinstance(value, kind) and isinstance(value, bool) == (kind is bool)

    return isinstance(entry, dict) and all(
        name in entry and fits(entry[name], kind) for name, kind in fields.items()
    )


def parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def read_manifest(path: Path, format: Format, is_sound: Callable[[Any], bool]) -> dict[str, Any]:
    """In today's format. The file is not changed."""
    if not path.is_file():
        raise FileNotFoundError(f"{path.parent} holds no {format.kind}: it has no {path.name}")
    try:
        spare = _beside(path, _SPARE)  # it is there only if writing in place did not end
        manifest = parsed((spare if spare.is_file() else path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not format.names(manifest):
        raise ValueError(f"{path} is not the manifest of a qtorch {format.kind}")
    if not is_sound(manifest := format.upgraded(manifest, path)):
        raise ValueError(f"{path} is damaged: a field is missing, or has a value that it cannot have")
    return dict(manifest)


@contextmanager
def claimed(manifest: Path, kind: str, user: str, patience: float = 0.0) -> Iterator[None]:
    """Hold a manifest's folder for writing, waiting so many seconds for it.

    The system frees the lock however this process ends.
    """
    folder = manifest.parent
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    has_files = any(not path.name.startswith(".") for path in folder.iterdir())
    if has_files and not manifest.exists():  # in this order, since another process may be making both
        raise ValueError(f"{folder} holds other files and no {kind}; choose a new or empty folder")
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(patience, _POLL_SECONDS)
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another {user}") from None
    try:
        yield
    finally:
        lock.release()
