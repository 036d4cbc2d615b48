"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002), with their constrained domination.

Parents win binary tournaments by front and then by crowding. Two neighbouring lanes are the two children of
one pair, by simulated binary crossover and polynomial mutation, both in their bounded forms.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algorithms.ranking import keep_best, sort
from ..drivers.generations import GENERATIONS
from ..elementary import exp, log1p, log_normal
from ..lanes import (
    Fields,
    Index,
    Layout,
    Mask,
    Real,
    Reals,
    Word,
    barrier,
    cast,
    clip,
    column,
    device_function,
    epsilon,
    floor,
    lane,
    lanes,
    leader,
    maximum,
    minimum,
    needed,
    neighbours,
    tiniest,
    uniform,
    upto,
    where,
)
from ..philox import draw, unit
from ..quaternion import member
from ..records import Method, Run, Shape, renewed
from ..scores import beats, standing
from . import common, crowding, log
from .state import fields_of

_NEGLIGIBLE = 1e-17  # beside 1. Its square is not yet subnormal, and slow
_SHUFFLE_DRAW = 0
_MUTATION_DRAWS = 2**28  # draw numbers that crossover does not use


class Nsga2Settings(NamedTuple):
    maximized: Reals
    log_size: Reals
    kept: Reals
    start_count: Reals
    starts: Reals
    crossover: Reals  # the chance that a pair crosses
    crossover_eta: Reals
    mutations: Reals  # expected in a child
    mutation_eta: Reals


class _Distribution(NamedTuple):
    """What follows from a distribution index η."""

    exponent: Real  # η + 1
    whole: int  # the same if it is whole, and otherwise 0
    root: Real  # its reciprocal
    least_share: Real  # whose power is not negligible


@Layout
def STATE(shape: Shape) -> Fields:
    return fields_of(shape) | crowding.fields_of(shape)


@device_function
def _shuffled(position: Index, keys: tuple[Word, Word, Word, Word], count: int) -> Index:
    """A random permutation: one of the next power of two, applied until it lands below `count`."""
    bits = 1
    while 1 << bits < count:
        bits += 1
    is_outside = position >= 0
    while needed(is_outside):
        mixed = position
        for key in keys:
            mixed = (mixed * (cast(key >> 16, np.int32) | 1) + cast(key & 0xFFFF, np.int32)) & (
                (1 << bits) - 1
            )
            mixed ^= mixed >> ((bits + 1) >> 1)
        position = where(is_outside, mixed, position)
        is_outside = position >= count
    return position


@device_function
def _winner(run: Run, tournament: Index) -> Index:
    """The population is shuffled twice, so that each member enters two tournaments, as in Deb's code."""
    size = run.state.size
    is_late = 2 * tournament >= size - 1
    keys = draw(run.stream, cast(is_late, tournament), _SHUFFLE_DRAW)
    entry = 2 * where(is_late, tournament - (size >> 1), tournament)
    entry = where(entry < size, entry, 0)
    first = _shuffled(entry, keys, size)
    second = _shuffled(where(entry + 1 < size, entry + 1, 0), keys, size)
    return where(beats(standing(run.state, second), standing(run.state, first)), second, first)


@device_function
def _power(x: Real, exponent: Real) -> Real:
    return exp(exponent * log_normal(x))


@device_function
def _distribution(eta: Real) -> _Distribution:
    exponent = eta + 1.0
    whole = cast(where(exponent == floor(exponent), exponent, 0.0), np.int32)
    root = 1.0 / exponent
    return _Distribution(exponent, uniform(whole), root, exp(math.log(_NEGLIGIBLE) * root))


@device_function
def _raised(share: Real, distribution: _Distribution) -> Real:
    """To the exponent. That is whole as a rule, and squaring is far quicker than a logarithm."""
    whole = distribution.whole
    if whole == 0:
        return _power(share, distribution.exponent)
    share = where(share < distribution.least_share, 0.0, share)
    found = cast(1.0, share)
    while whole:
        found = found * share if whole & 1 else found
        share *= share
        whole >>= 1
    return found


