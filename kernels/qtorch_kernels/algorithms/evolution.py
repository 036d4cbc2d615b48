"""What the differential evolutions share: the first population, donors, repair and selection.

Their notes start with each individual's value, then each one's violation.
"""

from ..lanes import (
    Index,
    Real,
    Reals,
    Word,
    any_lane,
    column,
    device_function,
    lane,
    lanes,
    maximum,
    minimum,
    section,
    upto,
    where,
    write_block,
)
from ..philox import below, draw, toss, unit
from ..quaternion import Quaternion, choose, load, member, store
from ..records import Run, Standing, beats

MIDPOINT, CLIP, REFLECT = 0, 1, 2


@device_function
def clip(x: Real, low: Real, high: Real) -> Real:
    """NaN goes to the lower bound."""
    return minimum(maximum(x, low), high)


@device_function
def _place(share: Real, low: Real, high: Real) -> Real:
    return clip(low + share * (high - low), low, high)


@device_function
def uniform_block(run: Run, individual: Index, block: int) -> Quaternion:
    """Uniform in the box."""
    a, b, c, d = draw(run.stream, individual, block)
    low, high = load(run.low, block), load(run.high, block)
    return Quaternion(
        _place(unit(a, low.w), low.w, high.w),
        _place(unit(b, low.w), low.x, high.x),
        _place(unit(c, low.w), low.y, high.y),
        _place(unit(d, low.w), low.z, high.z),
    )


@device_function
def scatter(run: Run) -> None:
    for tile in lanes(run.first, run.last):
        for block in upto(len(run.low) >> 2):
            store(column(run.trial, tile), block, uniform_block(run, lane(tile), block))


@device_function
def skip(index: Index, taken: Index) -> Index:
    return where(index >= taken, index + 1, index)


@device_function
def donors(a: Word, b: Word, c: Word, target: Index, count: int) -> tuple[Index, Index, Index]:
    """Three distinct individuals other than the target, each drawn among those that are left."""
    first = skip(below(a, count - 1), target)
    low, high = minimum(first, target), maximum(first, target)
    second = skip(skip(below(b, count - 2), low), high)
    third = skip(skip(below(c, count - 3), minimum(low, second)), clip(second, low, high))
    return first, second, skip(third, maximum(high, second))


@device_function
def cross(
    mutant: Quaternion, parent: Quaternion, a: Word, b: Word, chance: Index, forced: Index
) -> Quaternion:
    """Binomial crossover of four coordinates. The one numbered `forced` comes from the mutant."""
    (take_w, take_x), (take_y, take_z) = toss(a, chance), toss(b, chance)
    return Quaternion(
        where(take_w | (forced == 0), mutant.w, parent.w),
        where(take_x | (forced == 1), mutant.x, parent.x),
        where(take_y | (forced == 2), mutant.y, parent.y),
        where(take_z | (forced == 3), mutant.z, parent.z),
    )


@device_function
def _halfway(x: Real, parent: Real, low: Real, high: Real) -> Real:
    inside = clip(x, low, high)
    return where(inside == x, x, parent + 0.5 * (inside - parent))


@device_function
def _reflect(x: Real, low: Real, high: Real) -> Real:
    inside = clip(x, low, high)
    return clip(inside + (inside - x), low, high)


@device_function
def repair(rule: int, q: Quaternion, parent: Quaternion, low: Quaternion, high: Quaternion) -> Quaternion:
    """Bring a trial back into the box."""
    if rule == MIDPOINT:
        return Quaternion(
            _halfway(q.w, parent.w, low.w, high.w),
            _halfway(q.x, parent.x, low.x, high.x),
            _halfway(q.y, parent.y, low.y, high.y),
            _halfway(q.z, parent.z, low.z, high.z),
        )
    if rule == CLIP:
        return Quaternion(
            clip(q.w, low.w, high.w),
            clip(q.x, low.x, high.x),
            clip(q.y, low.y, high.y),
            clip(q.z, low.z, high.z),
        )
    return Quaternion(
        _reflect(q.w, low.w, high.w),
        _reflect(q.x, low.x, high.x),
        _reflect(q.y, low.y, high.y),
        _reflect(q.z, low.z, high.z),
    )


@device_function
def standings(run: Run) -> tuple[Reals, Reals]:
    """The population's violations and values."""
    capacity = len(run.members[0])
    return section(run.notes, capacity, capacity), section(run.notes, 0, capacity)


@device_function
def select(run: Run, settings: object) -> None:
    """Greedy and synchronous: a trial that is no worse replaces its parent."""
    violations, values = standings(run)
    for tile in lanes(run.first, run.last):
        trial, parent = (
            Standing(run.violation[tile], run.value[tile]),
            Standing(violations[tile], values[tile]),
        )
        wins = (~beats(parent, trial) & (lane(tile) < run.size)) | (run.stream.generation == 0)
        if any_lane(wins):
            violations[tile] = where(wins, trial.violation, parent.violation)
            values[tile] = where(wins, trial.value, parent.value)
            for block in upto(len(run.low) >> 2):
                kept = choose(wins, load(column(run.trial, tile), block), member(run.members, block, tile))
                write_block(run.members, block, tile, kept)


@device_function
def nothing(run: Run, settings: object) -> None:
    """For an algorithm that adapts nothing."""
