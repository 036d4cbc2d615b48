"""Moves of the integers, categories and permutations, and simulated annealing with them.

A step tries a neighbour of the current point in each lane, and goes to the best that Metropolis's rule
accepts. The temperature is a share of the smallest rises that neighbours show, and falls over the episode.
Violation counts at a penalty, which rises while the point is infeasible and falls while it is feasible. The
search therefore crosses between feasible points that no single move joins, as assignments are.
"""

import math

import numpy as np

from ...elementary import exp, log_normal
from ...lanes import (
    Index,
    Point,
    Real,
    Reals,
    all_lanes,
    barrier,
    cast,
    clip,
    column,
    device_function,
    floor,
    highest,
    lane,
    lanes,
    leader,
    lowest,
    maximum,
    minimum,
    threads,
    tiniest,
    total,
    uniform,
    upto,
    where,
)
from ...philox import below, draw, unit
from ...records import CATEGORY, INTEGER, ORDERED, PERMUTATION, PERMUTED, Box, Run

_MOST_CHANGES = 4  # of integers in one move. Each further one is half as likely
_LONGEST_RUN = 3  # of neighbours in a permutation that are moved together
_FADING = 0.05  # of the size of a small rise, in each step
_COOLING = 2.3  # over an episode, as a logarithm: from the size of a small rise to a tenth of it
_PENALTY_RISE = 1.03  # in each step. It is slow, so that the search has time to cross
_PENALTY_FALL = 1.7  # and quick, so that it leaves a feasible point again
_CHOICE_DRAW, _METROPOLIS_DRAW = 2**28, 2**28 + 1  # draw numbers that no move uses


@device_function
def _is_movable(box: Box, d: int) -> bool:
    return box.kinds[d] == INTEGER and uniform(box.high[d] - box.low[d] > 1.0)


@device_function
def movable(box: Box) -> int:
    """The integers that have more than one value."""
    count = 0
    for d in upto(len(box.low) if box.odd else 0):
        count += 1 if _is_movable(box, d) else 0
    return count


@device_function
def _coordinate(box: Box, number: Index) -> Index:
    """Of the movable integer with this number."""
    found = number - number
    seen = 0
    for d in upto(len(box.low)):
        if _is_movable(box, d):
            found = where(number == seen, d, found)
            seen += 1
    return found


@device_function
def _reorder(run: Run, own: Index, start: Reals, x: Point, first: int) -> None:
    """Reverse a stretch of a permutation, move a few entries to the stretch's other end, or swap its ends."""
    length = uniform(cast(run.box.high[first] - run.box.low[first], np.int32))
    a, b, c, _ = draw(run.stream, own, 0)
    one = below(a, length)
    other = below(b, length - 1)
    other = where(other >= one, other + 1, other)
    low, high = minimum(one, other), maximum(one, other)
    move = below(c, 4)  # half of them are reversals
    shift = minimum(below(c << 8, _LONGEST_RUN) + 1, high - low)
    shift = where(one < other, shift, high - low + 1 - shift)
    for k in upto(length):
        mirrored = low + high - k
        rotated = where(k + shift > high, k + shift - (high - low + 1), k + shift)
        swapped = where((k == low) | (k == high), mirrored, k)
        source = where(move < 2, mirrored, where(move == 2, rotated, swapped))
        x[first + k] = start[first + where((low <= k) & (k <= high), source, k)]


@device_function
def _change(run: Run, own: Index, x: Point) -> None:
    """An integer goes up or down, mostly by 1, and a category to any other. The directions alternate."""
    box = run.box
    count = movable(box)
    a, _, _, _ = draw(run.stream, own, 0)
    direction = where((a & 1) == 0, cast(1.0, x), -1.0)
    share = unit(a, x)
    for change in upto(min(count, _MOST_CHANGES)):
        a, b, c, _ = draw(run.stream, own, 1 + change)
        chosen = _coordinate(box, below(a, count))
        for d in upto(len(x)):
            if _is_movable(box, d) and box.roles[d] <= CATEGORY:
                least = box.low[d] + 0.5
                values = box.high[d] - box.low[d]
                reach = floor(exp(unit(b, x) * unit(c, x) * log_normal(values)))
                moved = x[d] + direction * reach
                moved = where((moved < least) | (moved > box.high[d]), x[d] - direction * reach, moved)
                if box.roles[d] != ORDERED:
                    moved = least + floor(unit(b, x) * (values - 1.0))
                    moved = where(moved >= x[d], moved + 1.0, moved)
                moved = clip(moved, least, box.high[d] - 0.5)
                x[d] = where((chosen == d) & (share < 1.0), moved, x[d])
        share += share
        direction = -direction


