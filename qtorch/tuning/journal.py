"""A search's checkpoint folder: a manifest, and a line for each trial. docs/formats.md describes it."""

import json
import logging
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import algorithms, folders
from ..versions import Format
from .claims import living_jobs
from .space import SearchSpace
from .surrogate import OPENING
from .trials import Outcome, signs_of

FORMAT = Format("search", (lambda plan: plan | {"options": {}}, lambda plan: plan | {"epochs": None}))
MANIFEST = "search.json"
TRIALS = "trials.jsonl"
# A digest of code holds for one version of Python, and for one way of making it.
_PYTHON = f"{sys.implementation.cache_tag} contents"
_PATIENCE = 600.0  # seconds for which a job waits for its turn. Hundreds of others may be before it
_COUNT = range(1, 2**62 + 1)
_PLAN = {
    "seed": range(2**63),
    "opening": _COUNT,
    "budget": _COUNT,
    "algorithm": dict | None,
    "options": dict,
    "epochs": int | None,  # 0 with no early stopping, and None if it is not known
    "space": dict,
}
_LINE = {
    "number": range(2**62),
    "code": dict,
    "value": int | float | None,
    "reason": str,
    "seconds": int | float,
}

log = logging.getLogger("qtorch")


def _is_sound(plan: Any) -> bool:
    if not (folders.has(plan, {"maximize": bool}) or folders.has(plan, {"maximize": list})):
        return False
    if not folders.has(plan, _PLAN) or plan["algorithm"] is None:
        return folders.has(plan, _PLAN) and plan["opening"] <= max(plan["budget"], OPENING)
    if not algorithms.is_restorable(plan["algorithm"]):
        return False
    return bool(plan["opening"] <= plan["budget"] + 3 * plan["algorithm"]["settings"]["population"])


def _outcome(entry: Any, space: SearchSpace, objectives: int) -> Outcome | None:
    """None if the entry is damaged."""
    if not (folders.has(entry, _LINE) and space.holds(entry["code"])):
        return None
    curve = entry.get("curve", [])
    stopped = entry.get("stopped", False)
    if not (isinstance(curve, list) and isinstance(stopped, bool)) or (stopped and not curve):
        return None
    others = entry.get("others", [])
    if (
        not isinstance(others, list)
        or None in others
        or len(others) != (objectives - 1) * (entry["value"] is not None)
    ):
        return None
    numbers = (entry["value"], entry["seconds"], *curve, *others)
    if not all(
        each is None or (type(each) in (int, float) and abs(each) <= sys.float_info.max) for each in numbers
    ):
        return None
    reports = tuple(math.nan if each is None else each for each in curve)
    return Outcome(
        **{name: entry[name] for name in _LINE}, curve=reports, stopped=stopped, others=tuple(others)
    )


def _line(outcome: Outcome) -> bytes:
    entry = {name: getattr(outcome, name) for name in _LINE}
    if outcome.others:
        entry["others"] = outcome.others
    if outcome.curve:
        entry |= {
            "curve": [each if math.isfinite(each) else None for each in outcome.curve],
            "stopped": outcome.stopped,
        }
    return json.dumps(entry).encode() + b"\n"


def _begins_with(digests: list[str], known: Any, name: str) -> bool:
    stored = known.get(name) if isinstance(known, dict) else None
    return isinstance(stored, list) and digests[: len(stored)] == stored


