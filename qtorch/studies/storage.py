"""A study's folder: a JSON manifest, and a Parquet file for each chunk. docs/formats.md describes it."""

import logging
import math
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import algorithms, checks, folders, memory
from ..engine.space import Array
from ..versions import Format, Stored

MANIFEST = "manifest.json"
PARTS = "runs"
KEYS = ["algorithm", "problem", "dim", "instance", "run"]
_TARGET_COUNT = 51  # COCO's
_BYTES_PER_RUN = 24  # in the cubes of a loaded study


def _with_revisions(first: Stored) -> Stored:
    """Version 1 also lacks fingerprints, which may be missing."""
    return first | {"notes": [], "algorithms": [each | {"revision": 1} for each in first["algorithms"]]}


def _as_it_is(second: Stored) -> Stored:
    """In version 3 a population may be null, for an algorithm that sizes it by the dimension."""
    return second


FORMAT = Format("study", (_with_revisions, _as_it_is))
_COUNT = range(1, 2**31)
_FIELDS = {
    "runs": _COUNT,
    "seed": range(2**63),
    "max_evals": int | None,
    "max_generations": int | None,
    "dtype": str,
}
_LISTS: dict[str, Any] = {"targets": float, "notes": str, "algorithms": dict, "problems": dict}
_PROBLEM = {"name": str, "dim": _COUNT, "instance": _COUNT, "group": str, "f_opt": int | float}
_COLUMNS = dict.fromkeys(KEYS[:2], pa.string()) | {"error": pa.float64(), "hits": pa.list_(pa.int64())}
_COLUMNS |= dict.fromkeys([*KEYS[2:], "nfev", "nit", "last_improvement", "revision"], pa.int64())
_COLUMNS |= dict.fromkeys(("x", "curve"), pa.list_(pa.float64()))

log = logging.getLogger("qtorch")


def key_of(problem: Mapping[str, Any]) -> tuple[str, int, int]:
    return problem["name"], problem["dim"], problem["instance"]


def _is_sound(manifest: Any) -> bool:
    if not folders.has(manifest, _FIELDS | dict.fromkeys(_LISTS, list)):
        return False
    listed = manifest["algorithms"]
    problems = manifest["problems"]
    return (
        all(isinstance(each, kind) for name, kind in _LISTS.items() for each in manifest[name])
        and all(
            folders.has(each, {"label": str, "revision": _COUNT}) and algorithms.is_restorable(each)
            for each in listed
        )
        and all(folders.has(each, _PROBLEM) and abs(each["f_opt"]) < 1e308 for each in problems)
        and all(isinstance(each.get("fingerprints", []), list) for each in listed + problems)
        and len({each["label"] for each in listed}) == len(listed) > 0
        and len(set(map(key_of, problems))) == len(problems) > 0
        and manifest["dtype"] in checks.DTYPES.values()
        and len(manifest["targets"]) == _TARGET_COUNT
    )


def shape_of(manifest: Mapping[str, Any]) -> tuple[int, int, int]:
    return len(manifest["algorithms"]), len(manifest["problems"]), manifest["runs"]


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest = folders.read_manifest(folder / MANIFEST, FORMAT, _is_sound)
    runs = math.prod(shape_of(manifest))
    memory.require(
        _BYTES_PER_RUN * runs, None, f"the {runs:,} runs that {folder / MANIFEST} lists", "it may be damaged"
    )
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    folders.write_manifest(folder / MANIFEST, FORMAT, manifest)


def add_note(manifest: dict[str, Any], note: str, folder: Path | None = None) -> None:
    """A sentence that every summary will repeat."""
    manifest["notes"] = list(dict.fromkeys([*manifest["notes"], note]))
    if folder is not None:
        write_manifest(folder, manifest)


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
    arrays = [*names, *map(column, [run, *columns.values()]), looked_up("algorithms", "revision", algorithm)]
    return pa.table(arrays, [*KEYS, *columns, "revision"])


def with_empty_columns(part: pa.Table) -> pa.Table:
    """For runs of which not all is known. They are never stored."""
    for name in _COLUMNS.keys() - part.column_names:
        part = part.append_column(name, pa.nulls(len(part), _COLUMNS[name]))
    return part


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
            source = pq.ParquetFile(file, page_checksum_verification=True)
            part = source.read(columns, use_threads=False)
            part.validate(full=True)
            types = dict(zip(source.schema_arrow.names, source.schema_arrow.types, strict=True))
        except (pa.ArrowException, OSError, ValueError):
            return None
    if "revision" not in types:  # as in version 1
        types["revision"] = pa.int64()
        if "revision" in (columns or ()):
            part = part.append_column("revision", pa.array(np.ones(len(part), np.int64))).select(columns)
    whole = types == _COLUMNS and not any(column.null_count for column in part.columns)
    return part if whole and len(part) == source.metadata.num_rows > 0 else None


def positions(manifest: dict[str, Any], part: pa.Table, source: object) -> tuple[Array, Array, Array]:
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
    problem = numbered(KEYS[1:4], list(map(key_of, manifest["problems"])))
    run = part["run"].to_numpy()
    if (algorithm < 0).any() or (problem < 0).any() or ((run < 0) | (run >= manifest["runs"])).any():
        raise ValueError(f"{source} holds runs that the study's {MANIFEST} does not list")
    return algorithm, problem, run


def finished(folder: Path, manifest: dict[str, Any]) -> Array:
    """Which (algorithm, problem, run) are stored. A damaged file is set aside."""
    done = np.zeros(shape_of(manifest), bool)
    for path in part_paths(folder):
        if (part := read_part(path, None)) is None:
            log.warning("qtorch: %s is damaged, so its runs are computed again", path)
            path.replace(path.with_suffix(".damaged"))
        else:
            done[positions(manifest, part, path)] = True
    return done
