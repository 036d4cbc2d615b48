"""A tuner that shares its folder with other jobs, and so also with those that came before it and died.

It holds the folder only for a *turn*: it reads what the others have done, acts, and writes its claims.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .claims import Claim, Claims, living_jobs
from .journal import Journal
from .trials import Outcome, Trial
from .tuner import Tuner

# A first death may be the machine's doing, or another trial's. So the trial runs once more, alone.
_FATAL_DEATHS = 2


class DeathError(RuntimeError):
    def __init__(self) -> None:
        super().__init__("the process was ended twice while it ran this trial, as when memory runs out")


class SharedTuner(Tuner):
    _journal: Journal

    def __init__(
        self, space: Mapping[str, Any], *, checkpoint: str | os.PathLike[str], **options: Any
    ) -> None:
        self._opened = Journal(checkpoint)
        self._claims: Claims | None = None
        with self._opened.turn():
            self.has_company = bool(living_jobs(self._folder))
            try:
                super().__init__(space, checkpoint=checkpoint, **options)
                self._publish()
            except BaseException:
                if self._claims:
                    self._claims.leave()
                raise

    @property
    def _folder(self) -> Path:
        return self._opened.manifest.parent

    def _journal_in(self, checkpoint: str | os.PathLike[str]) -> Journal:
        return self._opened

    def _catch_up(self) -> None:
        claims = self._claims = self._claims or Claims(self._folder)
        roster = self._roster
        for outcome in self._journal.news(self._space):
            roster.finish(outcome)
            if self._halving:
                self._halving.add(outcome.curve)
        claims.read()
        for number, claim in list(claims.by_number.items()):
            if self._journal.lines[number] > claim.lines or not self._space.holds(claim.code):
                del claims.by_number[number]
            elif number < roster.limit:
                roster.put(number, claim.code)
        roster.elsewhere = {k for k, each in claims.by_number.items() if each.job not in ("", claims.job)}
        self._asked = {k: self._asked[k] for k in self._asked.keys() & roster.here}

    def _publish(self) -> None:
        assert self._claims is not None
        lines = self._journal.lines
        known = {k: each for k, each in self._claims.by_number.items() if lines[k] <= each.lines}
        self._claims.by_number = {
            k: Claim(k, code, lines[k]) for k, code in self._roster.waiting.items()
        } | known
        self._claims.write()

    @contextmanager
    def _turn(self) -> Iterator[Claims]:
        assert self._claims is not None
        if self._journal.held:
            yield self._claims
            return
        with self._journal.turn():
            self._catch_up()
            try:
                yield self._claims
            finally:
                self._publish()

    @property
    def done(self) -> bool:
        """Not while others run trials, which they may leave unfinished."""
        with self._turn():
            return super().done

    def ask(self, count: int | None = None) -> list[Trial]:
        """None, if other jobs have all that can be run now."""
        with self._turn():
            if count is None and not (self._late or self._roster.here or self._fill(None)):
                return []
            return super().ask(count)

    def _begin(self, numbers: list[int]) -> list[int]:
        with self._turn() as claims:
            self._publish()
            here = set(self._roster.here)
            free = [each for each in numbers if each in here]
            for number in free:
                if self._deaths(number) >= _FATAL_DEATHS:
                    self.tell(Trial(number, {}), DeathError())
                else:
                    claims.by_number[number].job = claims.job
            return [each for each in free if each in self._roster.waiting]

    def _release(self, numbers: list[int]) -> None:
        with self._turn() as claims:
            for number in claims.by_number.keys() & numbers:
                if claims.by_number[number].job == claims.job:
                    claims.by_number[number].job = ""

    def _deaths(self, number: int) -> int:
        assert self._claims is not None
        return claim.deaths if (claim := self._claims.by_number.get(number)) else 0

    def _record(self, results: dict[int, Outcome]) -> None:
        with self._turn():
            super()._record({k: each for k, each in results.items() if k in self._roster.waiting})

    def leave(self) -> None:
        """In good order, as after Ctrl-C, so that its trials have seen no death."""
        assert self._claims is not None
        try:
            self._release(list(self._roster.waiting))
        finally:
            self._claims.leave()
