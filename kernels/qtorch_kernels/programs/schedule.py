"""Fuses statements into loops, and gives memory to the results that are read outside their own.

A statement's *level* is one more than that of any statement which it must wait for. It need not wait for one
whose result k is its own entry k: if both have the same level, they share a loop.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .program import Ids, Kind, Program
from .repeats import Section, sections_of


class Way(Enum):
    """How a statement gets an operand."""

    GIVEN = "from an input or the constants"
    VARIABLE = "from a variable that its maker has just set"
    CARRIED = "from a single number of the round before"
    MEMORY = "from the scratch memory"


class Read(NamedTuple):
    way: Way
    ids: Ids  # (rounds, entries)
    maker: int = -1  # the number of the statement, if there is only one
    first: "Read | None" = None  # of one that is carried, for the first round


Loop = list[int]  # the numbers of its statements


class Schedule:
    """Statements are numbered through all sections.

    Attributes:
        loops: Those of each section, in order.
        reads: Each statement's, for each operand.
        addresses: Of each result that is kept in memory, by its id.
        rows: The length of that memory.
    """

    def __init__(self, program: Program) -> None:
        self._first_result = program.first_result
        self.sections = sections_of(program)
        self.statements = [each for section in self.sections for each in section]
        self._section = np.repeat(np.arange(len(self.sections)), list(map(len, self.sections)))
        self._maker = np.full(program.size, -1)
        self._round = np.zeros(program.size, int)
        for number, statement in enumerate(self.statements):
            self._maker[statement.ids] = number
            self._round[statement.ids] = np.arange(len(statement.ids))[:, None]

        self._loop = list(range(len(self.statements)))  # for each, another in its loop, as in union-find
        starts = np.cumsum([0, *map(len, self.sections)]).tolist()
        self.loops = [self._fused(*each) for each in zip(starts, self.sections, strict=False)]

        self._rounds_kept = np.zeros(len(self.statements), int)
        self.reads = [
            [self._read(number, ids) for ids in statement.operands]
            for number, statement in enumerate(self.statements)
        ]
        self.addresses = np.full(program.size, -1)
        self.rows = 0
        self._allot()

    # Loops.

    def _in_step(self, ids: Ids) -> int | None:
        """The statement whose results these are, entry for entry."""
        maker = int(self._maker[ids[0, 0]]) if ids[0, 0] >= self._first_result else None
        if maker is None or self.statements[maker].kind is Kind.FOLD:
            return None
        return maker if np.array_equal(self.statements[maker].ids, ids) else None

    def _waits(self, number: int) -> dict[int, int]:
        """The statements that it reads in the same round, with the levels that it must be after them."""
        waits: dict[int, int] = {}
        for ids in self.statements[number].operands:
            if ids[0, 0] < self._first_result:
                continue
            if (maker := self._in_step(ids)) is not None:
                if self._section[maker] == self._section[number]:
                    waits.setdefault(maker, 0)
                continue
            makers = self._maker[ids[self._round[ids] == np.arange(len(ids))[:, None]]]
            waits |= dict.fromkeys(
                np.unique(makers[self._section[makers] == self._section[number]]).tolist(), 1
            )
        return waits

    def _leader(self, number: int) -> int:
        while self._loop[number] != number:
            self._loop[number] = self._loop[self._loop[number]]
            number = self._loop[number]
        return number

    def _fused(self, start: int, section: Section) -> list[Loop]:
        waits = {number: self._waits(number) for number in range(start, start + len(section))}
        levels: dict[int, int] = {}
        for number, makers in waits.items():
            levels[number] = max((levels[maker] + gap for maker, gap in makers.items()), default=0)

        # A statement that could run early moves into the loop of its first reader, which saves a store.
        latest: dict[int, int] = {}
        shared_levels: dict[int, set[int]] = {}
        for number, makers in reversed(waits.items()):
            if latest.get(number) in shared_levels.get(number, ()):
                levels[number] = latest[number]
            for maker, gap in makers.items():
                latest[maker] = min(latest.get(maker, levels[number]), levels[number] - gap)
                if not gap:
                    shared_levels.setdefault(maker, set()).add(levels[number])

        for number, makers in waits.items():
            for maker in makers:
                if levels[maker] == levels[number]:
                    self._loop[self._leader(number)] = self._leader(maker)
        loops: dict[int, Loop] = {}
        for number in sorted(waits, key=levels.__getitem__):
            loops.setdefault(self._leader(number), []).append(number)
        return list(loops.values())

    # Memory.

    def _single(self, ids: Ids) -> int | None:
        """The statement that makes the first of these, if it has one result in a round."""
        maker = int(self._maker[ids[0, 0]])
        return maker if self.statements[maker].ids.shape[1] == 1 else None

    def _read(self, reader: int, ids: Ids, before_its_rounds: bool = False) -> Read:
        if ids[0, 0] < self._first_result:
            return Read(Way.GIVEN, ids)
        section = -1 if before_its_rounds else self._section[reader]
        if (maker := self._in_step(ids)) is not None and self._leader(maker) == self._leader(reader):
            return Read(Way.VARIABLE, ids, maker)
        if (maker := self._single(ids)) is not None:
            made = self.statements[maker].ids
            if (len(made) == 1 or self._section[maker] == section) and (ids == made).all():
                return Read(Way.VARIABLE, ids, maker)
        if len(ids) > 1 and (maker := self._single(ids[1:])) is not None and self._section[maker] == section:
            starts_outside = (ids[0] == ids[0, 0]).all() and self._section[self._maker[ids[0, 0]]] != section
            if starts_outside and (ids[1:] == self.statements[maker].ids[:-1]).all():
                return Read(Way.CARRIED, ids, maker, self._read(reader, ids[:1, :1], before_its_rounds=True))

        # A result must last from its own round to its reader's, or to the end of its section.
        makers = self._maker[ids]
        all_rounds = np.array([len(each[0].ids) for each in self.sections])[self._section[makers]]
        read_in = np.where(self._section[makers] == section, np.arange(len(ids))[:, None], all_rounds - 1)
        np.maximum.at(self._rounds_kept, makers, read_in - self._round[ids] + 1)
        return Read(Way.MEMORY, ids)

    def _allot(self) -> None:
        """Rounds take turns in as many places as must last. A fold of many results works in its memory."""
        for statement, rounds_kept in zip(self.statements, self._rounds_kept.tolist(), strict=True):
            rounds, size = statement.ids.shape
            if kept := max(rounds_kept, statement.kind is Kind.FOLD and size > 1):
                kept = rounds if 2 * kept > rounds else kept  # which needs no table of addresses
                turns = np.arange(rounds)[:, None] % kept
                self.addresses[statement.ids] = self.rows + turns * size + np.arange(size)
                self.rows += kept * size
