"""Which trials a search has finished, and which are waiting for their results."""

from collections.abc import Iterable, Iterator

from .space import SearchSpace
from .trials import Code, Outcome


class Roster:
    """Trials are numbered from 0, and no two are equal."""

    def __init__(self, space: SearchSpace, limit: int, stored: Iterable[Outcome]) -> None:
        self._space = space
        self.limit = limit
        self._unused = 0
        self.outcomes = {each.number: each for each in stored}
        self.waiting = dict[int, Code]()
        self.elsewhere = set[int]()  # of those, the ones that other jobs are running
        self._keys = {space.key(each.code) for each in self.outcomes.values()}

    def __contains__(self, code: Code) -> bool:
        return self._space.key(code) in self._keys

    @property
    def here(self) -> list[int]:
        """The waiting trials that no other job is running."""
        return [each for each in self.waiting if each not in self.elsewhere]

    def put(self, number: int, code: Code) -> None:
        """As waiting, even if it has failed before."""
        self.outcomes.pop(number, None)
        self.waiting[number] = code
        self._keys.add(self._space.key(code))

    def finish(self, outcome: Outcome) -> None:
        self.waiting.pop(outcome.number, None)
        self.outcomes[outcome.number] = outcome
        self._keys.add(self._space.key(outcome.code))

    def free(self) -> Iterator[int]:
        """The numbers that the budget has left, in order."""
        while self._unused in self.outcomes or self._unused in self.waiting:
            self._unused += 1
        numbers = range(self._unused, self.limit)
        return (each for each in numbers if each not in self.outcomes and each not in self.waiting)

    def enter(self, codes: Iterable[Code]) -> bool:
        """Whether any was new, and found room."""
        before = len(self.waiting)
        numbers = self.free()
        for code in codes:
            if code not in self and (number := next(numbers, None)) is not None:
                self.put(number, code)
        return len(self.waiting) > before

    def failures(self) -> list[Outcome]:
        return [each for each in self.outcomes.values() if each.value is None]
