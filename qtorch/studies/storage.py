"""A study's folder: a JSON manifest, and a Parquet file for each chunk. docs/formats.md describes it."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import folders
from ..engine.space import Array

VERSION, MANIFEST, PARTS = 1, "manifest.json", "runs"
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


def _is_sound(manifest: Any) -> bool:
    return folders.has(manifest, _MANIFEST_FIELDS | dict.fromkeys(_ENTRY_FIELDS, list)) and all(
        folders.has(entry, fields) for name, fields in _ENTRY_FIELDS.items() for entry in manifest[name]
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    return folders.read_manifest(folder / MANIFEST, "study", VERSION, _is_sound)


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    folders.write_manifest(folder / MANIFEST, "study", VERSION, manifest)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    with folders.claimed(folder / MANIFEST, "study", "sweep"):
        for leftover in folder.glob(f"{PARTS}/.*{folders.UNFINISHED}"):
            leftover.unlink()
        yield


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
    folders.write_whole(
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
