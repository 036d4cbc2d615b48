"""The artificial bee colony (Karaboga and Basturk, 2007). The population is its food sources.

A bee changes one coordinate of its source x: xₖ ← xₖ + φ·(xₖ − partnerₖ), with φ uniform in [−1, 1].

Odd generations send an employed bee to each source, and even ones as many onlookers to sources
drawn by fitness. The source that has failed most, once that is over the limit, is given up: its
employed bee goes out as the scout.
"""

import math
from typing import NamedTuple

import numpy as np

from ..drivers.generations import GENERATIONS
from ..lanes import (
    REAL,
    Fields,
    Index,
    Layout,
    Real,
    Reals,
    any_lane,
    barrier,
    cast,
    column,
    device_function,
    lane,
    lanes,
    leader,
    minimum,
    threads,
    uniform,
    upto,
    where,
    write_block,
)
from ..philox import below, draw, unit
from ..quaternion import Quaternion, add, choose, down, load, member, store, subtract, times
from ..records import Method, Run, Shape
from ..scores import beats, best_in_tile, best_of, standing
from .evolution import clip_block, count_at, nothing, population_fields, scatter, skip, uniform_block

_NONE = -1.0  # in place of a position
_MOST_FITNESS = 1e30  # so that their sum stays finite


class BeeSettings(NamedTuple):
    limit: Reals


def _fields(shape: Shape) -> Fields:
    return population_fields(shape) | {
        "failures": shape.capacity,
        "wheel": shape.capacity,  # running sums of the sources' fitness
        "source": shape.capacity,  # of each bee
        "winner": shape.capacity,  # the bee that improved each source
        "scout": REAL,  # the source that is given up
    }


STATE = Layout(_fields)


@device_function
def _spin(wheel: Reals, count: int, share: Real) -> Index:
    """The first source whose running sum is above this share of the total."""
    mark = share * wheel[count - 1]
    found = cast(0, np.int32)
    span = count
    while span > 1:
        half = span >> 1
        found = where(wheel[found + (half - 1)] <= mark, found + half, found)
        span -= half
    return found


@device_function
def propose(run: Run, settings: BeeSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    state = run.state
    employed = run.stream.generation & 1 == 1
    for tile in lanes(*run.span):
        bee = minimum(lane(tile), run.quota.batch - 1)
        a, b, c, d = draw(run.stream, bee, 0)
        source = bee if employed else _spin(state.wheel, run.quota.batch, unit(a, run.box.low))
        partner = skip(below(b, run.quota.batch - 1), source)
        changed = below(c, run.box.dim) + run.box.offset
        phi = 2.0 * unit(d, run.box.low) - 1.0
        scouts = (cast(bee, run.box.low) == state.scout) & employed
        state.source[tile] = cast(source, run.box.low)
        for block in upto(len(run.box.low) >> 2):
            k = changed - 4 * block
            x = member(run.state.members, block, source)
            factors = Quaternion(
                where(k == 0, phi, 0.0),
                where(k == 1, phi, 0.0),
                where(k == 2, phi, 0.0),
                where(k == 3, phi, 0.0),
            )
            x = add(x, times(factors, subtract(x, member(run.state.members, block, partner))))
            if any_lane(scouts):
                x = choose(scouts, uniform_block(run, bee, block), x)
            low, high = load(run.box.low, block), load(run.box.high, block)
            store(column(run.trial, tile), block, clip_block(x, low, high))


@device_function
def _report(run: Run) -> None:
    """For the leader alone: bees report in turn, since onlookers may share a source."""
    state = run.state
    generation = run.stream.generation
    violations = state.violations
    values = state.values
    scout = uniform(cast(state.scout, np.int32)) if generation & 1 else -1
    for bee in upto(run.quota.size if generation else run.quota.batch):
        source = count_at(state.source, bee) if generation else bee
        is_new_source = generation == 0 or bee == scout
        wins = beats(standing(run.scores, bee), standing(run.state, source)) | is_new_source
        violations[source] = where(wins, run.scores.violations[bee], violations[source])
        values[source] = where(wins, run.scores.values[bee], values[source])
        state.failures[source] = where(wins, 0.0, state.failures[source] + 1.0)
        state.winner[source] = where(wins, cast(bee, values), state.winner[source])


@device_function
def _plan(run: Run, limit: Real, least: Real) -> None:
    """For the leader alone. Only the sources that are as feasible as any attract onlookers."""
    state = run.state
    violations = run.state.violations
    values = run.state.values
    total = cast(0.0, values)
    scout = cast(_NONE, values)
    most = limit
    for k in upto(run.quota.batch):
        value = values[k]
        fitness = where(value < 0.0, minimum(1.0 - value, _MOST_FITNESS), 1.0 / (1.0 + value))
        total += where(least == math.inf, 1.0, where(violations[k] == least, fitness, 0.0))
        state.wheel[k] = total
        tired = state.failures[k] > most
        scout = where(tired, cast(k, scout), scout)
        most = where(tired, state.failures[k], most)
    state.scout = scout


@device_function
def conclude(run: Run, settings: BeeSettings) -> None:
    state = run.state
    for tile in lanes(0, run.quota.batch):
        state.winner[tile] = _NONE
    barrier()
    if leader():
        _report(run)
    barrier()
    for source in threads(run.quota.batch):
        if uniform(state.winner[source] != _NONE):
            for block in upto(len(run.box.low) >> 2):
                found = down(run.trial, block, count_at(state.winner, source))
                write_block(run.state.members, block, source, found)
    least = best_in_tile(best_of(state, run.quota.batch)).violation
    if leader():
        _plan(run, settings.limit[run.row], least)


BEES = Method("abc", GENERATIONS, BeeSettings, STATE, (propose, nothing, conclude))
