"""Joins a sweep with the study in its folder, and keeps runs of different code apart.

The fingerprint of a user's objective or algorithm says whether it may have changed: a counter or another
Python changes it too. A little of the stored work is always done again, which says whether it has.
"""

import dataclasses
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import algorithms, checks, fingerprints
from ..engine.space import Array
from ..fingerprints import fingerprint
from ..problems.named import Custom
from . import replays, storage
from .plan import Plan, key_of
from .replays import Replay
from .results import Results

Manifest = dict[str, Any]
_FIXED = ("seed", "max_evals", "max_generations", "dtype")
_RECENT_FINGERPRINTS = 6  # that are kept beside the first, for code that changes as it runs


def _without_fingerprints(entry: Manifest) -> Manifest:
    return {name: value for name, value in entry.items() if name != "fingerprints"}


def _joined(plan: Plan, stored: Manifest, done: Array) -> Plan:
    """A ValueError says why they are different studies. What has no stored run is no obstacle."""
    ours = plan.describe()
    listed = {}
    for name in _FIXED:
        if stored[name] != ours[name]:
            raise ValueError(f"its {name} is {stored[name]}, not {ours[name]}")
    described = {storage.key_of(each): each for each in ours["problems"]}
    asked = {key_of(each): each for each in plan.problems}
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
            raise ValueError(f"it has {label}, an algorithm of your own that this sweep must list too")
        if algorithm is not None:
            listed[label] = algorithm
            if has_runs and (algorithms.stored_name(algorithm), algorithm.describe()) != (
                entry["preset"],
                entry["settings"],
            ):
                raise ValueError(f"its {label} has other settings")
    order = dict.fromkeys([*(key for key in map(storage.key_of, stored["problems"]) if key in asked), *asked])
    problems = [asked[key] for key in order]
    runs = max(plan.runs, stored["runs"])
    return dataclasses.replace(plan, algorithms=listed | plan.algorithms, problems=problems, runs=runs)


def _users_code(plan: Plan, manifest: Manifest) -> Iterator[tuple[str, int, Manifest, str]]:
    """Each one's list in the manifest, its position, its entry and its fingerprint."""
    for k, problem in enumerate(plan.problems):
        if isinstance(problem, Custom):
            yield "problems", k, manifest["problems"][k], fingerprint(problem.fun)
    for k, algorithm in enumerate(plan.algorithms.values()):
        if not algorithms.is_built_in(algorithm):
            yield "algorithms", k, manifest["algorithms"][k], fingerprint(type(algorithm))


def stamp(plan: Plan, manifest: Manifest, folder: Path, only_if_new: bool = False) -> None:
    """Store the manifest, with the fingerprints as they are now beside the first ones."""
    for _, _, entry, now in _users_code(plan, manifest):
        if now not in (known := entry.get("fingerprints", [])):
            entry["fingerprints"] = [*known[:1], *known[1:][-_RECENT_FINGERPRINTS:], now]
            only_if_new = False
    if not only_if_new:
        storage.write_manifest(folder, manifest)


def _check_code(plan: Plan, manifest: Manifest, folder: Path, done: Array, device: torch.device) -> None:
    study = Results(manifest, folder, storage.part_paths(folder))
    for kind, k, entry, now in _users_code(plan, manifest):
        if not (done[:, k] if kind == "problems" else done[k]).any():
            continue
        name = entry.get("name", entry.get("label"))
        comparable = [each for each in entry.get("fingerprints", []) if len(str(each)) == fingerprints.LENGTH]
        edited = bool(comparable) and now not in comparable
        replay = (replays.of_problem if kind == "problems" else replays.of_algorithm)(
            plan, study, k, device, edited
        )
        # On another device a whole run takes another course, and version 1 made no promise of the code.
        conclusive = kind == "problems" and "fingerprints" in entry
        if (edited and replay is not Replay.SAME) or (conclusive and replay is Replay.DIFFERENT):
            raise ValueError(
                f"{name}, or the data that it reads, has changed; give it another name or folder"
            )
        if edited or replay is Replay.DIFFERENT:
            change = "change" if edited else "possible change"
            _note(manifest, f"Runs are pooled across a {change} of code or data: in {name}; {replay.value}.")


def _note(manifest: Manifest, note: str) -> None:
    checks.warn(note)
    storage.add_note(manifest, note)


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
        manifest = plan.describe() | {"notes": stored["notes"]}
        sources = []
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
