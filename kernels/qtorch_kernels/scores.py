"""What evaluating a point gives, and the order of two points. The torch reference shares that order."""

import math
from typing import Any, NamedTuple

import numpy as np

from .lanes import (
    Fields,
    Index,
    Mask,
    Opened,
    Real,
    Reals,
    Rows,
    Tile,
    all_lanes,
    cast,
    device_function,
    lane,
    lanes,
    lowest,
    minimum,
    uniform,
    where,
)

_NOWHERE = 2**30  # a position past all others


class Scores(NamedTuple):
    """An entry, or a column, for each point."""

    values: Reals
    violations: Reals
    failed: Reals  # 1 where a compiled objective raised
    constraints: Rows  # their values
    objectives: Rows  # their values, where there are several
    gradient: Rows  # of the value, with a row for each coordinate that the objective sees


class Vectors(NamedTuple):
    """The rows that each of the last three has. Most objectives give none."""

    constraints: int = 0
    objectives: int = 0
    gradient: int = 0


def evaluation_fields(shape: Any) -> Fields:
    """What a work area starts with: scores, the trials, and the points that the objective sees of them."""
    numbers = dict.fromkeys(("values", "violations", "failed"), shape.stride)
    rows = {
        "trial": shape.width,
        "snapped": shape.width * shape.snaps,
        "scratch": shape.scratch,
        # The vectors come last, so that the others stay in place when the host learns their lengths.
        "constraints": shape.constraints,
        "objectives": shape.objectives,
        "gradient": shape.gradient,
    }
    return numbers | {name: (count, shape.stride) for name, count in rows.items()}


@device_function
def scores_in(work: Opened) -> Scores:
    return Scores(work.values, work.violations, work.failed, work.constraints, work.objectives, work.gradient)


@device_function
def with_numbers(scores: Scores, values: Reals, violations: Reals, failed: Reals) -> Scores:
    """The same vectors beside other tables."""
    return Scores(values, violations, failed, scores.constraints, scores.objectives, scores.gradient)


@device_function
def clear(scores: Scores, count: int) -> None:
    for tile in lanes(0, count):
        scores.values[tile] = 0.0
        scores.violations[tile] = 0.0
        scores.failed[tile] = 0.0


class Standing(NamedTuple):
    """Feasibility rules: violation decides, then value. NaN and +inf are stored as infinite in both."""

    violation: Real
    value: Real


@device_function
def standing_of(value: Real, violation: Real, counts: Mask | bool) -> Standing:
    valid = (value < math.inf) & (violation < math.inf) & counts
    return Standing(where(valid, violation, math.inf), where(valid, value, math.inf))


@device_function
def standing(among: Scores | Opened, at: Tile | Index | int) -> Standing:
    """Of scores or of a population, at a tile, an index per lane, or one position."""
    return Standing(among.violations[at], among.values[at])


@device_function
def beats(a: Standing, b: Standing) -> Mask:
    return (a.violation < b.violation) | ((a.violation == b.violation) & (a.value < b.value))


@device_function
def better(a: Standing, b: Standing) -> Standing:
    wins = beats(a, b)
    return Standing(where(wins, a.violation, b.violation), where(wins, a.value, b.value))


@device_function
def best_of(among: Scores | Opened, count: int) -> Standing:
    """In each lane, the best standing that it meets."""
    best = Standing(cast(math.inf, among.values), cast(math.inf, among.values))
    for tile in all_lanes(count):
        inside = lane(tile) < count
        violation, value = standing(among, tile)
        best = better(Standing(where(inside, violation, math.inf), where(inside, value, math.inf)), best)
    return best


@device_function
def best_in_tile(found: Standing) -> Standing:
    violation = lowest(found.violation)
    return Standing(violation, lowest(where(found.violation == violation, found.value, math.inf)))


@device_function
def first_as_good(among: Scores | Opened, count: int, bar: Standing) -> int:
    """The first position that `bar` does not beat."""
    found = cast(_NOWHERE, np.int32)
    for tile in all_lanes(count):
        found = where(~beats(bar, standing(among, tile)), minimum(found, lane(tile)), found)
    return uniform(lowest(found))


@device_function
def first_best(among: Scores | Opened, count: int) -> int:
    return first_as_good(among, count, best_in_tile(best_of(among, count)))
