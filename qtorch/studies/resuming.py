"""Joins a sweep with the study in its folder, and keeps runs of different code apart.

The fingerprint of a user's objective or algorithm says whether it may have changed: a counter or another
Python changes it too. Doing a little of the stored work again then says whether it has.
"""

import dataclasses
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import algorithms, checks
from ..engine.space import Array
from ..fingerprints import fingerprint
from ..problems.compiled import Compiled
from ..problems.named import Custom
from ..problems.plain import Caller
from . import chunks, storage
from .plan import Plan, key_of
from .results import Results

Manifest = dict[str, Any]
_FIXED = ("seed", "max_evals", "max_generations", "dtype")
_PROBES = 16


def _without_fingerprints(entry: Manifest) -> Manifest:
    return {name: value for name, value in entry.items() if name != "fingerprints"}


def _joined(plan: Plan, stored: Manifest, done: Array) -> Plan:
    """A ValueError says why they are different studies. What has no stored run is no obstacle."""
    ours, listed = plan.describe(), {}
    for name in _FIXED:
        if stored[name] != ours[name]:
            raise ValueError(f"its {name} is {stored[name]}, not {ours[name]}")
    described, asked = (
        {storage.key_of(each): each for each in ours["problems"]},
        {key_of(each): each for each in plan.problems},
    )
    for entry, has_runs in zip(stored["problems"], done.sum((0, 2)), strict=True):
        name, dim, instance = key = storage.key_of(entry)
        if has_runs and key not in asked:
            raise ValueError(f"it has {name} (D = {dim}, instance {instance}), which this sweep does not")
        if has_runs and described[key] != _without_fingerprints(entry):
            raise ValueError(f"its {name} has other bounds or another f_opt")
    for entry, has_runs in zip(stored["algorithms"], done.sum((1, 2)), strict=True):
        label = entry["label"]
        algorithm = plan.algorithms.get(label) or algorithms.restored(entry)
        if has_runs and algorithm is None:
            raise ValueError(f"it has {label}, a TorchAlgorithm that this sweep must list too")
        if algorithm is not None:
            listed[label] = algorithm
            if has_runs and (algorithm.preset, algorithm.describe()) != (entry["preset"], entry["settings"]):
                raise ValueError(f"its {label} has other settings")
    order = dict.fromkeys([*(key for key in map(storage.key_of, stored["problems"]) if key in asked), *asked])
    problems, runs = [asked[key] for key in order], max(plan.runs, stored["runs"])
    return dataclasses.replace(plan, algorithms=listed | plan.algorithms, problems=problems, runs=runs)


def _users_code(plan: Plan, manifest: Manifest) -> Iterator[tuple[str, int, Manifest, str]]:
    """Each one's list in the manifest, its position, its entry and its fingerprint."""
    for k, problem in enumerate(plan.problems):
        if isinstance(problem, Custom):
            yield "problems", k, manifest["problems"][k], fingerprint(problem.fun)
    for k, algorithm in enumerate(plan.algorithms.values()):
        if algorithm.kernel is None:
            yield "algorithms", k, manifest["algorithms"][k], fingerprint(type(algorithm))


def stamp(plan: Plan, manifest: Manifest, folder: Path, only_if_new: bool = False) -> None:
    """Store the manifest, with the fingerprints as they are now beside the first ones."""
    for _, _, entry, now in _users_code(plan, manifest):
        if now not in (known := entry.get("fingerprints", [])):
            entry["fingerprints"], only_if_new = [*known[:1], *known[1:][-6:], now], False
    if not only_if_new:
        storage.write_manifest(folder, manifest)


def _agree(errors: Array, stored: Array, offset: float, plan: Plan) -> bool:
    eps = torch.finfo(plan.dtype).eps
    errors = np.where(errors < np.inf, errors, np.inf)
    return bool(np.isclose(errors, stored, eps**0.6, 8 * eps * abs(offset)).all())


