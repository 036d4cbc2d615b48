"""The artificial bee colony (Karaboga and Basturk, 2007). The population is its food sources.

Odd generations send an employed bee to each source, and even ones as many onlookers to sources
drawn by fitness. The source that has failed most, once that is over the limit, is given up: its
employed bee goes out as the scout.
"""

import math
from typing import NamedTuple

import numpy as np

from ..lanes import (
    Index,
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
    matrix,
    minimum,
    threads,
    uniform,
    upto,
    where,
    write_block,
)
from ..philox import below, draw, unit
from ..progress import best_in_tile, best_of
from ..quaternion import Quaternion, add, choose, down, load, member, store, subtract, times
from ..records import Algorithm, Run, beats
from .evolution import clip_block, count_at, held, nothing, scatter, scored, skip, standings, uniform_block

NOTES_ROWS = 7
_NONE = -1.0
_MOST_FITNESS = 1e30  # so that their sum stays finite


class Settings(NamedTuple):
    limit: Reals


class Notes(NamedTuple):
    failures: Reals
    wheel: Reals  # running sums of the sources' fitness
    source: Reals  # of each bee
    winner: Reals  # the bee that improved each source
    scout: Reals  # one entry: the source that is given up


@device_function
def _notes(run: Run) -> Notes:
    table = matrix(run.notes, 0, NOTES_ROWS, len(run.members[0]))
    return Notes(table[2], table[3], table[4], table[5], table[6])


@device_function
def _spin(wheel: Reals, count: int, share: Real) -> Index:
    """The first source whose running sum is above this share of the total."""
    mark, found, span = share * wheel[count - 1], cast(0, np.int32), count
    while span > 1:
        half = span >> 1
        found, span = where(wheel[found + (half - 1)] <= mark, found + half, found), span - half
    return found


@device_function
def propose(run: Run, settings: Settings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    notes, employed = _notes(run), run.stream.generation & 1 == 1
    for tile in lanes(run.first, run.last):
        bee = minimum(lane(tile), run.batch - 1)
        a, b, c, d = draw(run.stream, bee, 0)
        source = bee if employed else _spin(notes.wheel, run.batch, unit(a, run.low))
        partner, changed = skip(below(b, run.batch - 1), source), below(c, run.dim) + run.offset
        phi, scouts = 2.0 * unit(d, run.low) - 1.0, (cast(bee, run.low) == notes.scout[0]) & employed
        notes.source[tile] = cast(source, run.low)
        for block in upto(len(run.low) >> 2):
            k, x = changed - 4 * block, member(run.members, block, source)
            factors = Quaternion(
                where(k == 0, phi, 0.0),
                where(k == 1, phi, 0.0),
                where(k == 2, phi, 0.0),
                where(k == 3, phi, 0.0),
            )
            x = add(x, times(factors, subtract(x, member(run.members, block, partner))))
            if any_lane(scouts):
                x = choose(scouts, uniform_block(run, bee, block), x)
            store(column(run.trial, tile), block, clip_block(x, load(run.low, block), load(run.high, block)))


@device_function
def _report(run: Run, notes: Notes) -> None:
    """For the leader alone: bees report in turn, since onlookers may share a source."""
    (violations, values), generation = standings(run), run.stream.generation
    scout = count_at(notes.scout, 0) if generation & 1 else -1
    for bee in upto(run.size if generation else run.batch):
        source = count_at(notes.source, bee) if generation else bee
        wins = beats(scored(run, bee), held(run, source)) | (generation == 0 or bee == scout)
        violations[source] = where(wins, run.violation[bee], violations[source])
        values[source] = where(wins, run.value[bee], values[source])
        notes.failures[source] = where(wins, 0.0, notes.failures[source] + 1.0)
        notes.winner[source] = where(wins, cast(bee, values), notes.winner[source])


@device_function
def _plan(run: Run, notes: Notes, limit: Real, least: Real) -> None:
    """For the leader alone. Only the sources that are as feasible as any attract onlookers."""
    violations, values = standings(run)
    total, scout, most = cast(0.0, values), cast(_NONE, values), limit
    for k in upto(run.batch):
        value = values[k]
        fitness = where(value < 0.0, minimum(1.0 - value, _MOST_FITNESS), 1.0 / (1.0 + value))
        total += where(least == math.inf, 1.0, where(violations[k] == least, fitness, 0.0))
        notes.wheel[k], tired = total, notes.failures[k] > most
        scout, most = where(tired, cast(k, scout), scout), where(tired, notes.failures[k], most)
    notes.scout[0] = scout


@device_function
def conclude(run: Run, settings: Settings) -> None:
    notes, (violations, values) = _notes(run), standings(run)
    for tile in lanes(0, run.batch):
        notes.winner[tile] = _NONE
    barrier()
    if leader():
        _report(run, notes)
    barrier()
    for source in threads(run.batch):
        if uniform(notes.winner[source] != _NONE):
            for block in upto(len(run.low) >> 2):
                write_block(
                    run.members, block, source, down(run.trial, block, count_at(notes.winner, source))
                )
    least = best_in_tile(best_of(violations, values, run.batch)).violation
    if leader():
        _plan(run, notes, settings.limit[run.row], least)


BEES = Algorithm("abc", Settings, propose, nothing, conclude)