@device_function
def _crossed(
    own: Real,
    other: Real,
    low: Real,
    high: Real,
    word: Word,
    crosses: Mask,
    is_second: Mask,
    eta: _Distribution,
) -> Real:
    """Half of the coordinates cross, and the two children take the lower and the upper result at random."""
    least, most = minimum(own, other), maximum(own, other)
    span = most - least
    takes_lower = ((word & 1) == 0) ^ is_second
    reach = span + 2.0 * where(takes_lower, least - low, high - most)  # their β, times the span
    scaled = unit(word, own) * (2.0 - _raised(span / reach, eta))
    spread = _power(minimum(scaled, 2.0 - scaled), where(scaled <= 1.0, eta.root, -eta.root))
    child = least + 0.5 * span * (1.0 + where(takes_lower, -spread, spread))
    return where(crosses & ((word & 2) == 0) & (span > 0.0), clip(child, low, high), own)


@device_function
def _mutated(x: Real, low: Real, high: Real, u: Real, eta: _Distribution) -> Real:
    falls = u < 0.5
    depth = where(falls, x - low, high - x) / (high - low)
    twice = where(falls, 2.0 * u, 2.0 - 2.0 * u)
    step = 1.0 - _power(twice + (1.0 - twice) * _raised(1.0 - depth, eta), eta.root)
    return clip(x + where(falls, -step, step) * (high - low), low, high)


@device_function
def _mutate(run: Run, settings: Nsga2Settings) -> None:
    """Each lane skips to its next coordinate that mutates, by a geometric number of them."""
    box = run.box
    end = box.offset + box.dim
    eta = _distribution(settings.mutation_eta[run.row])
    chance = settings.mutations[run.row] / box.dim
    mean_skip = -1.0 / log1p(-clip(chance, tiniest(chance), 1.0 - epsilon(chance)))
    for tile in lanes(*run.span):
        child = column(run.trial, tile)
        at = cast(box.offset - 1, lane(tile))
        a = b = c = d = cast(0, np.uint32)
        turn = 0
        while True:
            if turn & 1:  # a draw serves two turns
                a, b = c, d
            else:
                a, b, c, d = draw(run.stream, lane(tile), _MUTATION_DRAWS + turn)
            turn += 1
            skipped = minimum(-log_normal(1.0 - unit(a, chance)) * mean_skip, cast(end, chance))
            at = minimum(at + 1 + cast(skipped, np.int32), end)
            if not needed(at < end):
                break
            x = low = high = cast(0.0, child)
            for k in upto(end):
                x = where(at == k, child[k], x)
                low = where(at == k, box.low[k], low)
                high = where(at == k, box.high[k], high)
            x = _mutated(x, low, high, unit(b, x), eta)
            for k in upto(end):
                child[k] = where(at == k, x, child[k])


@device_function
def _breed(run: Run, settings: Nsga2Settings) -> None:
    """Each lane holds one tournament, and its mate is the winner beside it."""
    box = run.box
    eta = _distribution(settings.crossover_eta[run.row])
    for tile in lanes(*run.span):
        pair = lane(tile) >> 1
        is_second = (lane(tile) & 1) == 1
        parent = _winner(run, lane(tile))
        crosses = unit(draw(run.stream, pair, 1)[0], run.best) < settings.crossover[run.row]
        child = column(run.trial, tile)
        for block in upto(len(child) >> 2):
            own = member(run.state.members, block, parent)
            words = draw(run.stream, pair, 2 + block)
            for k in (0, 1, 2, 3):
                low, high = box.low[4 * block + k], box.high[4 * block + k]
                mate = neighbours(own[k])[1]
                child[4 * block + k] = _crossed(own[k], mate, low, high, words[k], crosses, is_second, eta)


@device_function
def propose(run: Run, settings: Nsga2Settings) -> None:
    if common.is_starting(run, settings):
        common.start(run, settings)
    else:
        _breed(run, settings)
        _mutate(renewed(run), settings)


@device_function
def select(run: Run, settings: Nsga2Settings) -> None:
    for tile in lanes(*run.span):
        common.take_in(run, settings, tile)


@device_function
def conclude(run: Run, settings: Nsga2Settings) -> None:
    count = run.state.size + run.quota.size
    kept = min(count, run.quota.batch)
    crowding.rate(renewed(run).state, count, kept)
    state = renewed(run).state
    for tile in lanes(0, run.quota.size):
        state.admitted[tile] = cast(state.worth[tile + state.size] == 0.0, state.worth)
    barrier()
    log.keep(renewed(run), settings)
    sort(renewed(run), 0, count)
    keep_best(renewed(run), renewed(run).state.objectives, 0, count, kept)
    barrier()
    state = renewed(run).state
    if leader():
        state.size = kept


NSGA2 = Method("nsga2", GENERATIONS, Nsga2Settings, STATE, (propose, select, conclude))
