"""A search's checkpoint folder: a manifest, and a line for each trial. docs/formats.md describes it."""

import json
import logging
import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from .. import folders
from .space import Space

VERSION, MANIFEST, TRIALS = 1, "search.json", "trials.jsonl"
_PLAN = {"seed": int, "opening": int, "budget": int, "maximize": bool, "algorithm": dict, "space": dict}
_LINE = {"number": int, "code": dict, "value": int | float | None, "reason": str, "seconds": int | float}

log = logging.getLogger("qtorch")


class Journal:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._size, self.held = Path(folder).expanduser().absolute(), 0, False

    def claimed(self) -> AbstractContextManager[None]:
        return nullcontext() if self.held else folders.claimed(self._folder / MANIFEST, "search", "search")

    def open(
        self, plan: dict[str, Any], fixed: list[str], space: Space
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The stored plan, which must agree with this one in `fixed`, and the finished trials."""
        manifest, trials = self._folder / MANIFEST, self._folder / TRIALS
        with self.claimed():
            if not manifest.exists():
                folders.write_manifest(manifest, "search", VERSION, plan)
            stored = folders.read_manifest(
                manifest, "search", VERSION, lambda found: folders.has(found, _PLAN)
            )
            for name in fixed:
                if stored[name] != plan[name]:
                    raise ValueError(
                        f"{self._folder} holds a different search: its {name} is {str(stored[name])[:300]}"
                    )
            text = trials.read_bytes() if trials.exists() else b""
        self._size, found = len(text), []
        for position, line in enumerate(text.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            try:
                entry = json.loads(line)
            except ValueError:
                entry = None
            if folders.has(entry, _LINE) and entry["number"] >= 0 and space.holds(entry["code"]):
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
