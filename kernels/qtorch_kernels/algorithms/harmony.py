"""Harmony search (Geem and others, 2001), improved (Mahdavi and others, 2007), and in quaternions
(Papa and others, 2016).

The adjusting rate moves linearly and the bandwidth geometrically from a first value to a last one.
A run's notes are the values, the violations, the position of the worst, and each harmony's genes.
"""

from typing import NamedTuple

import numpy as np

from ..elementary import exp, log
from ..lanes import (
    Index,
    Ints,
    Real,
    Reals,
    Tile,
    any_lane,
    cast,
    column,
    device_function,
    lane,
    lanes,
    matrix,
    maximum,
    minimum,
    section,
    uniform,
    upto,
    where,
    write_block,
)
from ..philox import Stream, below, draw, odds, toss, unit
from ..quaternion import Quaternion, add, choose, down, scale, store
from ..records import Pack, Sequential, Standing, beats
from . import genes
from .evolution import clip, count_at, place, uniforms


class Settings(NamedTuple):
    mapping: Ints  # PLAIN in all runs of a batch or in none
    hmcr: Reals
    first_par: Reals
    last_par: Reals
    first_bandwidth: Reals
    last_bandwidth: Reals


def notes_size(genes_per_harmony: int, population: int, capacity: int) -> int:
    return 2 * capacity + 1 + population * genes_per_harmony


@device_function
def _memory_at(pack: Pack) -> int:
    """Where a run's harmonies start in its state."""
    return (len(pack.low) + 2) * pack.capacity + 1


class _Improviser(NamedTuple):
    """A tile of runs."""

    stream: Stream
    memory: Index  # where each one's harmonies start
    consider: Index  # odds
    adjust: Index
    bandwidth: Real


@device_function
def _real_harmony(pack: Pack, tile: Tile, player: _Improviser) -> None:
    width = len(pack.low)
    for d in upto(width):
        low, high = pack.low[d], pack.high[d]
        a, b, c, _ = draw(player.stream, cast(0, np.int32), d)
        remembered, share = pack.state[player.memory + below(b, pack.population) * width + d], unit(c, low)
        shift = where(toss(a, player.adjust)[1], (2.0 * share - 1.0) * player.bandwidth * (high - low), 0.0)
        considered = clip(remembered + shift, low, high)
        pack.trial[d, tile] = where(toss(a, player.consider)[0], considered, place(share, low, high))


@device_function
def _gene(state: Reals, at: Index) -> Quaternion:
    """Four gathers that share one index."""
    size = len(state) - 3
    return Quaternion(
        state[at], section(state, 1, size)[at], section(state, 2, size)[at], section(state, 3, size)[at]
    )


@device_function
def _quaternion_harmony(pack: Pack, tile: Tile, player: _Improviser, mappings: Index) -> None:
    width, only = len(pack.low), cast(0, np.int32)
    for mapping in upto(genes.PLAIN):  # a pack may hold runs of both
        mine = mappings == mapping
        if not any_lane(mine):
            continue
        for d in upto(width):
            low, high = pack.low[d], pack.high[d]
            a, b, c, _ = draw(player.stream, only, 2 * d)
            at = player.memory + 4 * (below(b, pack.population) * width + d)
            q = _gene(pack.state, at)
            u = uniforms(player.stream, only, 2 * d + 1, low)  # a fresh gene may use the same draw
            step = where(
                toss(a, player.adjust)[1], 2.0 * player.bandwidth * genes.reach(mapping, low, high), 0.0
            )
            q = add(q, scale(step, Quaternion(u.w - 0.5, u.x - 0.5, u.y - 0.5, u.z - 0.5)))
            fresh = genes.fresh(mapping, player.stream, only, 2 * d + 1, unit(c, low))
            q = choose(toss(a, player.consider)[0], q, fresh)
            store(column(pack.spare, tile), d, choose(mine, q, down(pack.spare, d, tile)))
            pack.trial[d, tile] = where(mine, genes.decode(mapping, q, low, high), pack.trial[d, tile])


@device_function
def propose(pack: Pack, settings: Settings) -> None:
    for tile in lanes(0, pack.last):
        k = minimum(lane(tile), pack.last - 1)
        row, step = pack.row + k, pack.evaluations[k]
        iterations = maximum(cast(pack.budgets[k] - pack.population, pack.low), 1.0)
        spent = clip(cast(step - pack.population, pack.low) / iterations, 0.0, 1.0)
        par, bandwidth = settings.first_par[row], settings.first_bandwidth[row]
        player = _Improviser(
            Stream(pack.seed, pack.numbers[k], step),
            k * pack.state_size + _memory_at(pack),
            where(step < pack.population, 0, odds(settings.hmcr[row])),  # the memory is filled first
            odds(par + spent * (settings.last_par[row] - par)),
            bandwidth * exp(spent * log(settings.last_bandwidth[row] / bandwidth)),
        )
        if settings.mapping[pack.row] == genes.PLAIN:
            _real_harmony(pack, tile, player)
        else:
            _quaternion_harmony(pack, tile, player, cast(settings.mapping[row], np.int32))


@device_function
def accept(pack: Pack, settings: Settings, k: int, found: Standing) -> None:
    """A harmony that beats the worst one takes its place."""
    state, width, capacity = (
        section(pack.state, k * pack.state_size, pack.state_size),
        len(pack.low),
        pack.capacity,
    )
    values, violations = (
        section(state, width * capacity, capacity),
        section(state, (width + 1) * capacity, capacity),
    )
    memory, step = _memory_at(pack), pack.evaluations[k]
    slot = step if step < pack.population else count_at(state, memory - 1)
    if step >= pack.population and not uniform(beats(found, Standing(violations[slot], values[slot]))):
        return
    violations[slot], values[slot] = found
    for block in upto(width >> 2):
        write_block(matrix(state, 0, width, capacity), block, slot, down(pack.trial, block, k))
    mapping = settings.mapping[pack.row + k]
    for d in upto(width):
        if mapping == genes.PLAIN:
            state[memory + slot * width + d] = pack.trial[d, k]
        else:
            q = genes.fitted(mapping, down(pack.spare, d, k), pack.trial[d, k], pack.low[d], pack.high[d])
            store(section(state, memory + 4 * slot * width, 4 * width), d, q)
    worst = 0
    for other in upto(1, min(step + 1, pack.population)):
        if uniform(
            beats(Standing(violations[worst], values[worst]), Standing(violations[other], values[other]))
        ):
            worst = other
    state[memory - 1] = worst


HARMONY = Sequential("harmony", Settings, propose, accept)
