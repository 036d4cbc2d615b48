"""The firefly algorithm (Yang, 2008), and its quaternion form (Fister, Yang, Brest and Fister, 2013).

A firefly moves towards each brighter one, the brightest first, with noise after every move.
Distances are those at the start of the generation. The moves are then linear in their noise, so
one Gaussian of the same variance stands for all of it.
"""

import math
from typing import NamedTuple

from ..elementary import exp
from ..lanes import (
    Ints,
    Real,
    Reals,
    Rows,
    Tile,
    any_lane,
    barrier,
    cast,
    column,
    device_function,
    lane,
    lanes,
    matrix,
    maximum,
    section,
    sqrt,
    threads,
    upto,
    where,
)
from ..quaternion import Quaternion, add, choose, down, load, scale, store, subtract, times
from ..records import Algorithm, Run, beats
from . import genes
from .evolution import clip_block, count_at, gaussians, held, replace, scatter, uniforms

_COOLING = math.log(1e-4 / 0.9)  # of the noise, over the whole run


class Settings(NamedTuple):
    mapping: Ints
    alpha: Reals
    beta: Reals
    gamma: Reals


class Notes(NamedTuple):
    rank: Reals
    order: Reals  # the brightest first
    genes: Rows
    moved: Rows  # the trials' genes


def notes_size(rows: int, capacity: int) -> int:
    return (4 + 2 * rows) * capacity


@device_function
def _notes(run: Run, mapping: int) -> Notes:
    rows = len(run.low) * (1 if mapping == genes.PLAIN else 4)
    table = matrix(run.notes, 0, 4 + 2 * rows, len(run.members[0]))
    return Notes(table[2], table[3], section(table, 4, rows), section(table, 4 + rows, rows))


@device_function
def _attract(run: Run, notes: Notes, tile: Tile, least: Real, gamma: Real) -> Real:
    """Fill `notes.moved`, and return the variance of the moves' noise."""
    blocks, zero = len(notes.genes) >> 2, cast(0.0, gamma)
    mine, moved, variance = column(notes.genes, tile), column(notes.moved, tile), zero
    for block in upto(blocks):
        store(moved, block, load(mine, block))
    for k in upto(run.batch):
        other = count_at(notes.order, k)
        brighter = beats(held(run, other), held(run, tile)) & (lane(tile) < run.batch)
        if not any_lane(brighter):
            break
        squares = Quaternion(zero, zero, zero, zero)
        for block in upto(blocks):
            gap = subtract(down(notes.genes, block, other), load(mine, block))
            squares = add(squares, times(gap, gap))
        fading = exp(-gamma * ((squares.w + squares.x) + (squares.y + squares.z)))
        pull = where(brighter, least + (1.0 - least) * where(gamma > 0.0, fading, 1.0), 0.0)
        for block in upto(blocks):
            here = load(moved, block)
            store(moved, block, add(here, scale(pull, subtract(down(notes.genes, block, other), here))))
        variance = where(brighter, variance * (1.0 - pull) * (1.0 - pull) + 1.0, variance)
    return maximum(variance, 1.0)  # one that sees none brighter takes a random step


@device_function
def _first_genes(run: Run, notes: Notes, mapping: int) -> None:
    for tile in lanes(run.first, run.last):
        for d in upto(len(run.low)):
            share = uniforms(run.stream, lane(tile), 2 * d, run.low).w
            q = genes.fresh(mapping, run.stream, lane(tile), 2 * d + 1, share)
            store(column(notes.moved, tile), d, q)
            run.trial[d, tile] = genes.decode(mapping, q, run.low[d], run.high[d])


@device_function
def propose(run: Run, settings: Settings) -> None:
    mapping, generation = settings.mapping[run.row], run.stream.generation
    notes = _notes(run, mapping)
    if generation == 0:
        if mapping == genes.PLAIN:
            scatter(run)
        else:
            _first_genes(run, notes, mapping)
        return
    spent = cast(generation * run.batch, run.low) / cast(run.budget, run.low)
    alpha = settings.alpha[run.row] * exp(_COOLING * spent)
    for tile in lanes(run.first, run.last):
        spread = alpha * sqrt(_attract(run, notes, tile, settings.beta[run.row], settings.gamma[run.row]))
        moved = column(notes.moved, tile)
        for block in upto(len(notes.genes) >> 2):
            noise = scale(spread, gaussians(run.stream, lane(tile), block, spread))
            if mapping == genes.PLAIN:
                lows, highs = load(run.low, block), load(run.high, block)
                q = add(load(moved, block), times(noise, subtract(highs, lows)))
                store(column(run.trial, tile), block, clip_block(q, lows, highs))
            else:
                low, high = run.low[block], run.high[block]
                q = add(load(moved, block), scale(genes.reach(mapping, low, high), noise))
                store(moved, block, q)
                run.trial[block, tile] = genes.decode(mapping, q, low, high)


@device_function
def select(run: Run, settings: Settings) -> None:
    """Every firefly keeps its move."""
    mapping = settings.mapping[run.row]
    notes = _notes(run, mapping)
    for tile in lanes(run.first, run.last):
        replace(run, tile, True)
        mine, counted = column(notes.genes, tile), (lane(tile) < run.size) | (run.stream.generation == 0)
        for block in upto(len(notes.genes) >> 2):
            if mapping == genes.PLAIN:
                q = load(column(run.trial, tile), block)
            else:
                q = down(notes.moved, block, tile)
                q = genes.fitted(mapping, q, run.trial[block, tile], run.low[block], run.high[block])
            store(mine, block, choose(counted, q, load(mine, block)))


@device_function
def conclude(run: Run, settings: Settings) -> None:
    """Sort the fireflies by brightness."""
    notes = _notes(run, settings.mapping[run.row])
    for tile in lanes(0, run.batch):
        mine, rank = held(run, tile), cast(0.0, run.low)
        for k in upto(run.batch):
            other = held(run, k)
            rank += cast(beats(other, mine) | (~beats(mine, other) & (k < lane(tile))), rank)
        notes.rank[tile] = rank
    barrier()
    for k in threads(run.batch):
        notes.order[count_at(notes.rank, k)] = k


FIREFLY = Algorithm("firefly", Settings, propose, select, conclude)
