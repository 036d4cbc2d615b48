"""A study's folder: a JSON manifest, and a Parquet file for each chunk. docs/formats.md describes it."""

import json
import logging
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..engine.space import Array

FORMAT, VERSION = "qtorch-study", 1
MANIFEST, PARTS, LOCK, UNFINISHED = "manifest.json", "runs", ".lock", ".unfinished"
KEYS = ["algorithm", "problem", "dim", "instance", "run"]
_MANIFEST_FIELDS = {
    "runs": int,
    "seed": int,
    "max_evals": int | None,
    "max_generations": int | None,
    "dtype": str,
    "targets": list,
}
_ENTRY_FIELDS: dict[str, dict[str, Any]] = {
    "algorithms": {"label": str, "preset": str, "settings": dict},
    "problems": {"name": str, "dim": int, "instance": int, "group": str, "f_opt": int | float},
}

log = logging.getLogger("qtorch")


def _has(entry: Any, fields: dict[str, Any]) -> bool:
    return isinstance(entry, dict) and all(
        name in entry and isinstance(entry[name], kind) for name, kind in fields.items()
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no study: it has no {MANIFEST}")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} is not the manifest of a qtorch study")
    if manifest.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {manifest.get('version')}, and this qtorch reads {VERSION}"
        )
    if not _has(manifest, _MANIFEST_FIELDS | dict.fromkeys(_ENTRY_FIELDS, list)) or not all(
        _has(entry, fields) for name, fields in _ENTRY_FIELDS.items() for entry in manifest[name]
    ):
        raise ValueError(f"{path} is damaged: a field is missing or has the wrong type")
    return manifest


def _write_whole(path: Path, write: Callable[[IO[bytes]], Any]) -> None:
    """The file appears complete or not at all."""
    temporary = path.with_name(f".{path.name}{UNFINISHED}")
    try:
        with temporary.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        message = (
            f"cannot write {path}: {cause}. The finished runs are safe, and the same sweep resumes from them"
        )
        raise OSError(error.errno, message) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | manifest, indent=1)
    _write_whole(folder / MANIFEST, lambda file: file.write(text.encode() + b"\n"))


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold a folder for writing. The system frees the lock however this process ends."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / MANIFEST).exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ValueError(f"{folder} holds other files and no study; choose a new or empty folder")
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another sweep") from None
    try:
        for leftover in folder.glob(f"{PARTS}/.*{UNFINISHED}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def part_paths(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / PARTS).glob("*.parquet") if not path.name.startswith("."))


def part_of(
    manifest: dict[str, Any], keys: tuple[Array, Array, Array], columns: dict[str, Array]
) -> pa.Table:
    def column(values: Array) -> pa.Array:
        if values.ndim == 1:
            return pa.array(values)
        return pa.ListArray.from_arrays(
            np.arange(0, values.size + 1, values.shape[1], dtype=np.int32), values.ravel()
        )

    def looked_up(entries: str, field: str, index: Array) -> pa.Array:
        used, positions = np.unique(index, return_inverse=True)
        return pa.array([manifest[entries][k][field] for k in used]).take(positions)

    algorithm, problem, run = keys
    names = [
        looked_up("algorithms", "label", algorithm),
        *(looked_up("problems", f, problem) for f in ("name", "dim", "instance")),
    ]
    return pa.table([*names, *map(column, [run, *columns.values()])], [*KEYS, *columns])


def write_part(folder: Path, part: pa.Table) -> None:
    (folder / PARTS).mkdir(exist_ok=True)
    options = {"compression": "zstd", "use_dictionary": KEYS, "write_page_checksum": True}
    _write_whole(
        folder / PARTS / f"{uuid.uuid4().hex}.parquet", lambda file: pq.write_table(part, file, **options)
    )


def read_part(path: Path, columns: list[str] | None) -> pa.Table | None:
    """None if the file is damaged. With no `columns` it reads, and so verifies, all of them."""
    with path.open("rb") as file:
        try:
            part = pq.ParquetFile(file, page_checksum_verification=True).read(columns, use_threads=False)
        except (pa.ArrowException, OSError):
            return None
    return part if set(columns or KEYS) <= set(part.column_names) else None


def positions(manifest: dict[str, Any], part: pa.Table) -> tuple[Array, Array, Array]:
    """Each row's algorithm, problem and run as positions in the manifest."""

    def numbered(names: list[str], keys: list[tuple[Any, ...]]) -> Array:
        encoded = [part[name].combine_chunks().dictionary_encode() for name in names]
        sizes = [len(each.dictionary) for each in encoded]
        codes, inverse = np.unique(
            np.ravel_multi_index([each.indices.to_numpy() for each in encoded], sizes), return_inverse=True
        )
        values = [
            each.dictionary.take(index).to_pylist()
            for each, index in zip(encoded, np.unravel_index(codes, sizes), strict=True)
        ]
        known = {key: position for position, key in enumerate(keys)}
        return np.array([known.get(key, -1) for key in zip(*values, strict=True)])[inverse]

    algorithm = numbered(KEYS[:1], [(entry["label"],) for entry in manifest["algorithms"]])
    problem = numbered(
        KEYS[1:4], [(entry["name"], entry["dim"], entry["instance"]) for entry in manifest["problems"]]
    )
    run = part["run"].to_numpy()
    if (algorithm < 0).any() or (problem < 0).any() or ((run < 0) | (run >= manifest["runs"])).any():
        raise ValueError(f"a file in {PARTS}/ holds runs that the study's manifest does not list")
    return algorithm, problem, run


def finished(folder: Path, manifest: dict[str, Any]) -> Array:
    """Which (algorithm, problem, run) are stored. A damaged file is set aside."""
    done = np.zeros((len(manifest["algorithms"]), len(manifest["problems"]), manifest["runs"]), bool)
    for path in part_paths(folder):
        if (part := read_part(path, None)) is None:
            log.warning("qtorch: %s is damaged, so its runs are computed again", path)
            path.replace(path.with_suffix(".damaged"))
        else:
            done[positions(manifest, part)] = True
    return done
