"""Final errors of algorithms that were run elsewhere, as a part of a study."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import checks
from . import sheets, storage
from .sheets import Row, Sheet, is_blank, tidied

_NAMES = {
    "algorithm": "algorithm alg algo method optimizer optimiser solver",
    "problem": "problem function func fun fn f fid functionid functionno functionnumber",
    "suite": "suite benchmark",
    "dim": "dim d dims dimension dimensions",
    "instance": "instance iid inst",
    "run": "run runs trial seed rep repetition runid runno",
    "error": "error err errors finalerror besterror errorvalue ffopt",
}
_ROLES = {spelling: role for role, spellings in _NAMES.items() for spelling in spellings.split()}
_SUMMARIES = {
    "mean",
    "average",
    "avg",
    "std",
    "sd",
    "stdev",
    "stddev",
    "median",
    "best",
    "worst",
    "min",
    "max",
}
_FUNCTION = re.compile(r"(bbob|cec\d{4})?(?:function|func|f)?(\d{1,2})")
_RUN = re.compile(r"(?:run|trial|seed|r)?(\d+)")
_FORMATTED = re.compile(r"\d+[.,]0+|\d([.,]\d+)?[eE]\+?\d{1,2}")
_WANTED = "the columns function and error, or has a column for each function (F1, F2, ...) or for each run"
_BELOW_ZERO = 1e-3  # of f_opt, or absolute: a more negative number is no error


class _Result(NamedTuple):
    place: str
    keys: dict[str, Any]  # by role
    cell: Any


def _unformatted(cell: object) -> str:
    """Spreadsheets turn 12 into 12.0, or 1.20E+01."""
    text = tidied(cell)
    if _FORMATTED.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return str(int(number))
    return text


def _plain(cell: object) -> str:
    """A name, with nothing but its letters and digits."""
    return re.sub(r"[\W_]", "", _unformatted(cell).casefold())


def _roles(header: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for k, name in enumerate(header):
        role = _ROLES.get(_plain(name)) or _ROLES.get(_plain(re.sub(r"[(\[].*", "", name)))
        if role and roles.setdefault(role, k) != k:
            raise ValueError(f"both {header[roles[role]]!r} and {name!r} name the {role}")
    return roles


def _spread(header: list[str]) -> tuple[str, list[int]]:
    """For a table with no column of errors: whether its columns are runs or problems, and which they are."""
    if "problem" in _roles(header):
        return "run", [k for k, name in enumerate(header) if _RUN.fullmatch(_plain(name))]
    names = map(_plain, header)
    return "problem", [k for k, name in enumerate(names) if _FUNCTION.fullmatch(name) and not name.isdigit()]


def _is_header(header: list[str]) -> bool:
    return {"problem", "error"} <= _roles(header).keys() or len(_spread(header)[1]) > 1


def _sheet_of_frame(frame: Any) -> Sheet:
    frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"they must be a DataFrame or the path of a CSV file, not {type(frame).__name__}")
    frame = frame.reset_index() if any(frame.index.names) else frame
    if not _is_header(header := [tidied(name) for name in frame.columns]):
        raise ValueError(f"no header names {_WANTED}; its columns are {header[:12]}")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(
        header, [Row(f"row {k}", row) for k, row in enumerate(cells) if not all(map(is_blank, row))], ";"
    )


def _results(sheet: Sheet) -> Iterator[_Result]:
    roles = _roles(sheet.header)
    across, columns = (None, [roles["error"]]) if "error" in roles else _spread(sheet.header)
    for place, cells in sheet.rows:
        keys = {role: cells[k] for role, k in roles.items() if role != "error"}
        caption = None if 0 in roles.values() else cells[0]
        if any(_plain(each) in _SUMMARIES for each in (caption, keys.get("run"), keys.get("problem"))):
            continue
        for role, cell in keys.items():
            if is_blank(cell):
                raise ValueError(f"{place} has no {role}")
        for k in columns:
            if across is None and is_blank(cells[k]):
                raise ValueError(f"{place} has no error; a run that failed can have inf")
            if not is_blank(cells[k]):
                yield _Result(place, keys | ({across: sheet.header[k]} if across else {}), cells[k])


def _whole(result: _Result, role: str) -> int | None:
    """Such as 10, D10 or 10-D."""
    if role not in result.keys:
        return None
    if not (
        match := re.fullmatch(r"[^\d.,-]*(\d{1,18})(?:[.,]0+)?[^\d.,]*", _unformatted(result.keys[role]))
    ):
        raise ValueError(
            f"{result.place} has the {role} {str(result.keys[role])[:40]!r}, which is no whole number"
        )
    return int(match[1])


def _is_named(entry: dict[str, Any], name: str, suite: str) -> bool:
    ours = _plain(entry["name"])
    our_number, number = _FUNCTION.fullmatch(ours), _FUNCTION.fullmatch(name)
    if not (our_number and number):
        return ours == name
    return int(our_number[2]) == int(number[2]) and (number[1] or suite or our_number[1]) == our_number[1]


def _position(problems: list[dict[str, Any]], result: _Result) -> int | None:
    """Of its problem in the study; None if the study has no such."""
    name = _plain(result.keys["problem"])
    suite = _plain(result.keys.get("suite", ""))
    dim = _whole(result, "dim")
    instance = _whole(result, "instance")
    found = [
        k
        for k, entry in enumerate(problems)
        if dim in (None, entry["dim"])
        and instance in (None, entry["instance"])
        and _is_named(entry, name, suite)
    ]
    for field, column in (("name", "suite"), ("dim", "dim"), ("instance", "instance")):
        if len(options := sorted({problems[k][field] for k in found})) > 1:
            raise ValueError(
                f"{result.keys['problem']} in {result.place} could have the {field} "
                f"{' or '.join(map(str, options))}; add a column {column!r}"
            )
    return found[0] if found else None


def _gathered(
    sheet: Sheet, problems: list[dict[str, Any]], label: str | None
) -> dict[tuple[str, int], list[float]]:
    """The errors of each algorithm on each problem."""
    results = list(_results(sheet))
    numbers = sheets.numbers([(each.place, each.cell) for each in results], sheet.separator)
    positions: dict[tuple[Any, ...], int | None] = {}
    spellings: dict[str, str] = {}
    seen: dict[tuple[Any, ...], str] = {}
    errors = defaultdict(list)
    for result, error in zip(results, numbers, strict=True):
        key = tuple(result.keys.get(role) for role in ("problem", "suite", "dim", "instance"))
        position = (
            positions[key] if key in positions else positions.setdefault(key, _position(problems, result))
        )
        if position is None:
            continue
        name = " ".join(str(result.keys.get("algorithm", label)).split())
        name = spellings.setdefault(tidied(name).casefold(), name)
        if error < -_BELOW_ZERO * max(1, abs(problems[position]["f_opt"])):
            raise ValueError(f"{result.place} has the error {error:g}; an error is the value less f_opt")
        if "run" in result.keys:
            if (run := (name, position, _plain(result.keys["run"]))) in seen:
                raise ValueError(f"{seen[run]} and {result.place} are the same run of {name} on one problem")
            seen[run] = result.place
        errors[name, position].append(error)
    strangers = [
        " ".join(str(each) for each in key if each is not None) for key, k in positions.items() if k is None
    ]
    if not errors:
        cause = (
            f"the study has none of its problems, such as {strangers[0]}"
            if strangers
            else "it has no results"
        )
        raise ValueError(f"{cause}; the study's first is {problems[0]['name']} at D = {problems[0]['dim']}")
    if strangers:
        checks.warn(
            f"results on {len(strangers)} problems that the study lacks are left out, such as {strangers[0]}"
        )
    return errors


def _notes(
    errors: dict[tuple[str, int], list[float]], label: str, problems: list[dict[str, Any]]
) -> Iterator[str]:
    own = {k: found for (name, k), found in errors.items() if name == label}
    if len(own) < len(problems):
        yield (
            f"Results of {label} cover only some problems: {len(own)} of {len(problems)}. "
            "Rank tests use the problems that all algorithms have."
        )
    optima = [problems[k]["f_opt"] for k in own]
    if min(optima) > 0 and all(
        min(found) >= f_opt for found, f_opt in zip(own.values(), optima, strict=True)
    ):
        yield f"Results of {label} may be values and not errors: none is below its problem's f_opt."


def joined(manifest: dict[str, Any], source: Any, label: str | None) -> tuple[dict[str, Any], pa.Table]:
    """A manifest that lists their algorithms too, and their runs."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    problems = manifest["problems"]
    if not isinstance(label, str | None):
        raise ValueError(f"algorithm must be a label, not {label!r}")
    try:
        sheet = sheets.read(path, _is_header, _WANTED) if path else _sheet_of_frame(source)
        has_names = "algorithm" in _roles(sheet.header)
        if not has_names and not (label := label or (path.stem if path else None)):
            raise ValueError("they need a column 'algorithm', or the argument algorithm")
        if has_names and label:
            raise ValueError("they have a column of algorithms, so the argument algorithm does not apply")
        errors = _gathered(sheet, problems, label)
        known = [entry["label"] for entry in manifest["algorithms"]]
        new = list(dict.fromkeys(name for name, _ in errors))
        if twins := [name for name in new if name in known]:
            raise ValueError(f"the study has an algorithm {twins[0]!r} already; give theirs another name")
    except ValueError as error:
        raise ValueError(f"cannot use the results{f' in {path}' if path else ''}: {error}") from None

    entries = [{"label": name, "preset": "", "settings": {}, "revision": 1, "outside": True} for name in new]
    manifest = manifest | {
        "algorithms": [*manifest["algorithms"], *entries],
        "runs": max(manifest["runs"], *map(len, errors.values())),
        "own_runs": manifest.get("own_runs", manifest["runs"]),
        "notes": [*manifest["notes"], *(note for name in new for note in _notes(errors, name, problems))],
    }
    keys = [
        ((known + new).index(name), k, run)
        for (name, k), found in errors.items()
        for run in range(len(found))
    ]
    algorithm, problem, run = np.array(keys).T
    part = storage.part_of(
        manifest, (algorithm, problem, run), {"error": np.concatenate(list(errors.values()))}
    )
    return manifest, storage.with_empty_columns(part)
