"""Writes a program out in the lane language. The text holds nothing of the user's.

Its lines take `data`, a table, and `scratch`, rows of each lane's own, from the code around them. Statement
n leaves its result in `vn`. The counter `k0` counts a section's rounds, and the others a loop's entries.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .. import lanes
from ..mathematics import OPERATIONS
from ..records import USERS
from ..sources import execute
from .indexing import Formula, formula_for, nest_for
from .program import NEUTRAL, Ids, Kind, Program, TooLargeError
from .pruning import pruned
from .repeats import Statement, weight
from .schedule import Loop, Read, Schedule, Way

_MOST_WEIGHT = 12_000  # about a quarter of a minute to compile


class Listing(NamedTuple):
    lines: list[str]
    data: Ids  # the constants that it reads from its table, in order
    rows: int  # of scratch memory
    effort: int  # operations for each point


def _indented(lines: list[str]) -> list[str]:
    return [f"    {each}" for each in lines]


def _repeated(counter: str, count: int, body: list[str]) -> list[str]:
    """`afresh` hides the count, since a short loop of a known one would be written out."""
    return [f"for {counter} in upto(afresh({count})):", *_indented(body)] if count > 1 else body


class _Nest:
    """One loop's lines. Those at depth d know the counters up to `kd`, and stand around the deeper loops."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape  # the rounds, and then the count of each loop
        self.before: list[list[str]] = [[] for _ in shape]
        self.after: list[list[str]] = [[] for _ in shape]
        self.variables: dict[str, str] = {}  # by the code that they hold the value of

    def formula(self, positions: Ids) -> Formula:
        return formula_for(positions.reshape(self.shape))

    def lines(self) -> list[str]:
        body: list[str] = []
        for depth in reversed(range(len(self.shape))):
            body = [*self.before[depth], *body, *self.after[depth]]
            body = _repeated(f"k{depth}", self.shape[depth], body) if depth else body
        return body


def _depth(formula: Formula) -> int:
    return max(formula.axes, default=0)


