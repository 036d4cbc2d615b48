"""The unfinished trials of a search's folder, and which job runs each. docs/formats.md describes the file.

A *job* is one call of `tune`. It holds a lock file for as long as it lasts, and the system frees that
however its process ends. So a claim whose lock is free is that of a job that died.
"""

import json
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from .. import folders
from .trials import Code

FILE = "running.json"
_FIELDS = {"number": range(2**62), "code": dict, "lines": range(2**62), "deaths": range(2**62), "job": str}
_JOB = ".job-"  # and its name, for its lock file


@dataclass
class Claim:
    number: int
    code: Code
    lines: int  # that the journal had for this number, as after a failure. One more ends the claim
    deaths: int = 0  # of jobs, while they ran it
    job: str = ""  # if one is running it


def living_jobs(folder: Path) -> set[str]:
    """Their names. The lock files of the dead are removed, so the folder must be held."""
    found = set()
    for path in folder.glob(f"{_JOB}*"):
        try:
            with filelock.FileLock(path, timeout=0):
                pass
            path.unlink(missing_ok=True)
        except filelock.Timeout:
            found.add(path.name.removeprefix(_JOB))
    return found


class Claims:
    """As one job sees them. Each method needs the folder to be held."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._text = b"[]"
        self.job = uuid.uuid4().hex
        self.by_number: dict[int, Claim] = {}
        self._lock = filelock.FileLock(folder / f"{_JOB}{self.job}", timeout=0)
        self._lock.acquire()

    def read(self) -> None:
        """A damaged file counts as empty, and its trials are then proposed anew."""
        self._text = b"[]"
        self.by_number = {}
        with suppress(FileNotFoundError, ValueError, TypeError):
            self._text = (self._folder / FILE).read_bytes()
            entries = (each for each in folders.parsed(self._text) if folders.has(each, _FIELDS))
            self.by_number = {
                each["number"]: Claim(**{name: each[name] for name in _FIELDS}) for each in entries
            }
        foreign = [each for each in self.by_number.values() if each.job not in ("", self.job)]
        living = living_jobs(self._folder) if foreign else set()
        for claim in foreign:
            if claim.job not in living:
                claim.deaths += 1
                claim.job = ""

    def write(self) -> None:
        text = json.dumps([vars(each) for _, each in sorted(self.by_number.items())]).encode()
        if text == self._text:
            return
        if self.by_number:
            folders.write_whole(self._folder / FILE, lambda file: file.write(text), synced=False)
        else:
            (self._folder / FILE).unlink(missing_ok=True)
        self._text = text

    def leave(self) -> None:
        self._lock.release()
        with suppress(OSError):
            Path(self._lock.lock_file).unlink()