@device_function
def propose(run: Run, start: Reals) -> None:
    """Neighbours of a point. A step changes either one permutation, or the other integers."""
    box = run.box
    word = draw(run.stream, cast(0, np.int32), _CHOICE_DRAW)[0]
    first = uniform(_coordinate(box, below(word, movable(box))))
    while box.roles[first] == PERMUTED:
        first -= 1
    for tile in lanes(*run.span):
        x = column(run.trial, tile)
        for d in upto(len(x)):
            x[d] = start[d]
        if box.roles[first] == PERMUTATION:
            _reorder(run, lane(tile), start, x, first)
        else:
            _change(run, lane(tile), x)


@device_function
def _known(value: Real, otherwise: Real) -> Real:
    """An infeasible point that the objective was spared has the largest value there is."""
    return where(2.0 * value < math.inf, value, otherwise)


@device_function
def begin(run: Run) -> None:
    """At the run's best point."""
    state = run.state
    for d in threads(len(run.best)):
        state.mean[d] = run.best[d]
    if leader():
        state.mean_value = _known(state.record_value, cast(0.0, run.best))
        state.mean_violation = state.record_violation
        state.temperature = 0.0
        state.penalty = 0.0


@device_function
def _first_penalty(run: Run) -> Real:
    """That makes the neighbours' violations vary as much as their values do."""
    state = run.state
    values = violations = cast(0.0, run.best)
    for tile in all_lanes(run.quota.size):
        counts = run.scores.violations[tile] < math.inf
        values += where(
            counts, abs(_known(run.scores.values[tile], state.mean_value) - state.mean_value), 0.0
        )
        violations += where(counts, abs(run.scores.violations[tile] - state.mean_violation), 0.0)
    penalty = total(values) / total(violations)
    return where((penalty > 0.0) & (penalty < math.inf), penalty, 1.0)


@device_function
def adapt(run: Run) -> None:
    state = run.state
    penalty = where(state.penalty > 0.0, state.penalty, _first_penalty(run))
    temperature = state.temperature * exp(-_COOLING * state.age / state.plan)
    best = least_rise = cast(math.inf, penalty)
    position = cast(0, np.int32)
    for tile in all_lanes(run.quota.size):
        violation = run.scores.violations[tile]
        rise = _known(run.scores.values[tile], state.mean_value) - state.mean_value
        rise += penalty * (violation - state.mean_violation)
        rise = where(violation < math.inf, rise, math.inf)
        least_rise = where(rise > 0.0, minimum(rise, least_rise), least_rise)
        chance = 1.0 - unit(draw(run.stream, lane(tile), _METROPOLIS_DRAW)[0], rise)
        score = rise + temperature * log_normal(chance)
        position = where(score < best, lane(tile), position)
        best = minimum(score, best)
    chosen = uniform(highest(where(best == lowest(best), position, 0)))
    moves = uniform(lowest(best) <= 0.0)
    least_rise = lowest(least_rise)
    value = _known(run.scores.values[chosen], state.mean_value) if moves else state.mean_value
    violation = run.scores.violations[chosen] if moves else state.mean_violation
    barrier()

    for d in threads(len(run.best) if moves else 0):
        state.mean[d] = run.trial[d, chosen]
    if leader():
        weight = maximum(1.0 / (state.age + 1.0), _FADING)
        state.temperature += where(least_rise < math.inf, weight * (least_rise - state.temperature), 0.0)
        rate = where(violation > 0.0, cast(_PENALTY_RISE, violation), 1.0 / _PENALTY_FALL)
        state.penalty = clip(penalty * rate, tiniest(rate), 1.0 / tiniest(rate))
        state.mean_value = value
        state.mean_violation = violation