def _objective_repeats(plan: Plan, study: Results, position: int, device: torch.device) -> bool:
    problem, rows = plan.problems[position], list[Any]()
    assert isinstance(problem, Custom)
    for (_, problems, _), (points, errors) in study._columns(["x", "error"]):
        rows += zip(points[problems == position][:_PROBES], errors[problems == position], strict=False)
    rows.sort(key=lambda row: row[1])
    points, errors = map(np.array, zip(*rows[:: -max(1, len(rows) // _PROBES)], strict=True))
    x, offset = checks.tensor(points[None], plan.dtype, device), chunks.offset_of(problem)
    values = (
        problem.fun.tabulate(x)
        if isinstance(problem.fun, Compiled)
        else Caller(problem.fun, "the objective")(x)
    )
    return _agree(checks.reals("values", values)[0] - offset, errors, offset, plan)


def _algorithm_repeats(plan: Plan, study: Results, position: int, device: torch.device) -> bool:
    errors, one = study._cube("error"), np.zeros(study._shape, bool)
    one[key := (position, *np.argwhere(~np.isnan(errors[position]))[0])] = True
    found = chunks.compute(chunks.cut(plan, one, device, 1)[0](), device, "auto").columns
    stored = next(x[rows] for keys, (x,) in study._columns(["x"]) if (rows := one[keys]).any())
    return _agree(found["error"], errors[key], 0.0, plan) and _agree(found["x"], stored, 0.0, plan)


def _check_code(plan: Plan, manifest: Manifest, folder: Path, done: Array, device: torch.device) -> None:
    study = Results(manifest, folder, storage.part_paths(folder))
    for kind, k, entry, now in _users_code(plan, manifest):
        if now in entry.get("fingerprints", []) or not (done[:, k] if kind == "problems" else done[k]).any():
            continue
        name, known = entry.get("name", entry.get("label")), "fingerprints" in entry
        repeats = (_objective_repeats if kind == "problems" else _algorithm_repeats)(plan, study, k, device)
        if known and not repeats:
            raise ValueError(
                f"{name}, or the data that it reads, has changed; give it another name or folder"
            )
        if known or not repeats:  # version 1 kept no fingerprint, and a noisy objective never repeats
            seen = (
                "it still gives the stored results that were tried"
                if repeats
                else "it does not repeat stored results"
            )
            note = (
                f"Runs are pooled across a {'' if known else 'possible '}change "
                f"of code or data: in {name}; {seen}."
            )
            _note(manifest, note)


def _note(manifest: Manifest, note: str) -> None:
    checks.warn(note)
    manifest["notes"] = list(dict.fromkeys([*manifest["notes"], note]))


def _check_revisions(plan: Plan, manifest: Manifest, done: Array) -> None:
    """An entry's `revision` is that of the runs that are made next."""
    for entry, algorithm, stored in zip(manifest["algorithms"], plan.algorithms.values(), done, strict=True):
        if entry["revision"] != algorithm._revision and not stored.all():
            _note(
                manifest,
                f"Runs of {entry['label']} are pooled across its revisions {entry['revision']} and "
                f"{algorithm._revision}, which search differently; the column 'revision' tells them apart.",
            )
            entry["revision"] = algorithm._revision


def resume(plan: Plan, folder: Path, device: torch.device) -> tuple[Plan, Manifest, Array]:
    """The plan joined with the folder's own, its manifest, and which of its runs are there."""
    stored = storage.read_manifest(folder) if (folder / storage.MANIFEST).exists() else None
    if stored is None or not (before := storage.finished(folder, stored)).any():
        manifest = plan.describe()
        return plan, manifest, np.zeros(storage.shape_of(manifest), bool)
    try:
        plan = _joined(plan, stored, before)
        manifest, sources = plan.describe() | {"notes": stored["notes"]}, []
        for kind, key, axes in (
            ("algorithms", itemgetter("label"), (1, 2)),
            ("problems", storage.key_of, (0, 2)),
        ):
            earlier = {key(stored[kind][k]): k for k in np.flatnonzero(before.any(axes))}
            sources.append(np.array([earlier.get(key(entry), -1) for entry in manifest[kind]]))
            for entry, k in zip(manifest[kind], sources[-1], strict=True):
                entry |= stored[kind][k] if k >= 0 else {}
        done = np.pad(before, ((0, 1), (0, 1), (0, plan.runs - stored["runs"])))[np.ix_(*sources)]
        _check_code(plan, manifest, folder, done, device)
        _check_revisions(plan, manifest, done)
    except ValueError as error:
        raise ValueError(f"{folder} holds a different study: {error}").with_traceback(
            error.__traceback__
        ) from None
    return plan, manifest, done
