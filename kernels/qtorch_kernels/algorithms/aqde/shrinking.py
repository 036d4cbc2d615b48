"""DE whose population shrinks to a plan, after L-SRTDE (Stanovov and Semenkin, 2024).

It keeps two populations: the *newest* successes, of which each replaces the oldest, and the *elite*, which
are the best. The first is not elitist, and so drifts with the broad shape of a rugged function.

    v = x + F·(x_pbest − x) + F·(x_r1 − x_r2)          then binomial crossover

x is any of the newest, and x_r1 the best of three of them. x_r2 is any of the elite, and x_pbest one of its
best share p. With the share SR of the last sweep's trials that succeeded,

    F = 0.4 + 0.265·tanh(5·SR)        p = 0.7·exp(−6·SR)

The paper plans by the budget. Here an episode has a plan of its own. The elite lie where DE's archive does.
"""

import math

import numpy as np

from ...elementary import exp
from ...lanes import (
    Real,
    Tile,
    Word,
    all_lanes,
    barrier,
    cast,
    clip,
    device_function,
    highest,
    lane,
    lanes,
    leader,
    maximum,
    threads,
    tiniest,
    uniform,
    upto,
    where,
    write_block,
)
from ...philox import below, draw, odds
from ...quaternion import down, member
from ...records import Run
from ...scores import Standing, beats, standing
from ..evolution import count_at
from .differential import Recipe, better_of_three
from .state import HISTORY

# These are the paper's.
_LEAST_F = 0.4
_F_JITTER = 0.02
_WIDEST_SHARE = 0.7
_FIRST_CR = 1.0
_FIRST_SUCCESS_RATE = 0.5
_LAST_SIZE = 4
# The paper has 0.25, 7 and 0.05. These did better on rotated functions, in the shorter time of an episode.
_F_RANGE = 0.265
_GREED = 6.0  # how fast the leaders' share falls with the rate of success
_CR_JITTER = 0.025  # CR leaves 1 more slowly, and near 1 a trial does not depend on the axes


@device_function
def _about_normal(word: Word, like: Real) -> Real:
    """A triangular number with unit variance."""
    return 6**0.5 * (cast(cast((word & 0xFFFF) + (word >> 16), np.int32), like) * 2.0**-16 - 1.0)


@device_function
def draw_recipe(run: Run, tile: Tile) -> Recipe:
    state = run.state
    size = state.size
    elite = len(state.weights)
    rate = state.success_rate
    own = lane(tile)

    a, b, c, d = draw(run.stream, own, 0)
    tanh = 1.0 - 2.0 / (exp(10.0 * rate) + 1.0)  # of 5·SR
    f = _LEAST_F + _F_RANGE * tanh + _F_JITTER * _about_normal(a, rate)
    cr = clip(state.mean_cr[below(c << 16, HISTORY)] + _CR_JITTER * _about_normal(b, rate), 0.0, 1.0)
    target = below(c, size)
    leaders = maximum(cast(_WIDEST_SHARE * exp(-_GREED * rate) * size, np.int32), 2)
    pbest = elite + cast(state.order[below(d, leaders)], np.int32)

    a, b, c, d = draw(run.stream, own, 1)
    r1 = better_of_three(run, below(a, size), b, size)
    r2 = elite + below(c, size)
    state.f[tile] = cast(target, f)  # which the trial is compared with
    state.cr[tile] = cr
    return Recipe(target, pbest, r1, r2, f, odds(cr), below(d, run.box.dim) + run.box.offset)


@device_function
def select(run: Run) -> None:
    state = run.state
    for tile in lanes(*run.span):
        parent = standing(state, cast(state.f[tile], np.int32))
        succeeded = ~beats(parent, standing(run.scores, tile)) & (lane(tile) < run.quota.size)
        gain = parent.value - run.scores.values[tile]
        gain = where((gain > 0.0) & (gain < math.inf), gain, tiniest(gain))
        state.succeeded[tile] = where(succeeded, gain, 0.0)  # which weighs its CR


