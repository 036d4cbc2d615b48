"""A search's checkpoint folder: a manifest, and a line for each trial. docs/formats.md describes it."""

import json
import logging
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from .. import algorithms, folders
from ..versions import Format
from .space import SearchSpace

FORMAT, MANIFEST, TRIALS = Format("search"), "search.json", "trials.jsonl"
_COUNT = range(1, 2**62 + 1)
_PLAN = {
    "seed": range(2**63),
    "opening": _COUNT,
    "budget": _COUNT,
    "maximize": bool,
    "algorithm": dict,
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
    if not (folders.has(plan, _PLAN) and algorithms.is_restorable(plan["algorithm"])):
        return False
    return bool(plan["opening"] <= plan["budget"] + 3 * plan["algorithm"]["settings"]["population"])


def _is_trial(entry: Any, space: SearchSpace) -> bool:
    return (
        folders.has(entry, _LINE)
        and space.holds(entry["code"])
        and all(abs(entry[name] or 0) <= sys.float_info.max for name in ("value", "seconds"))
    )


class Journal:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._size, self.held = Path(folder).expanduser().absolute(), 0, False
        self.manifest = self._folder / MANIFEST

    def claimed(self) -> AbstractContextManager[None]:
        return nullcontext() if self.held else folders.claimed(self._folder / MANIFEST, "search", "search")

    def open(
        self, plan: dict[str, Any], fixed: list[str], space: SearchSpace
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The stored plan, which must agree with this one in `fixed`, and the finished trials."""
        manifest, trials = self.manifest, self._folder / TRIALS
        with self.claimed():
            if not manifest.exists():
                folders.write_manifest(manifest, FORMAT, plan)
            stored = folders.read_manifest(manifest, FORMAT, _is_sound)
            for name in fixed:
                if stored[name] != plan[name]:
                    raise ValueError(
                        f"{manifest} holds a different search: its {name} is {str(stored[name])[:300]}"
                    )
            text = trials.read_bytes() if trials.exists() else b""
        self._size, found = len(text), []
        for position, line in enumerate(text.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            try:
                entry = folders.parsed(line)
            except ValueError:
                entry = None
            if _is_trial(entry, space):
                found.append(entry)
            elif line.strip():
                log.warning("qtorch: line %d of %s is damaged, so that trial is run again", position, trials)
        return stored, found

    def append(self, entries: list[dict[str, Any]]) -> None:
        path = self._folder / TRIALS
        with self.claimed(), folders.writing(path), path.open("a+b") as file:
            if file.seek(0, os.SEEK_END) != self._size:
                raise ValueError(f"another search has written to {self._folder}")
            file.seek(max(0, self._size - 1))
            torn = file.read(1) not in (b"", b"\n")
            try:
                file.write(b"\n" * torn + b"".join(json.dumps(entry).encode() + b"\n" for entry in entries))
                file.flush()
                os.fsync(file.fileno())
            finally:
                self._size = path.stat().st_size
