"""Harmony search (Geem and others, 2001), improved (Mahdavi and others, 2007), and in quaternions
(Papa and others, 2016).

Each variable of a new harmony comes from a remembered one with the chance HMCR, and is otherwise drawn
anew. With the chance PAR, a remembered one is then adjusted by a uniform step within the bandwidth.

The adjusting rate moves linearly and the bandwidth geometrically from a first value to a last one.
"""

from typing import NamedTuple

import numpy as np

from ..drivers.packs import PACKS
from ..elementary import exp, log
from ..lanes import (
    COUNT,
    Fields,
    Index,
    Ints,
    Layout,
    Real,
    Reals,
    Tile,
    any_lane,
    cast,
    clip,
    column,
    device_function,
    lane,
    lanes,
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
from ..records import Method, Pack, Shape
from ..scores import Standing, beats, standing
from . import genes
from .evolution import place, population_fields, uniforms


class HarmonySettings(NamedTuple):
    mapping: Ints  # PLAIN in all runs of a batch or in none
    hmcr: Reals
    first_par: Reals
    last_par: Reals
    first_bandwidth: Reals
    last_bandwidth: Reals


def _fields(shape: Shape) -> Fields:
    harmonies = {"worst": COUNT, "harmonies": (shape.population, shape.genes * shape.width)}
    return population_fields(shape) | harmonies


STATE = Layout(_fields)
_open_state = STATE.open


class _Improviser(NamedTuple):
    """A tile of runs."""

    stream: Stream
    memory: Index  # where each one's harmonies start
    consider: Index  # odds
    adjust: Index
    bandwidth: Real


@device_function
def _real_harmony(pack: Pack, tile: Tile, player: _Improviser) -> None:
    width = len(pack.box.low)
    for d in upto(width):
        low, high = pack.box.low[d], pack.box.high[d]
        a, b, c, _ = draw(player.stream, cast(0, np.int32), d)
        remembered = pack.states[player.memory + below(b, pack.job.shape.population) * width + d]
        share = unit(c, low)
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
    width = len(pack.box.low)
    only = cast(0, np.int32)
    for mapping in upto(genes.PLAIN):  # a pack may hold runs of both
        mine = mappings == mapping
        if not any_lane(mine):
            continue
        for d in upto(width):
            low, high = pack.box.low[d], pack.box.high[d]
            a, b, c, _ = draw(player.stream, only, 2 * d)
            at = player.memory + 4 * (below(b, pack.job.shape.population) * width + d)
            q = _gene(pack.states, at)
            u = uniforms(player.stream, only, 2 * d + 1, low)  # a fresh gene may use the same draw
            is_adjusted = toss(a, player.adjust)[1]
            step = where(is_adjusted, 2.0 * player.bandwidth * genes.reach(mapping, low, high), 0.0)
            q = add(q, scale(step, Quaternion(u.w - 0.5, u.x - 0.5, u.y - 0.5, u.z - 0.5)))
            fresh = genes.fresh(mapping, player.stream, only, 2 * d + 1, unit(c, low))
            q = choose(toss(a, player.consider)[0], q, fresh)
            store(column(pack.spare, tile), d, choose(mine, q, down(pack.spare, d, tile)))
            pack.trial[d, tile] = where(mine, genes.decode(mapping, q, low, high), pack.trial[d, tile])


@device_function
def propose(pack: Pack, settings: HarmonySettings) -> None:
    for tile in lanes(0, pack.runs):
        k = minimum(lane(tile), pack.runs - 1)
        row = pack.row + k
        step = pack.ledger.counts.evaluations[pack.row + k]
        population = pack.job.shape.population
        iterations = maximum(cast(pack.ledger.given.budget[row] - population, pack.box.low), 1.0)
        spent = clip(cast(step - population, pack.box.low) / iterations, 0.0, 1.0)
        par = settings.first_par[row]
        bandwidth = settings.first_bandwidth[row]
        player = _Improviser(
            Stream(pack.job.seed, pack.ledger.given.number[row], step),
            k * pack.job.state_size + _open_state(pack.states, pack.job.shape).harmonies_start,
            where(step < population, 0, odds(settings.hmcr[row])),  # the memory is filled first
            odds(par + spent * (settings.last_par[row] - par)),
            bandwidth * exp(spent * log(settings.last_bandwidth[row] / bandwidth)),
        )
        if settings.mapping[pack.row] == genes.PLAIN:
            _real_harmony(pack, tile, player)
        else:
            _quaternion_harmony(pack, tile, player, cast(settings.mapping[row], np.int32))


@device_function
def accept(pack: Pack, settings: HarmonySettings, k: int, found: Standing) -> None:
    """A harmony that beats the worst one takes its place."""
    size = pack.job.state_size
    population = pack.job.shape.population
    state = _open_state(section(pack.states, k * size, size), pack.job.shape)
    step = pack.ledger.counts.evaluations[pack.row + k]
    mapping = settings.mapping[pack.row + k]
    slot = step if step < population else state.worst
    if step >= population and not uniform(beats(found, standing(state, slot))):
        return
    state.violations[slot], state.values[slot] = found
    for block in upto(len(pack.trial) >> 2):
        write_block(state.members, block, slot, down(pack.trial, block, k))
    for d in upto(len(pack.trial)):
        if mapping == genes.PLAIN:
            state.harmonies[slot, d] = pack.trial[d, k]
        else:
            q = genes.fitted(
                mapping, down(pack.spare, d, k), pack.trial[d, k], pack.box.low[d], pack.box.high[d]
            )
            store(state.harmonies[slot], d, q)
    worst = 0
    for other in upto(1, min(step + 1, population)):
        if uniform(beats(standing(state, worst), standing(state, other))):
            worst = other
    state.worst = worst


HARMONY = Method("harmony", PACKS, HarmonySettings, STATE, (propose, accept))
