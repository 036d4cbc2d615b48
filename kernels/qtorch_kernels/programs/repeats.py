"""Finds the loops that Python unrolled: runs of steps that repeat with a fixed period.

Written out, a thousand time steps would take LLVM minutes. Steps repeat if they have the same operations and
sizes. What they read may differ in any way, since it is looked up for each round.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from .program import Ids, Kind, Program, Step

_LONGEST_PERIOD = 2000  # steps. A longer round is too slow to compile even once
_WORTH_ROLLING = 1500  # of the weight that is saved. Less compiles within a second, and may share its loops
_LOOP_WEIGHT = 3  # for its share of a loop's counter, loads and stores
_HEAVY_WEIGHT = 25  # an operation with a polynomial, and with cases for the ends of its range
_LIGHT = {
    *(
        "add",
        "subtract",
        "multiply",
        "divide",
        "negative",
        "positive",
        "square",
        "reciprocal",
        "sqrt",
        "rsqrt",
    ),
    *(
        "absolute",
        "floor",
        "ceil",
        "rint",
        "sign",
        "relu",
        "maximum",
        "minimum",
        "where",
        "finite",
        "stop_gradient",
    ),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "length"),
    *("logical_and", "logical_or", "logical_not"),
}


class Statement(NamedTuple):
    """The same step in each round. Every array has a row for each."""

    kind: Kind
    name: str
    operands: tuple[Ids, ...]
    places: Ids
    ids: Ids

    @property
    def length(self) -> int:
        """The entries that it goes through in a round."""
        return int(self.operands[0].shape[1])


Section = list[Statement]  # of the same number of rounds, which is 1 for code that does not repeat


def weight(step: Step | Statement) -> int:
    """What it costs to compile, in simple operations."""
    own = _HEAVY_WEIGHT if step.kind is Kind.MAP and step.name not in _LIGHT else 1
    return own + _LOOP_WEIGHT * (step.operands[0].shape[-1] > 1)


def _likeness(step: Step, input_ends: list[int]) -> Hashable:
    """The same for steps that one statement can do."""
    sources = tuple(sum(each[0] >= end for end in input_ends) for each in step.operands)
    table = step.places.tobytes() if step.kind is Kind.LOOKUP else None
    return step.kind, step.name, step.size, len(step.operands[0]), sources, table


def _best_repeat(codes: Ids, weights: Ids) -> tuple[int, int, int] | None:
    """The start, the period and the rounds of the one that saves most."""
    before = np.r_[0, weights.cumsum()]
    best = None
    most = _WORTH_ROLLING
    for period in range(1, min(len(codes) // 2, _LONGEST_PERIOD) + 1):
        breaks = np.r_[-1, np.flatnonzero(codes[period:] != codes[:-period]), len(codes) - period]
        longest = int(np.diff(breaks).argmax())
        start = int(breaks[longest]) + 1
        rounds = 1 + (int(breaks[longest + 1]) - start) // period
        saved = before[start + rounds * period] - before[start + period]
        if saved > most:
            best = start, period, rounds
            most = saved
    return best


def _statement(rounds: list[Step]) -> Statement:
    first = rounds[0]
    operands = tuple(np.stack(each) for each in zip(*(step.operands for step in rounds), strict=True))
    places = np.stack([step.places for step in (rounds[:1] if first.kind is Kind.LOOKUP else rounds)])
    ids = np.array([step.start for step in rounds])[:, None] + np.arange(first.size)
    return Statement(first.kind, first.name, operands, places, ids)


def _sections(steps: list[Step], codes: Ids, weights: Ids) -> Iterator[Section]:
    repeat = _best_repeat(codes, weights) if weights.sum() > _WORTH_ROLLING else None
    if repeat is None:
        yield [_statement([each]) for each in steps]
        return
    start, period, rounds = repeat
    end = start + period * rounds
    yield from _sections(steps[:start], codes[:start], weights[:start])
    yield [_statement(steps[first:end:period]) for first in range(start, start + period)]
    yield from _sections(steps[end:], codes[end:], weights[end:])


def sections_of(program: Program) -> list[Section]:
    steps = program.steps[len(program.inputs) :]
    input_ends = np.cumsum([0, *map(len, program.inputs)]).tolist()
    known: dict[Hashable, int] = {}
    codes = np.array([known.setdefault(_likeness(step, input_ends), len(known)) for step in steps])
    return [each for each in _sections(steps, codes, np.array(list(map(weight, steps)))) if each]
