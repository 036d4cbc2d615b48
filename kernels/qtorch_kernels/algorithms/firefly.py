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
    Mask,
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
def _candidate(run: Run, notes: Notes, tile: Tile, rank: int) -> tuple[int, Mask]:
    """The firefly of this rank, and the lanes that it outshines. The dimmest stands in for any past it."""
    other = count_at(notes.order, min(rank, run.batch - 1))
    return other, beats(held(run, other), held(run, tile)) & (lane(tile) < run.batch)


@device_function
def _pull(run: Run, settings: Settings, square: Real, brighter: Mask, variance: Real) -> tuple[Real, Real]:
    """The attraction at a squared distance, and the variance of the noise after that move."""
    least, gamma = settings.beta[run.row], settings.gamma[run.row]
    pull = least + (1.0 - least) * where(gamma > 0.0, exp(-gamma * square), 1.0)
    return where(brighter, pull, 0.0), where(brighter, variance * (1.0 - pull) * (1.0 - pull) + 1.0, variance)


@device_function
def _attract(run: Run, settings: Settings, notes: Notes, tile: Tile) -> Real:
    """Fill `notes.moved`, and return the variance of the moves' noise.

    A pass over the genes makes four moves.
    """
    variance = zero = cast(0.0, run.low)
    for d in upto(len(notes.genes)):
        notes.moved[d, tile] = notes.genes[d, tile]
    for rank in upto(0, run.batch, 4):
        (i, first), (j, second) = _candidate(run, notes, tile, rank), _candidate(run, notes, tile, rank + 1)
        (k, third), (m, fourth) = (
            _candidate(run, notes, tile, rank + 2),
            _candidate(run, notes, tile, rank + 3),
        )
        if not any_lane(first):
            break
        squares = Quaternion(zero, zero, zero, zero)
        for d in upto(len(notes.genes)):
            row, mine = notes.genes[d], notes.genes[d, tile]
            gaps = Quaternion(row[i] - mine, row[j] - mine, row[k] - mine, row[m] - mine)
            squares = add(squares, times(gaps, gaps))
        to_i, variance = _pull(run, settings, squares.w, first, variance)
        to_j, variance = _pull(run, settings, squares.x, second, variance)
        to_k, variance = _pull(run, settings, squares.y, third, variance)
        to_m, variance = _pull(run, settings, squares.z, fourth, variance)
        for d in upto(len(notes.genes)):
            row, x = notes.genes[d], notes.moved[d, tile]
            x += to_i * (row[i] - x)
            x += to_j * (row[j] - x)
            x += to_k * (row[k] - x)
            notes.moved[d, tile] = x + to_m * (row[m] - x)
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
        spread = alpha * sqrt(_attract(run, settings, notes, tile))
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
