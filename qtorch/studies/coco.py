"""Writes a study's BBOB runs in the format that COCO's post-processing reads."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.space import Array
from .results import Results
from .text import slugs
from .traces import JUST_UNDER, require_empty

_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt ({:.12e}) + sum g_i+ | "
    "measured fitness | best measured fitness\n"
)


def _trial(targets: Array, hits: Array, nfev: int, error: float, f_opt: float) -> str:
    steps = {1: max(error, 2 * targets[0])} | {
        int(hit): max(error, JUST_UNDER * target) for hit, target in zip(hits, targets, strict=True) if hit
    }
    lines = (
        f"{count} 0 {value:+.9e} {value + f_opt:+.9e} {value + f_opt:+.9e}\n"
        for count, value in (steps | {nfev: error}).items()
    )
    return _HEADER.format(f_opt) + "".join(lines)


def export(study: Results, folder: Path) -> list[Path]:
    """One folder for each algorithm. Centred problems are not COCO's, and are left out."""
    manifest = study.manifest
    targets = np.array(study.manifest["targets"])
    numbers = [
        re.fullmatch(r"bbob-f(\d\d)", entry["name"]) if "bounds_sha256" not in entry else None
        for entry in manifest["problems"]
    ]
    if not any(numbers):
        raise ValueError("the study has no BBOB problem as COCO defines it; centred ones cannot be exported")
    require_empty(folder)
    labels = [entry["label"] for entry in manifest["algorithms"]]
    homes = [folder / slug for slug in slugs(labels)]
    trials: dict[tuple[int, int, int], list[str]] = defaultdict(list)
    for (algorithm, problem, _), columns in study._columns(["hits", "nfev", "error"]):
        texts: dict[tuple[int, int, int], list[str]] = defaultdict(list)
        for a, p, hits, nfev, error in zip(algorithm, problem, *columns, strict=True):
            entry: dict[str, Any] = manifest["problems"][p]
            if match := numbers[p]:
                key = a, int(match[1]), entry["dim"]
                texts[key].append(_trial(targets, hits, int(nfev), error, entry["f_opt"]))
                trials[key].append(f"{entry['instance']}:{nfev}|{error:.1e}")
        for (a, function, dim), blocks in texts.items():
            path = homes[a] / _data_name(function, dim)
            path.parent.mkdir(parents=True, exist_ok=True)
            for suffix in (".dat", ".tdat"):
                with path.with_suffix(suffix).open("a") as file:
                    file.writelines(blocks)
    for (a, function, dim), entries in sorted(trials.items()):
        with (homes[a] / f"bbobexp_f{function}.info").open("a") as file:
            file.write(
                f"suite = 'bbob', funcId = {function}, DIM = {dim}, Precision = "
                f"1.000e-08, algId = '{homes[a].name}', "
                "logger = 'bbob', data_format = 'bbob-new2'\n% "
                f"qtorch\n{_data_name(function, dim)}, {', '.join(entries)}\n"
            )
    return [home for home in homes if home.exists()]


def _data_name(function: int, dim: int) -> str:
    return f"data_f{function}/bbobexp_f{function}_DIM{dim}.dat"
