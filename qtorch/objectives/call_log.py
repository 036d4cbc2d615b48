"""A file with a line for each finished call of a function of one point. docs/formats.md describes it."""

import json
import logging
import os
import time
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from .. import folders
from .base import Floats

Value = float | Floats
_SYNC_SECONDS = 1.0  # between syncs, at least. A line outlives the process at once, and the machine after one

log = logging.getLogger("qtorch")


def _written(value: Value) -> object:
    """JSON has no NaN and no infinity, so those are text."""
    numbers = [each if np.isfinite(each) else str(each) for each in np.ravel(value).tolist()]
    return numbers if np.ndim(value) else numbers[0]


class CallLog:
    """The lines before `start` are part of a stored state. Each later one answers one call."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unused: dict[tuple[int, bytes], deque[tuple[int, Value]]] = defaultdict(deque)
        self._synced = -np.inf
        self._ending = b""  # for a line that a crash has cut short

    @property
    def size(self) -> int:
        return self._path.stat().st_size if self._path.exists() else 0

    @property
    def start(self) -> int:
        """Where the first line begins that has answered no call yet."""
        return min((each[0][0] for each in self._unused.values() if each), default=self.size)

    def read_from(self, position: int) -> None:
        self._unused.clear()
        if not self.size:
            return
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            self._ending = b"" if file.read(1) == b"\n" else b"\n"
            file.seek(position)
            for line in file:
                try:
                    entry = folders.parsed(line.removeprefix(b"\xef\xbb\xbf"))
                    key = entry["run"], np.array(entry["x"], float).tobytes()
                    value = np.array(entry["value"], float)
                    self._unused[key].append((position, value if value.ndim else value.item()))
                except (ValueError, LookupError, TypeError, OverflowError):
                    if line.strip():
                        log.warning("qtorch: a line of %s is damaged, so that call is made again", self._path)
                position += len(line)

    def recall(self, run: int, point: Floats) -> Value | None:
        lines = self._unused.get((run, point.tobytes()))
        return lines.popleft()[1] if lines else None

    def add(self, run: int, point: Floats, value: Value) -> None:
        line = json.dumps({"run": run, "x": point.tolist(), "value": _written(value)}).encode()
        with folders.writing(self._path), self._path.open("ab") as file:
            file.write(self._ending + line + b"\n")
            self._ending = b""
            if time.monotonic() - self._synced >= _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()
