"""Writes a study's runs in IOHprofiler's format, for IOHanalyzer and iohinspector."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.space import Array
from .analysis import labels
from .results import Results
from .text import slugs
from .traces import JUST_UNDER, evaluations_of, require_empty

_VERSION = "0.3.18"  # of IOHexperimenter, whose files these are like
_FIRST_OWN_ID = 1001


def _function_ids(manifest: dict[str, Any]) -> dict[str, int]:
    """The readers tell functions apart by a number alone. The first suite's keep theirs."""
    names = list(dict.fromkeys(entry["name"] for entry in manifest["problems"]))
    numbered = [match for name in names if (match := re.fullmatch(r"(bbob|cec\d{4})-f(\d\d)", name))]
    kept = {match[0]: int(match[2]) for match in numbered if match[1] == numbered[0][1]}
    return {name: kept.get(name, _FIRST_OWN_ID + k) for k, name in enumerate(names)}


def _improvements(targets: Array, hits: Array, counts: Array, curve: Array) -> tuple[Array, Array]:
    """The evaluations at which the best error is known to have fallen, and to what.

    The readers start a run at evaluation 1, whose value is not kept. It gets one that reaches no target.
    """
    counts = np.concatenate(([1], hits[hits > 0], counts))
    at_hits = np.maximum(JUST_UNDER * targets[hits > 0], curve[-1])
    errors = np.concatenate(([max(curve[0], 2 * targets[0])], at_hits, curve))
    order = np.lexsort((errors, counts))
    counts, errors = counts[order], np.minimum.accumulate(errors[order])
    falls = np.concatenate(([True], errors[1:] < errors[:-1]))
    return counts[falls], errors[falls]


def export(study: Results, folder: Path) -> list[Path]:
    """One folder for each algorithm, with errors as `raw_y`."""
    require_empty(folder)
    manifest = study.manifest
    targets = np.array(manifest["targets"])
    ids = _function_ids(manifest)
    stems = {name: f"f{ids[name]}_{slug}" for name, slug in zip(ids, slugs(ids), strict=True)}
    homes = [folder / slug for slug in slugs(labels(manifest))]
    runs: dict[tuple[int, str], dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))

    def data_name(name: str, dim: int) -> str:
        return f"data_{stems[name]}/IOHprofiler_f{ids[name]}_DIM{dim}.dat"

    for (algorithm, problem, _), columns in study._columns(["hits", "curve", "nfev", "nit", "x"]):
        texts: dict[tuple[int, str, int], list[str]] = defaultdict(list)
        for a, p, hits, curve, nfev, nit, x in zip(algorithm, problem, *columns, strict=True):
            name, dim, instance = (manifest["problems"][p][field] for field in ("name", "dim", "instance"))
            slots = evaluations_of(manifest["algorithms"][a], dim, len(curve), nfev, nit)
            counts, errors = _improvements(targets, hits, slots, curve)
            lines = dict(zip(counts.tolist(), errors.tolist(), strict=True)) | {int(nfev): float(errors[-1])}
            texts[a, name, dim] += [
                "evaluations raw_y\n",
                *(f"{count} {error!r}\n" for count, error in lines.items()),
            ]
            least = float(min(errors[-1], np.finfo(float).max))  # JSON has no infinity
            best = {"evals": int(counts[-1]), "y": least, "x": np.nan_to_num(x).tolist()}
            runs[a, name][dim].append({"instance": instance, "evals": int(nfev), "best": best})
        for (a, name, dim), lines_of_file in texts.items():
            path = homes[a] / data_name(name, dim)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a") as file:
                file.writelines(lines_of_file)
    for (a, name), by_dim in runs.items():
        entry = manifest["algorithms"][a]
        description = {
            "version": _VERSION,
            "suite": "qtorch",
            "function_id": ids[name],
            "function_name": name,
            "maximization": False,
            "algorithm": {"name": entry["label"], "info": json.dumps(entry["settings"])},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [
                {"dimension": dim, "path": data_name(name, dim), "runs": each} for dim, each in by_dim.items()
            ],
        }
        (homes[a] / f"IOHprofiler_{stems[name]}.json").write_text(json.dumps(description), "utf-8")
    return [home for home in homes if home.exists()]
