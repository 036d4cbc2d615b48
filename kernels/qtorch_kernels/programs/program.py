"""The arithmetic of one point, as steps that each make many elements.

Every element has a number, its *id*. The inputs come first, then the results of each step in turn, and
constants have negative ids. An array is a NumPy array of ids, so NumPy itself does all views, indexing and
broadcasting, and a step only lists the ids that it reads.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ids = NDArray[np.int64]

ZERO = -1  # the ids of two literals
ONE = -2
FEW = 4  # so many elements, as of a quaternion, are written out and stay in registers
NEUTRAL = {"add": 0.0, "maximum": -math.inf, "minimum": math.inf}  # what each fold starts from
_MOST_ELEMENTS = 2**20  # that all steps read. Their ids take some tens of megabytes
_MOST_STEPS = 2**17  # each costs a tenth of a millisecond before anything is compiled
_NO_IDS = np.zeros(0, np.int64)


class TooLargeError(Exception):
    """The program is beyond what is worth compiling."""


class Kind(Enum):
    INPUT = "its name is the code that reads it, with {} for the position"
    MAP = "result k is an operation on entry k of each operand"
    FOLD = "entry k of the operand is added to result places[k]; or the larger or smaller is kept"
    LOOKUP = "result k is the constant places[operand[k]]"
    WRITE = "entry k of the operand goes to position places[k] of the output that its name is the code for"


class Step(NamedTuple):
    kind: Kind
    name: str
    operands: tuple[Ids, ...]  # flat, and of one length
    places: Ids
    start: int  # the id of its first result
    size: int  # of its results

    @property
    def ids(self) -> Ids:
        return np.arange(self.start, self.start + self.size)


class Constants:
    """Numbers that do not depend on the inputs. Constant k has the id ~k.

    A literal is written into the code. All others are data, so that new values compile nothing.
    """

    def __init__(self) -> None:
        self.count = 0
        self.literals: dict[int, float] = {}
        self._literal_ids: dict[str, int] = {}
        self._values: list[NDArray[np.float64]] = []
        self.literal(0.0)
        self.literal(1.0)

    def data(self, values: ArrayLike) -> Ids:
        """New constants, in the shape of the values."""
        values = np.array(values, float)
        ids = ~np.arange(self.count, self.count + values.size)
        self.count += values.size
        if self.count > _MOST_ELEMENTS:
            raise TooLargeError(f"it reads over {_MOST_ELEMENTS:,} constants for each point")
        self._values.append(values.ravel())
        return ids.reshape(values.shape)

    def literal(self, value: float) -> Ids:
        text = repr(float(value))
        if text not in self._literal_ids:
            self._literal_ids[text] = int(self.data(value))
            self.literals[self._literal_ids[text]] = float(value)
        return np.array(self._literal_ids[text])

    def values(self) -> NDArray[np.float64]:
        """Of all, in order."""
        self._values = [np.concatenate(self._values)]
        return self._values[0]


class Program:
    """Each step is made once. `inputs` holds the ids of each input."""

    def __init__(self, inputs: Sequence[tuple[str, int]], constants: Constants | None = None) -> None:
        """Each input is the code that reads it, and its length."""
        self.constants = constants or Constants()
        self.steps: list[Step] = []
        self.size = 0  # the ids given out
        self.effort = 0  # the entries that all steps go through
        self._known: dict[tuple[Any, ...], Step] = {}
        self.inputs = [self._add(Kind.INPUT, code, (), _NO_IDS, length) for code, length in inputs]
        self.first_result = self.size

    def emptied(self) -> "Program":
        """Another, with the same inputs and constants."""
        inputs = [(step.name, step.size) for step in self.steps[: len(self.inputs)]]
        return Program(inputs, self.constants)

    def owners(self) -> Ids:
        """For each id that is not a constant's, the position of its step."""
        return np.repeat(np.arange(len(self.steps)), [step.size for step in self.steps])

    def table(self, filling: int) -> Ids:
        """An entry for each id, to be indexed by it. A constant's counts from the end."""
        return np.full(self.size + self.constants.count, filling)

    def _add(self, kind: Kind, name: str, operands: tuple[Ids, ...], places: Ids, size: int) -> Ids:
        key = kind, name, places.tobytes(), *(each.tobytes() for each in operands)
        if key not in self._known:
            self._known[key] = Step(kind, name, operands, places, self.size, size)
            self.steps.append(self._known[key])
            self.size += size
            self.effort += len(operands[0]) if operands else 0
            if len(self.steps) > _MOST_STEPS:
                raise TooLargeError(f"it takes over {_MOST_STEPS:,} steps for each point")
        return self._known[key].ids

    def require_room(self, entries: int) -> None:
        if self.effort + entries > _MOST_ELEMENTS:
            raise TooLargeError(f"it takes over {_MOST_ELEMENTS:,} operations for each point")

    def _each(self, kind: Kind, name: str, operands: Sequence[Ids], places: Ids) -> Ids:
        """A step with a result for each entry; or if they are few, a step for each."""
        self.require_room(operands[0].size)
        shape = operands[0].shape
        flat = tuple(each.flatten() for each in operands)
        size = len(flat[0])
        if size > FEW or size == 1:
            return self._add(kind, name, flat, places, size).reshape(shape)
        singles = [
            self._add(kind, name, tuple(each[k : k + 1] for each in flat), places, 1) for k in range(size)
        ]
        return np.array(singles, np.int64).reshape(shape)

    def apply(self, name: str, *operands: Ids) -> Ids:
        """An operation of `mathematics`, on operands that broadcast."""
        if len({each.shape for each in operands}) > 1:
            operands = tuple(np.broadcast_arrays(*operands))
        neutral = {"multiply": ONE, "add": ZERO}.get(name)
        for this, other in (operands, operands[::-1]) if neutral else ():
            if this.size and this.flat[0] == neutral and (this == neutral).all():
                return other.copy()

        # Along an axis on which all are repeated, one result serves.
        shape = operands[0].shape
        repeated = [
            n > 1 and not any(each.strides[axis] for each in operands) for axis, n in enumerate(shape)
        ]
        if any(repeated):
            first = tuple(slice(1 if flag else None) for flag in repeated)
            return np.broadcast_to(self.apply(name, *(each[first] for each in operands)), shape).copy()
        return self._each(Kind.MAP, name, operands, _NO_IDS)

    def fold(self, name: str, entries: Ids, places: Ids) -> Ids:
        """Result j is "add", "maximum" or "minimum" over the entries whose place is j. Each has some."""
        entries = entries.flatten()
        places = places.flatten()
        counts = np.bincount(places)
        if counts.max(initial=0) > FEW or len(set(counts)) > 1:
            self.require_room(entries.size)
            return self._add(Kind.FOLD, name, (entries,), places, len(counts))
        if not entries.size:
            return entries
        result, *others = entries[places.argsort(kind="stable")].reshape(len(counts), -1).T
        for each in others:
            result = self.apply(name, result, each)
        return np.array(result)

    def lookup(self, table: Ids, positions: Ids) -> Ids:
        """Constants at computed positions, which are clipped to the table."""
        return self._each(Kind.LOOKUP, "lookup", (positions,), table.flatten())

    def write(self, output: str, entries: Ids, places: Ids) -> None:
        entries = entries.flatten()
        for part in np.split(np.arange(len(entries)), len(entries) if 0 < len(entries) <= FEW else 1):
            self._add(Kind.WRITE, output, (entries[part],), places[part], 0)

    def written(self, output: str) -> Ids:
        """All that has gone to an output, in order."""
        return np.concatenate([step.operands[0] for step in self.steps if step.name == output])

    def again(self, step: Step, operands: Sequence[Ids]) -> Ids:
        """What a step of another program does, to these operands."""
        if step.kind is Kind.MAP:
            return self.apply(step.name, *operands)
        if step.kind is Kind.FOLD:
            return self.fold(step.name, operands[0], step.places)
        if step.kind is Kind.LOOKUP:
            return self.lookup(step.places, operands[0])
        self.write(step.name, operands[0], step.places)
        return _NO_IDS