@device_function
def _worst(run: Run, first: int) -> int:
    """The position of the worst of the population that starts there. Of equals, the last, on any target."""
    state = run.state
    size = state.size
    worst = Standing(cast(-math.inf, state.values), cast(-math.inf, state.values))
    position = cast(0, np.int32)
    for tile in all_lanes(size):
        found = standing(state, tile + first)
        is_worse = ~beats(found, worst) & (lane(tile) < size)
        worst = Standing(
            where(is_worse, found.violation, worst.violation), where(is_worse, found.value, worst.value)
        )
        position = where(is_worse, lane(tile), position)
    value = where(worst.violation == highest(worst.violation), worst.value, -math.inf)
    is_worst = (worst.violation == highest(worst.violation)) & (value == highest(value))
    return first + uniform(highest(where(is_worst, position, 0)))


@device_function
def _admit(run: Run, k: int, position: int) -> None:
    """Put trial k there."""
    state = run.state
    for block in threads(len(run.box.low) >> 2):
        write_block(state.members, block, position, down(run.trial, block, k))
    if leader():
        state.violations[position], state.values[position] = standing(run.scores, k)


@device_function
def _remove_worst(run: Run, first: int) -> None:
    """The last takes its place."""
    state = run.state
    worst = _worst(run, first)
    last = first + state.size - 1
    barrier()
    for block in threads(len(run.box.low) >> 2):
        write_block(state.members, block, worst, member(state.members, block, last))
    if leader():
        state.violations[worst], state.values[worst] = standing(state, last)
    barrier()


@device_function
def _sort_elite(run: Run) -> None:
    """The strategy's weights hold their ranks."""
    state = run.state
    elite = len(state.weights)
    for tile in lanes(0, state.size):
        own = standing(state, tile + elite)
        rank = cast(0, np.int32)
        for k in upto(state.size):
            other = standing(state, k + elite)
            rank += cast(beats(other, own) | (~beats(own, other) & (lane(tile) > k)), rank)
        state.weights[tile] = cast(rank, state.weights)
    barrier()
    for k in threads(state.size):
        state.order[count_at(state.weights, k)] = k


@device_function
def _begin(run: Run) -> None:
    """Both populations are the uniform points."""
    state = run.state
    for k in threads(state.breadth):
        state.violations[k + len(state.weights)], state.values[k + len(state.weights)] = standing(state, k)
    if leader():
        for slot in upto(HISTORY):
            state.mean_cr[slot] = _FIRST_CR
        state.size = state.breadth
        state.newest = 0
        state.successes = state.cr_sum = state.cr_squares = 0.0
        state.plain_rate = state.rotor_rate = 1.0
    barrier()


@device_function
def admit_successes(run: Run) -> None:
    state = run.state
    newest = state.newest
    successes = state.successes
    cr_sum = state.cr_sum
    cr_squares = state.cr_squares
    for k in upto(run.quota.size):
        if uniform(state.succeeded[k] != 0.0):
            worst = _worst(run, len(state.weights))
            is_elite = uniform(beats(standing(run.scores, k), standing(state, worst)))
            barrier()
            _admit(run, k, newest)
            if is_elite:
                _admit(run, k, worst)
            barrier()
            newest = newest + 1 if newest + 1 < state.size else 0
            successes += 1.0
            cr_sum += state.succeeded[k] * state.cr[k]
            cr_squares += state.succeeded[k] * state.cr[k] * state.cr[k]
    barrier()
    if leader():
        state.newest = newest
        state.successes = successes
        state.cr_sum = cr_sum
        state.cr_squares = cr_squares
    barrier()


@device_function
def end_sweep(run: Run, trials: int, is_first: bool) -> None:
    """Adapt, and shrink both populations along a line from their first size to their last."""
    state = run.state
    if is_first:
        _begin(run)
    left = maximum(1.0 - state.age / state.plan, 0.0)
    wanted = min(_LAST_SIZE + uniform(cast(left * (state.breadth - _LAST_SIZE), np.int32)), state.size)
    for _ in upto(state.size - wanted):
        _remove_worst(run, 0)
        _remove_worst(run, len(state.weights))
        if leader():
            state.size -= 1
        barrier()
    _sort_elite(run)
    if leader():
        slot = state.oldest
        if uniform(state.cr_squares / state.cr_sum <= 1.0):
            state.mean_cr[slot] = 0.5 * (state.mean_cr[slot] + state.cr_squares / state.cr_sum)
            state.oldest = 0 if slot == HISTORY - 1 else slot + 1
        state.success_rate = _FIRST_SUCCESS_RATE if is_first else state.successes / trials
        state.successes = state.cr_sum = state.cr_squares = 0.0
        state.newest = state.newest if state.newest < state.size else 0
    barrier()
