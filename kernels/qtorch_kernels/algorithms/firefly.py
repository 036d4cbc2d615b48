"""The firefly algorithm (Yang, 2008), and its quaternion form (Fister, Yang, Brest and Fister, 2013).

A firefly moves towards each brighter one, the brightest first, with noise after every move.
Distances are those at the start of the generation. The moves are then linear in their noise, so
one Gaussian of the same variance stands for all of it.
"""

import math
from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..elementary import exp
from ..lanes import (
    Fields,
    Ints,
    Layout,
    Mask,
    Opened,
    Real,
    Reals,
    Tile,
    any_lane,
    barrier,
    cast,
    column,
    device_function,
    lane,
    lanes,
    maximum,
    sqrt,
    threads,
    upto,
    where,
)
from ..quaternion import Quaternion, add, choose, down, load, scale, store, subtract, times
from ..records import Method, Run, Shape
from ..scores import beats, standing
from . import genes
from .evolution import clip_block, count_at, gaussians, population_fields, replace, scatter, uniforms

_COOLING = math.log(1e-4 / 0.9)  # of the noise, over the whole run


class FireflySettings(NamedTuple):
    mapping: Ints
    alpha: Reals
    beta: Reals
    gamma: Reals


def _fields(shape: Shape) -> Fields:
    return population_fields(shape) | {
        "rank": shape.capacity,
        "order": shape.capacity,  # the brightest first
        "genes": (shape.genes * shape.width, shape.capacity),
        "moved": (shape.genes * shape.width, shape.capacity),  # the trials' genes
    }


STATE = Layout(_fields)


@device_function
def _candidate(run: Run, state: Opened, tile: Tile, rank: int) -> tuple[int, Mask]:
    """The firefly of this rank, and the lanes that it outshines. The dimmest stands in for any past it."""
    other = count_at(state.order, min(rank, run.quota.batch - 1))
    return other, beats(standing(run.state, other), standing(run.state, tile)) & (
        lane(tile) < run.quota.batch
    )


@device_function
def _pull(
    run: Run, settings: FireflySettings, square: Real, brighter: Mask, variance: Real
) -> tuple[Real, Real]:
    """The attraction at a squared distance, and the variance of the noise after that move."""
    least = settings.beta[run.row]
    gamma = settings.gamma[run.row]
    pull = least + (1.0 - least) * where(gamma > 0.0, exp(-gamma * square), 1.0)
    return where(brighter, pull, 0.0), where(brighter, variance * (1.0 - pull) * (1.0 - pull) + 1.0, variance)


@device_function
def _attract(run: Run, settings: FireflySettings, state: Opened, tile: Tile) -> Real:
    """Fill `state.moved`, and return the variance of the moves' noise.

    A pass over the genes makes four moves.
    """
    variance = zero = cast(0.0, run.box.low)
    for d in upto(len(state.genes)):
        state.moved[d, tile] = state.genes[d, tile]
    for rank in upto(0, run.quota.batch, 4):
        i, first = _candidate(run, state, tile, rank)
        j, second = _candidate(run, state, tile, rank + 1)
        k, third = _candidate(run, state, tile, rank + 2)
        m, fourth = _candidate(run, state, tile, rank + 3)
        if not any_lane(first):
            break
        squares = Quaternion(zero, zero, zero, zero)
        for d in upto(len(state.genes)):
            row = state.genes[d]
            mine = state.genes[d, tile]
            gaps = Quaternion(row[i] - mine, row[j] - mine, row[k] - mine, row[m] - mine)
            squares = add(squares, times(gaps, gaps))
        to_i, variance = _pull(run, settings, squares.w, first, variance)
        to_j, variance = _pull(run, settings, squares.x, second, variance)
        to_k, variance = _pull(run, settings, squares.y, third, variance)
        to_m, variance = _pull(run, settings, squares.z, fourth, variance)
        for d in upto(len(state.genes)):
            row = state.genes[d]
            x = state.moved[d, tile]
            x += to_i * (row[i] - x)
            x += to_j * (row[j] - x)
            x += to_k * (row[k] - x)
            state.moved[d, tile] = x + to_m * (row[m] - x)
    return maximum(variance, 1.0)  # one that sees none brighter takes a random step


@device_function
def _first_genes(run: Run, state: Opened, mapping: int) -> None:
    for tile in lanes(*run.span):
        for d in upto(len(run.box.low)):
            share = uniforms(run.stream, lane(tile), 2 * d, run.box.low).w
            q = genes.fresh(mapping, run.stream, lane(tile), 2 * d + 1, share)
            store(column(state.moved, tile), d, q)
            run.trial[d, tile] = genes.decode(mapping, q, run.box.low[d], run.box.high[d])


@device_function
def propose(run: Run, settings: FireflySettings) -> None:
    mapping = settings.mapping[run.row]
    generation = run.stream.generation
    state = run.state
    if generation == 0:
        if mapping == genes.PLAIN:
            scatter(run)
        else:
            _first_genes(run, state, mapping)
        return
    spent = cast(generation * run.quota.batch, run.box.low) / cast(run.quota.budget, run.box.low)
    alpha = settings.alpha[run.row] * exp(_COOLING * spent)
    for tile in lanes(*run.span):
        spread = alpha * sqrt(_attract(run, settings, state, tile))
        moved = column(state.moved, tile)
        for block in upto(len(state.genes) >> 2):
            noise = scale(spread, gaussians(run.stream, lane(tile), block, spread))
            if mapping == genes.PLAIN:
                lows, highs = load(run.box.low, block), load(run.box.high, block)
                q = add(load(moved, block), times(noise, subtract(highs, lows)))
                store(column(run.trial, tile), block, clip_block(q, lows, highs))
            else:
                low, high = run.box.low[block], run.box.high[block]
                q = add(load(moved, block), scale(genes.reach(mapping, low, high), noise))
                store(moved, block, q)
                run.trial[block, tile] = genes.decode(mapping, q, low, high)


@device_function
def select(run: Run, settings: FireflySettings) -> None:
    """Every firefly keeps its move."""
    mapping = settings.mapping[run.row]
    state = run.state
    for tile in lanes(*run.span):
        replace(run, tile, True)
        mine = column(state.genes, tile)
        counted = (lane(tile) < run.quota.size) | (run.stream.generation == 0)
        for block in upto(len(state.genes) >> 2):
            if mapping == genes.PLAIN:
                q = load(column(run.trial, tile), block)
            else:
                q = down(state.moved, block, tile)
                q = genes.fitted(mapping, q, run.trial[block, tile], run.box.low[block], run.box.high[block])
            store(mine, block, choose(counted, q, load(mine, block)))


@device_function
def conclude(run: Run, settings: FireflySettings) -> None:
    """Sort the fireflies by brightness."""
    state = run.state
    for tile in lanes(0, run.quota.batch):
        mine = standing(run.state, tile)
        rank = cast(0.0, run.box.low)
        for k in upto(run.quota.batch):
            other = standing(run.state, k)
            rank += cast(beats(other, mine) | (~beats(mine, other) & (k < lane(tile))), rank)
        state.rank[tile] = rank
    barrier()
    for k in threads(run.quota.batch):
        state.order[count_at(state.rank, k)] = k


FIREFLY = Method("firefly", GENERATIONS, FireflySettings, STATE, (propose, select, conclude))
