"""Remembers which trials were running when the process died, so that none can block every resume."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .trials import Code

FILE = "running.json"
# A first death may be the machine's doing, or another trial's. So the trial runs once more, alone.
_FATAL_DEATHS = 2


class DeathError(RuntimeError):
    def __init__(self) -> None:
        super().__init__("the process was ended twice while it ran this trial, as when memory runs out")


def _key(code: Code) -> str:
    return json.dumps(code, sort_keys=True)


class Casualties:
    """The file counts the deaths that each trial would have seen if the process died now.

    With no folder nothing is kept.
    """

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / FILE
        self._deaths: Counter[str] = Counter()
        self._running: set[str] = set()
        with suppress(
            OSError, ValueError, TypeError, AttributeError, RecursionError
        ):  # a damaged one is as none
            stored = json.loads(self._path.read_bytes()) if self._path else {}
            self._deaths = Counter({key: int(count) for key, count in stored.items()})

    def is_suspect(self, code: Code) -> bool:
        return self._deaths[_key(code)] > 0

    def is_lethal(self, code: Code) -> bool:
        return self._deaths[_key(code)] >= _FATAL_DEATHS

    def _write(self) -> None:
        """With no sync, which would outlast the machine but not matter to the process."""
        if self._path is None:
            return
        counts = self._deaths + Counter(self._running)
        if not counts:
            self._path.unlink(missing_ok=True)
            return
        # A trial on another thread may end the process at any moment, so the file is never half written.
        draft = self._path.with_suffix(".new")
        draft.write_text(json.dumps(counts), "ascii")
        try:
            draft.replace(self._path)
        except PermissionError:  # on Windows, while another program has it open
            self._path.write_bytes(draft.read_bytes())
            draft.unlink()

    def start(self, codes: Iterable[Code]) -> None:
        self._running.update(map(_key, codes))
        self._write()

    def end(self, codes: Iterable[Code]) -> None:
        """They have results, or the process has lived through their failure."""
        for key in map(_key, codes):
            self._running.discard(key)
            del self._deaths[key]
        self._write()

    def leave(self) -> None:
        """The search stops in good order, as after Ctrl-C."""
        self._running.clear()
        self._write()
