"""What the code that is made of a variant's formulas calls. Truth is 1 and 0, and counts are reals."""

import math

import numpy as np

from ..algorithms.evolution import MIDPOINT, REDRAW, note_nan, redraw_outside, repair
from ..elementary import angle, cospi, sinpi
from ..lanes import (
    Index,
    Mask,
    Real,
    Reals,
    Tile,
    Word,
    cast,
    clip,
    column,
    device_function,
    lane,
    maximum,
    minimum,
    rint,
    tiniest,
    uniform,
    where,
)
from ..philox import below, odds, toss, unit
from ..quaternion import Quaternion, load, store
from ..records import Run
from .state import archive_start, elite_start, trial_count

_NOWHERE = 2**30  # a position past all others
_MOST_COUNT = 2.0**24  # that float32 holds exactly


@device_function
def _whole(number: Real, least: int, most: int) -> Index:
    """Rounded down, and held within those ends. NaN gives the least."""
    return cast(clip(number, least, most), np.int32)


# Random numbers.


@device_function
def integer(word: Word, count: Real) -> Real:
    return cast(below(word, cast(clip(count, 1.0, _MOST_COUNT), np.int32)), count)


@device_function
def cauchy(word: Word, like: Reals) -> Real:
    """The tangent of a uniform angle. At a right angle it stays finite."""
    half_turns = unit(word, like) - 0.5
    return sinpi(half_turns) / maximum(cospi(half_turns), 2.0**-32)


@device_function
def cauchy_above(word: Word, centre: Real, scale: Real, bound: Real) -> Real:
    """As if it were drawn again until it lay above the bound: its angle is uniform past the bound's."""
    span = 1.0 - angle(scale, centre - bound) * (1 / math.pi)  # of the angles above it, in half turns
    half_turns = 0.5 - span * unit(word, scale)
    drawn = centre + scale * sinpi(half_turns) / maximum(cospi(half_turns), 2.0**-32)
    return maximum(drawn, bound + tiniest(drawn))


@device_function
def chance(probability: Real) -> Index:
    return odds(clip(probability, 0.0, 1.0))


@device_function
def crosses(word: Word, half: int, chance: Index, is_forced: Mask, like: Reals) -> Real:
    """A word holds two tosses."""
    return cast(toss(word, chance)[half] | is_forced, like)


# Members.


@device_function
def _other(word: Word, count: int, taken: tuple[Index, ...]) -> Index:
    """Uniform among those of 0..count − 1 that are not taken. `taken` may repeat, or lie outside."""
    distinct: tuple[Index, ...] = ()
    left = cast(count, np.int32)
    for each in taken:
        is_void = (each < 0) | (each >= count)
        for earlier in distinct:
            is_void |= each == earlier
        distinct = (*distinct, where(is_void, _NOWHERE, each))
        left = where(is_void, left, left - 1)
    drawn = below(word, maximum(left, 0))
    found = drawn
    for _ in taken:  # each round passes at least one more of them
        passed = drawn
        for each in distinct:
            passed = where(each <= found, passed + 1, passed)
        found = passed
    return minimum(found, max(count - 1, 0))


@device_function
def of_population(run: Run, word: Word, taken: tuple[Index, ...]) -> Index:
    return _other(word, run.state.size, taken)


@device_function
def of_population_or_archive(run: Run, word: Word, taken: tuple[Index, ...]) -> Index:
    """The two are numbered as if no gap lay between them."""
    size = run.state.size
    gap = archive_start(run) - size
    numbers: tuple[Index, ...] = ()
    for each in taken:
        numbers = (*numbers, where(each >= archive_start(run), each - gap, each))
    found = _other(word, size + run.state.archived, numbers)
    return where(found >= size, found + gap, found)


@device_function
def of_elite(run: Run, word: Word, taken: tuple[Index, ...]) -> Index:
    numbers: tuple[Index, ...] = ()
    for each in taken:
        numbers = (*numbers, each - elite_start(run))
    return _other(word, run.state.elite_size, numbers) + elite_start(run)


@device_function
def at_rank(run: Run, first: int, size: int, rank: Real) -> Index:
    return cast(run.state.order[_whole(rank, 0, max(size - 1, 0)) + first], np.int32)


@device_function
def among_best(run: Run, first: int, size: int, word: Word, share: Real) -> Index:
    """At least two are drawn among, as in SHADE."""
    count = minimum(_whole(rint(share * size), 2, max(size, 2)), max(size, 1))
    return cast(run.state.order[below(word, count) + first], np.int32)


# A run's memory.


@device_function
def recall(table: Reals, index: Real) -> Real:
    return table[_whole(index, 0, len(table) - 1)]


@device_function
def remember(table: Reals, index: Real, value: Real) -> None:
    """For the leader. A negative index stands for a branch that was not taken."""
    if uniform(index >= 0.0):
        table[uniform(_whole(index, 0, len(table) - 1))] = value


# The trial.


@device_function
def coordinate(run: Run, block: int, component: int) -> int:
    """Its number among the user's. The padding lies outside 0..D − 1."""
    return 4 * block + component - run.box.offset


@device_function
def is_used(run: Run, block: int, component: int) -> Real:
    return cast(int(0 <= coordinate(run, block, component) < run.box.dim), run.best)


@device_function
def finish(run: Run, rule: int, tile: Tile, block: int, trial: Quaternion, parent: Quaternion) -> None:
    """Note a NaN, bring a block of the trial into the box, and store it."""
    low, high = load(run.box.low, block), load(run.box.high, block)
    note_nan(run, tile, block, trial, trial_count(run))
    if rule == REDRAW:
        trial = repair(MIDPOINT, redraw_outside(run, lane(tile), block, trial), parent, low, high)
    else:
        trial = repair(rule, trial, parent, low, high)
    store(column(run.trial, tile), block, trial)
