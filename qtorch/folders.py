"""Folders that one process writes and that a crash leaves readable."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import filelock

LOCK, UNFINISHED = ".lock", ".unfinished"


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


def write_whole(path: Path, write: Callable[[IO[bytes]], Any]) -> None:
    """The file appears complete or not at all."""
    temporary = path.with_name(f".{path.name}{UNFINISHED}")
    try:
        with writing(path):
            with temporary.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_manifest(path: Path, kind: str, version: int, fields: dict[str, Any]) -> None:
    text = json.dumps({"format": f"qtorch-{kind}", "version": version} | fields, indent=1)
    write_whole(path, lambda file: file.write(text.encode() + b"\n"))


def has(entry: Any, fields: dict[str, Any]) -> bool:
    return isinstance(entry, dict) and all(
        name in entry and isinstance(entry[name], kind) for name, kind in fields.items()
    )


def read_manifest(path: Path, kind: str, version: int, is_sound: Callable[[Any], bool]) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"{path.parent} holds no {kind}: it has no {path.name}")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != f"qtorch-{kind}":
        raise ValueError(f"{path} is not the manifest of a qtorch {kind}")
    if manifest.get("version") != version:
        raise ValueError(
            f"{path} has format version {manifest.get('version')!r}, and this qtorch reads {version}"
        )
    if not is_sound(manifest):
        raise ValueError(f"{path} is damaged: a field is missing or has the wrong type")
    return manifest


@contextmanager
def claimed(manifest: Path, kind: str, user: str) -> Iterator[None]:
    """Hold a manifest's folder for writing. The system frees the lock however this process ends."""
    folder = manifest.parent
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not manifest.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ValueError(f"{folder} holds other files and no {kind}; choose a new or empty folder")
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another {user}") from None
    try:
        yield
    finally:
        lock.release()