class Journal:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).expanduser().absolute()
        self._size = 0
        self._objectives = 1
        self.lines = Counter[int]()  # for each trial's number
        self.held = False
        self.manifest = self._folder / MANIFEST
        self._amended = dict[str, Any]()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the folder, among jobs that share it."""
        with folders.claimed(self.manifest, "search", "search", _PATIENCE):
            self.held = True
            try:
                yield
            finally:
                self.held = False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder, for a job in its turn or for a `Tuner` that has it alone."""
        if self.held:
            yield
            return
        with self.turn():
            self._require_alone("; only calls of tune can share one")
            yield

    def _require_alone(self, hint: str) -> None:
        if living_jobs(self._folder):
            raise ValueError(f"{self._folder} is in use by another search{hint}")

    def open(
        self, plan: dict[str, Any], fixed: list[str], space: SearchSpace
    ) -> tuple[dict[str, Any], list[Outcome]]:
        """The stored plan, which must agree with this one in `fixed`, and the finished trials."""
        manifest = self.manifest
        digests = space.digests()
        with self.claimed():
            if not manifest.exists():
                folders.write_manifest(manifest, FORMAT, plan | {"options": {_PYTHON: digests}})
            stored = folders.read_manifest(manifest, FORMAT, _is_sound)
            for name in fixed:
                if stored[name] != plan[name]:
                    raise ValueError(
                        f"{manifest} holds a different search: its {name} is {str(stored[name])[:300]}"
                    )
            if not space.covers(stored["space"]):
                raise ValueError(
                    f"{manifest} holds a different search: its space is {str(stored['space'])[:300]}. "
                    "A range may only be widened, and options added at a choice's end"
                )
            if (known := stored["options"].get(_PYTHON)) is None:
                self._amended = stored | {"options": stored["options"] | {_PYTHON: digests}}
            elif changed := [name for name, each in digests.items() if not _begins_with(each, known, name)]:
                raise ValueError(
                    f"{manifest} holds a different search: the options of {changed} have changed"
                )
            self._objectives = len(signs_of(stored["maximize"]))
            return stored, list({each.number: each for each in self.news(space)}.values())

    def news(self, space: SearchSpace) -> list[Outcome]:
        """The trials that have been added since it last looked."""
        path = self._folder / TRIALS
        if not path.exists() or path.stat().st_size == self._size:
            return []
        with path.open("rb") as file:
            file.seek(self._size)
            text = file.read()
        where = "line {} of {}" if self._size == 0 else "a line of {1}"
        self._size += len(text)
        found = []
        for position, line in enumerate(text.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            try:
                outcome = _outcome(folders.parsed(line), space, self._objectives)
            except ValueError:
                outcome = None
            if outcome:
                found.append(outcome)
            elif line.strip():
                log.warning("qtorch: %s is damaged, so that trial is run again", where.format(position, path))
        self.lines.update(each.number for each in found)
        return found

    def widen(self, stored: dict[str, Any], space: SearchSpace) -> None:
        """At once, since the jobs that join must find it so."""
        described = space.describe()
        if described == stored["space"]:
            return
        with self.claimed():
            self._require_alone(", so its space cannot be widened now")
            digests = space.digests()
            has_new_options = any(described[name] != stored["space"][name] for name in digests)
            options = ({} if has_new_options else stored["options"]) | {_PYTHON: digests}
            wider = {"space": {name: described[name] for name in stored["space"]}, "options": options}
            folders.write_manifest(self.manifest, FORMAT, stored | wider)
        stored |= wider
        self._amended = self._amended and self._amended | wider

    def amend(self, stored: dict[str, Any], **fields: object) -> None:
        """The manifest changes when the next trial is added."""
        self._amended = (self._amended or stored) | fields

    def append(self, outcomes: list[Outcome]) -> None:
        path = self._folder / TRIALS
        with self.claimed(), folders.writing(path), path.open("a+b") as file:
            if file.seek(0, os.SEEK_END) != self._size:
                raise ValueError(f"another search has written to {self._folder}")
            if self._amended:
                folders.write_manifest(self.manifest, FORMAT, self._amended)
                self._amended = {}
            file.seek(max(0, self._size - 1))
            torn = file.read(1) not in (b"", b"\n")
            try:
                file.write(b"\n" * torn + b"".join(map(_line, outcomes)))
                file.flush()
                os.fsync(file.fileno())
                self.lines.update(each.number for each in outcomes)
            finally:
                self._size = path.stat().st_size
