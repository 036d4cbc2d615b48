"""Bloch-sphere differential evolution (Li and Li, 2015), as we reconstruct it from their prose.

Each variable is a unit vector, held as a pure quaternion. The x, y and z of an individual's vectors
decode to three points, so a generation is the population's x points, then its y points, then its z
points. Individuals are therefore not lanes of the generation, and are selected and moved in `conclude`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..elementary import angle, cospi, sinpi
from ..lanes import (
    Index,
    Ints,
    Real,
    Reals,
    Rows,
    Tile,
    any_lane,
    barrier,
    cast,
    device_function,
    epsilon,
    lane,
    lanes,
    matrix,
    maximum,
    minimum,
    section,
    sqrt,
    tiniest,
    upto,
    where,
    write_block,
)
from ..philox import Stream, below, draw, odds, toss
from ..progress import best_in_tile, best_of, first_as_good
from ..quaternion import PARALLEL, Quaternion, choose, dot, down, hamilton, member, sandwich, scale
from ..records import Algorithm, Run, beats, better
from .evolution import donors, held, nothing, place, scored, standings, uniforms

SUM, DIFFERENCE, EITHER = range(3)


class Settings(NamedTuple):
    angle: Ints
    pull: Reals
    f: Reals
    cr: Reals
    hadamard: Reals


def notes_size(width: int, capacity: int) -> int:
    return (2 + 6 * width) * capacity


@device_function
def _qubits(run: Run) -> tuple[Rows, Rows]:
    """The population's and the trials', three rows for each variable."""
    rows, capacity = 3 * len(run.low), len(run.members[0])
    return matrix(run.notes, 2 * capacity, rows, capacity), matrix(
        run.notes, (2 + rows) * capacity, rows, capacity
    )


@device_function
def _read(rows: Rows, d: int, at: Any) -> Quaternion:
    return Quaternion(cast(0.0, rows), rows[3 * d, at], rows[3 * d + 1, at], rows[3 * d + 2, at])


@device_function
def _write(rows: Rows, d: int, tile: Tile, p: Quaternion) -> None:
    rows[3 * d, tile], rows[3 * d + 1, tile], rows[3 * d + 2, tile] = p.x, p.y, p.z


@device_function
def _on_sphere(height: Real, around: Real) -> Quaternion:
    ring = sqrt(maximum((1.0 - height) * (1.0 + height), 0.0))
    return Quaternion(cast(0.0, ring), height, ring * cospi(2.0 * around), ring * sinpi(2.0 * around))


@device_function
def propose(run: Run, settings: Settings) -> None:
    size, capacity, width = run.batch // 3, len(run.members[0]), len(run.low)
    trials = section(run.notes, (2 + 3 * width) * capacity, 3 * width * capacity)
    for tile in lanes(run.first, run.last):
        point = minimum(lane(tile), run.batch - 1)
        axis = cast(point >= size, np.int32) + cast(point >= 2 * size, np.int32)
        individual = point - axis * size
        for d in upto(width):
            if run.stream.generation == 0:
                u = uniforms(run.stream, individual, d, run.low)
                p = _on_sphere(2.0 * u.w - 1.0, u.x)
                coordinate = where(axis == 0, p.x, where(axis == 1, p.y, p.z))
            else:
                coordinate = trials[(3 * d + axis) * capacity + individual]
            run.trial[d, tile] = place(0.5 + 0.5 * coordinate, run.low[d], run.high[d])


@device_function
def _select(run: Run, size: int) -> None:
    """An individual is as good as the best of its three points, and replaces a parent that it beats."""
    (qubits, trials), (violations, values), first = _qubits(run), standings(run), run.stream.generation == 0
    for tile in lanes(0, size):
        individual = minimum(lane(tile), size - 1)
        point, best = individual, scored(run, individual)
        for axis in upto(1, 3):
            other = scored(run, individual + axis * size)
            point, best = where(beats(other, best), individual + axis * size, point), better(other, best)
        wins = beats(best, held(run, tile)) | first
        if not any_lane(wins):
            continue
        violations[tile] = where(wins, best.violation, violations[tile])
        values[tile] = where(wins, best.value, values[tile])
        for block in upto(len(run.low) >> 2):
            kept = choose(wins, down(run.trial, block, point), member(run.members, block, tile))
            write_block(run.members, block, tile, kept)
        for d in upto(len(run.low)):
            if first:  # the height comes from the point, which may be x0
                low, high = run.low[d], run.high[d]
                share = where(high > low, (run.trial[d, tile] - low) / (high - low), 0.5)
                p = _on_sphere(2.0 * share - 1.0, uniforms(run.stream, individual, d, low).x)
            else:
                p = choose(wins, _read(trials, d, tile), _read(qubits, d, tile))
            _write(qubits, d, tile, p)


@device_function
def _apart(p: Quaternion, q: Quaternion) -> tuple[Quaternion, Real, Real]:
    """For unit vectors: their cross product, its length, and their angle."""
    product = hamilton(p, q)  # −p·q + p×q
    normal = Quaternion(p.w, product.x, product.y, product.z)
    sine = sqrt(dot(normal, normal))
    return normal, sine, angle(sine, -product.w)


@device_function
def _turned(p: Quaternion, best: Quaternion, pull: Real, extra: Real) -> Quaternion:
    """p, turned towards `best` by `pull` times their angle and `extra` more. Parallel ones give no axis."""
    normal, sine, gap = _apart(p, best)
    half = (pull * gap + extra) * (0.5 / math.pi)
    axis = scale(sinpi(half) / maximum(sine, tiniest(sine)), normal)
    turned = sandwich(Quaternion(cospi(half), axis.x, axis.y, axis.z), p)
    return choose(sine > PARALLEL * epsilon(sine), scale(1.0 / sqrt(dot(turned, turned)), turned), p)


@device_function
def _sign(rule: int, word: Any, like: Real) -> Real:
    backwards = (
        toss(word, cast(1 << 15, np.int32))[0] if rule == EITHER else cast(rule, np.int32) == DIFFERENCE
    )
    return where(backwards, cast(-1.0, like), 1.0)


@device_function
def _mutate(run: Run, settings: Settings, size: int) -> None:
    """The trials of the next generation."""
    (qubits, trials), (violations, values), row = _qubits(run), standings(run), run.row
    leading = first_as_good(violations, values, size, best_in_tile(best_of(violations, values, size)))
    stream = Stream(run.stream.seed, run.stream.run, run.stream.generation + 1)
    for tile in lanes(0, size):
        individual: Index = lane(tile)
        a, b, c, e = draw(stream, individual, 0)
        first, second, _ = donors(a, b, c, minimum(individual, size - 1), size)
        forced = below(e, run.dim) + run.offset
        for d in upto(len(run.low)):
            if d & 1 == 0:  # a draw holds the tosses of two variables
                a, b, c, e = draw(stream, individual, 1 + (d >> 1))
            p, f = _read(qubits, d, tile), settings.f[row]
            extra = (
                f
                * _sign(settings.angle[row], b, f)
                * _apart(_read(qubits, d, first), _read(qubits, d, second))[2]
            )
            crossed = toss(a, odds(settings.cr[row]))[0] | (forced == d)
            p = choose(crossed, _turned(p, _read(qubits, d, leading), settings.pull[row], extra), p)
            flipped = toss(a, odds(settings.hadamard[row]))[1]
            _write(trials, d, tile, choose(flipped, Quaternion(p.w, p.z, -p.y, p.x), p))
            a, b = c, e


@device_function
def conclude(run: Run, settings: Settings) -> None:
    _select(run, run.batch // 3)
    barrier()
    _mutate(run, settings, run.batch // 3)


BLOCH = Algorithm("bqde", Settings, propose, nothing, conclude)
