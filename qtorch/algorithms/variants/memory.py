"""What a variant's run remembers from one generation to the next: numbers, and lists of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qtorch_kernels.variants.formulas import Node

from ...tracing.symbols import UntraceableError
from .values import Number, Trace, described

MOST_ENTRIES = 4096  # of one list. `start` is written out, with a line for each


class Place(NamedTuple):
    start: int
    length: int
    is_list: bool

    @property
    def code(self) -> str:
        return f"section(state.memory, {self.start}, {self.length})"


def entries_of(value: Any) -> list[Any] | None:
    """None if it is no list."""
    is_list = isinstance(value, list | tuple | Table) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if is_list and not 0 < len(value) <= MOST_ENTRIES:
        raise UntraceableError(f"a list in the run must have 1 to {MOST_ENTRIES} entries, not {len(value)}")
    return list(value) if is_list else None


class Table:
    """A list in the run. Its writes are kept apart, and made when the method has ended."""

    def __init__(self, trace: Trace, name: str, place: Place, may_change: bool) -> None:
        self._trace = trace
        self._name = name
        self._place = place
        self._may_change = may_change
        self.writes: list[tuple[Number, Number]] = []  # each one's index and value

    def __len__(self) -> int:
        return self._place.length

    def __iter__(self) -> Iterator[Number]:
        return (self[k] for k in range(len(self)))

    def _index(self, key: object) -> Number:
        """One that is worked out is rounded down, and held within the list."""
        index = self._trace.of(key)
        self._trace.single(index, f"an index of run.{self._name}")
        if index.known is None:
            return np.floor(np.clip(index, 0, len(self) - 1))
        if not -len(self) <= index.known < len(self) or index.known % 1:
            raise IndexError(f"run.{self._name} has {len(self)} entries, and no entry {key}")
        return self._trace.of(index.known % len(self))

    def __getitem__(self, key: object) -> Number:
        index = self._index(key)
        if index.known is None:
            found = self._trace.number(f"pieces.recall({self._place.code}, {{}})", index.node)
        else:
            found = self._trace.number(f"state.memory[{self._place.start + int(index.known)}]")
        for written, value in self.writes:
            if written.node is index.node:
                found = value
            elif None in (written.known, index.known):
                found = np.where(written == index, value, found)  # type: ignore[assignment]
        return found

    def __setitem__(self, key: object, value: object) -> None:
        """NaN leaves the entry as it is."""
        if not self._may_change:
            raise UntraceableError(f"only start and adapt may change run.{self._name}")
        number = Number(self._trace, self._trace.single(value, f"run.{self._name}"))
        self.writes.append((self._index(key), np.where(number == number, number, self[key])))  # type: ignore[arg-type]

    def assign(self, value: object) -> None:
        entries = entries_of(value)
        if (entries is not None) != self._place.is_list or len(entries or [value]) != len(self):
            kind = f"a list of {len(self)}" if self._place.is_list else "a number"
            raise UntraceableError(
                f"start made run.{self._name} {kind}, so it cannot become {described(value)}"
            )
        for k, entry in enumerate(entries or [value]):
            self[k] = entry

    def outcome(self) -> dict[tuple[Any, ...], Node]:
        return {
            (self._name, number, part): each.node
            for number, write in enumerate(self.writes)
            for part, each in zip(("index", "value"), write, strict=True)
        }