class _Writer:
    def __init__(self, program: Program, wide: bool) -> None:
        self.schedule = Schedule(program)
        self.data: list[Ids] = []
        self._program = program
        self._wide = wide
        self._size = 0  # of the data
        self._starts: dict[bytes, int] = {}  # in the data, of lists of constants
        self._tables: dict[bytes, Ids] = {}  # the constants that hold a table of positions
        self._variables = 0

    # Reading.

    def _in_data(self, ids: Ids) -> int:
        if ids.tobytes() not in self._starts:
            self._starts[ids.tobytes()] = self._size
            self.data.append(ids.ravel())
            self._size += ids.size
        return self._starts[ids.tobytes()]

    def _datum(self, position: str) -> str:
        if self._wide:
            return f"(cast(data[{position}], like) + cast(remainders[{position}], like))"
        return f"data[{position}]"

    def _hoisted(self, nest: _Nest, depth: int, code: str) -> str:
        """A variable that is set to it once, as far out as can be."""
        if code not in nest.variables:
            self._variables += 1
            nest.variables[code] = f"t{self._variables}"
            nest.before[depth].append(f"{nest.variables[code]} = {code}")
        return nest.variables[code]

    def _position(self, nest: _Nest, formula: Formula) -> str:
        parts = [str(formula.start)]
        for axes, stride, table in formula.terms:
            factor = f"k{axes[0]}"
            if table is not None:
                if table.tobytes() not in self._tables:
                    self._tables[table.tobytes()] = self._program.constants.data(table)
                start = self._in_data(self._tables[table.tobytes()])
                offsets = (f"{math.prod(table.shape[k + 1 :])} * k{axis}" for k, axis in enumerate(axes))
                entry = f"uniform(cast(data[{start} + {' + '.join(offsets)}], int32))"
                factor = self._hoisted(nest, axes[-1], entry)
            parts.append(f"{stride} * {factor}")
        return " + ".join(parts)

    def _constants(self, nest: _Nest, ids: Ids) -> Formula:
        """Where they are in the data. Unless they are a strided view, they are laid out as they are read."""
        distinct, positions = np.unique(~ids, return_inverse=True)
        formula = nest.formula(positions)
        if formula.is_strided:
            return formula._replace(start=formula.start + self._in_data(~distinct))
        varying = tuple(slice(None if axis in formula.axes else 1) for axis in range(len(nest.shape)))
        laid_out = ids.reshape(nest.shape)[varying]
        positions = self._in_data(laid_out) + np.arange(laid_out.size).reshape(laid_out.shape)
        return nest.formula(np.broadcast_to(positions, nest.shape))

    def _operand(self, nest: _Nest, read: Read) -> str:
        first = int(read.ids[0, 0])
        literals = self._program.constants.literals
        if read.way is Way.VARIABLE:
            return f"v{read.maker}"
        if read.way is Way.CARRIED:
            return f"carried{first}_{read.maker}"
        if first in literals and (read.ids == first).all():
            return f"cast({literals[first]!r}, like)"
        if first < 0:
            formula = self._constants(nest, read.ids)
            code = self._datum(self._position(nest, formula))
        elif read.way is Way.MEMORY:
            formula = nest.formula(self.schedule.addresses[read.ids])
            code = f"memory[{self._position(nest, formula)}]"
        else:
            source = next(step for step in self._program.steps if first < step.start + step.size)
            formula = nest.formula(read.ids - source.start)
            code = f"cast({source.name.format(self._position(nest, formula))}, like)"
        return self._hoisted(nest, _depth(formula), code)

    # Statements.

    def _fold(self, nest: _Nest, number: int, statement: Statement, entry: str) -> None:
        """A result is in a variable for as long as the entries are its own."""
        total = f"v{number}"
        neutral = f"cast({NEUTRAL[statement.name]}, like)"
        addresses = self.schedule.addresses[statement.ids]
        formula = nest.formula(np.take_along_axis(addresses, statement.places, 1))
        depth = _depth(formula)
        place = f"memory[{self._position(nest, formula)}]"
        size = addresses.shape[1]
        revisited = math.prod(nest.shape[1 : depth + 1]) > size
        if revisited:
            first = self._position(nest, formula_for(addresses[:, 0]))
            nest.before[0] += _repeated("k", size, [f"memory[{first} + k] = {neutral}"])
        nest.before[depth].append(f"{total} = {place if revisited else neutral}")
        nest.before[-1].append(f"{total} = {statement.name}({total}, {entry})")
        if addresses[0, 0] >= 0:
            nest.after[depth].append(f"{place} = {total}")

    def _statement(self, nest: _Nest, number: int) -> None:
        statement = self.schedule.statements[number]
        operands = [self._operand(nest, read) for read in self.schedule.reads[number]]
        body = nest.before[-1]
        if statement.kind is Kind.FOLD:
            self._fold(nest, number, statement, operands[0])
            return
        if statement.kind is Kind.WRITE:
            place = statement.name.format(self._position(nest, nest.formula(statement.places)))
            body.append(f"{place} = cast({operands[0]}, data)")
            return
        if statement.kind is Kind.LOOKUP:
            table = statement.places[0]
            position = f"cast(clip({operands[0]}, 0.0, {len(table) - 1.0}), int32) + {self._in_data(table)}"
            body.append(f"v{number} = {self._datum(position)}")
        else:
            body.append(f"v{number} = {statement.name}({', '.join(operands)})")
        addresses = self.schedule.addresses[statement.ids]
        if addresses[0, 0] >= 0:
            place = self._position(nest, nest.formula(addresses))
            body.append(f"memory[{place}] = v{number}")

    def _loop(self, loop: Loop) -> list[str]:
        schedule = self.schedule
        statements = [schedule.statements[number] for number in loop]
        rounds, length = statements[0].operands[0].shape
        reads = [read for number in loop for read in schedule.reads[number]]
        lists = [
            *(each.places[0] for each in statements if each.kind in (Kind.FOLD, Kind.WRITE)),
            *(schedule.addresses[read.ids[-1]] for read in reads if read.way is Way.MEMORY),
            *(read.ids[-1] for read in reads if read.way is Way.GIVEN),
        ]
        nest = _Nest((rounds, *nest_for(length, lists)))
        for number in loop:
            self._statement(nest, number)
        return nest.lines()

    def section(self, loops: list[Loop]) -> list[str]:
        reads = (read for loop in loops for number in loop for read in self.schedule.reads[number])
        opening = _Nest((1,))
        handing_on = {}
        for read in reads:
            if read.first is not None:
                variable = self._operand(opening, read)
                start = self._operand(opening, read.first)
                opening.before[0].append(f"{variable} = {start}")
                handing_on[variable] = f"{variable} = v{read.maker}"
        body = [line for loop in loops for line in self._loop(loop)]
        rounds = len(self.schedule.statements[loops[0][0]].ids)
        return [*opening.lines(), *_repeated("k0", rounds, [*body, *handing_on.values()])]


def listing_of(program: Program, wide: bool = False) -> Listing:
    """If `wide`, it works in float64 though its table is float32.

    The table then has twice the length: each constant rounded, and after them what the rounding left out.
    """
    program = pruned(program)
    writer = _Writer(program, wide)
    if sum(map(weight, writer.schedule.statements)) > _MOST_WEIGHT:
        raise TooLargeError("it has too many different operations to compile in a reasonable time")
    body = [line for loops in writer.schedule.loops for line in writer.section(loops)]
    data = np.concatenate([np.zeros(0, np.int64), *writer.data])
    rows = writer.schedule.rows * (2 if wide else 1)
    opening = [
        f"like = cast(0.0, {'float64' if wide else 'data'})",
        f"memory = own_column(section(scratch, 0, {rows}), tile, like)",
        *([f"remainders = section(data, {len(data)}, {len(data)})"] if wide else []),
    ]
    return Listing([*opening, *body], data, rows, program.effort)


def executed(source: str, further: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """A name for its content, and what it defines. It may use the lane language and `further`."""
    name = f"{USERS}{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    scope: dict[str, Any] = {each: getattr(lanes, each) for each in lanes.__all__}
    scope |= {each: operation.lanes for each, operation in OPERATIONS.items()}
    scope |= {each: getattr(np, each) for each in ("int32", "uint32", "float64")}
    scope |= {"inf": math.inf, "nan": math.nan, "__name__": __name__, **further}
    execute(source, f"<{name}>", scope)
    return name, scope


@cache
def device_code(source: str) -> tuple[str, Callable[..., None]]:
    """A name for its content, and the function `evaluate` that the source defines."""
    name, scope = executed(source, {})
    return name, lanes.device_function(scope["evaluate"])
