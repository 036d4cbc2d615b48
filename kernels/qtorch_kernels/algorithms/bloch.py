"""Bloch-sphere differential evolution (Li and Li, 2015), as we reconstruct it from their prose.

Each variable is a unit vector, held as a pure quaternion. The x, y and z of an individual's vectors
decode to three points, so a generation is the population's x points, then its y points, then its z
points. Individuals are therefore not lanes of the generation, and are selected and moved in `conclude`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..drivers.generations import GENERATIONS
from ..elementary import angle, cospi, sinpi
from ..lanes import (
    Fields,
    Index,
    Ints,
    Layout,
    Real,
    Reals,
    Rows,
    Tile,
    Word,
    any_lane,
    barrier,
    cast,
    device_function,
    epsilon,
    flat,
    lane,
    lanes,
    maximum,
    minimum,
    sqrt,
    tiniest,
    upto,
    where,
    write_block,
)
from ..philox import Stream, below, draw, odds, toss
from ..quaternion import PARALLEL, Quaternion, choose, dot, down, hamilton, member, sandwich, scale
from ..records import Method, Run, Shape
from ..scores import beats, better, first_best, standing
from .evolution import donors, nothing, place, population_fields, uniforms

SUM, DIFFERENCE, EITHER = range(3)
_EVEN_ODDS = 1 << 15  # as `toss` takes them


class BlochSettings(NamedTuple):
    angle: Ints
    pull: Reals
    f: Reals
    cr: Reals
    hadamard: Reals


def _fields(shape: Shape) -> Fields:
    """The population's vectors and the trials' have three rows for each variable."""
    return population_fields(shape) | dict.fromkeys(("qubits", "trials"), (3 * shape.width, shape.capacity))


STATE = Layout(_fields)


@device_function
def _read(rows: Rows, d: int, at: Tile | Index | int) -> Quaternion:
    return Quaternion(cast(0.0, rows), rows[3 * d, at], rows[3 * d + 1, at], rows[3 * d + 2, at])


@device_function
def _write(rows: Rows, d: int, tile: Tile, p: Quaternion) -> None:
    rows[3 * d, tile] = p.x
    rows[3 * d + 1, tile] = p.y
    rows[3 * d + 2, tile] = p.z


@device_function
def _on_sphere(height: Real, around: Real) -> Quaternion:
    ring = sqrt(maximum((1.0 - height) * (1.0 + height), 0.0))
    return Quaternion(cast(0.0, ring), height, ring * cospi(2.0 * around), ring * sinpi(2.0 * around))


@device_function
def propose(run: Run, settings: BlochSettings) -> None:
    size = run.quota.batch // 3
    width = len(run.box.low)
    trials = run.state.trials
    for tile in lanes(*run.span):
        point = minimum(lane(tile), run.quota.batch - 1)
        axis = cast(point >= size, np.int32) + cast(point >= 2 * size, np.int32)
        individual = point - axis * size
        for d in upto(width):
            if run.stream.generation == 0:
                u = uniforms(run.stream, individual, d, run.box.low)
                p = _on_sphere(2.0 * u.w - 1.0, u.x)
                coordinate = where(axis == 0, p.x, where(axis == 1, p.y, p.z))
            else:
                coordinate = flat(trials)[(3 * d + axis) * len(trials[0]) + individual]
            run.trial[d, tile] = place(0.5 + 0.5 * coordinate, run.box.low[d], run.box.high[d])


@device_function
def _select(run: Run, size: int) -> None:
    """An individual is as good as the best of its three points, and replaces a parent that it beats."""
    qubits = run.state.qubits
    trials = run.state.trials
    first = run.stream.generation == 0
    violations = run.state.violations
    values = run.state.values
    for tile in lanes(0, size):
        individual = minimum(lane(tile), size - 1)
        point = individual
        best = standing(run.scores, individual)
        for axis in upto(1, 3):
            other = standing(run.scores, individual + axis * size)
            point = where(beats(other, best), individual + axis * size, point)
            best = better(other, best)
        wins = beats(best, standing(run.state, tile)) | first
        if not any_lane(wins):
            continue
        violations[tile] = where(wins, best.violation, violations[tile])
        values[tile] = where(wins, best.value, values[tile])
        for block in upto(len(run.box.low) >> 2):
            kept = choose(wins, down(run.trial, block, point), member(run.state.members, block, tile))
            write_block(run.state.members, block, tile, kept)
        for d in upto(len(run.box.low)):
            if first:  # the height comes from the point, which may be x0
                low, high = run.box.low[d], run.box.high[d]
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
def _sign(rule: int, word: Word, like: Real) -> Real:
    if rule == EITHER:
        backwards = toss(word, cast(_EVEN_ODDS, np.int32))[0]
    else:
        backwards = cast(rule, np.int32) == DIFFERENCE
    return where(backwards, cast(-1.0, like), 1.0)


@device_function
def _mutate(run: Run, settings: BlochSettings, size: int) -> None:
    """The trials of the next generation."""
    qubits = run.state.qubits
    trials = run.state.trials
    row = run.row
    leading = first_best(run.state, size)
    stream = Stream(run.stream.seed, run.stream.run, run.stream.generation + 1)
    for tile in lanes(0, size):
        individual: Index = lane(tile)
        a, b, c, e = draw(stream, individual, 0)
        first, second, _ = donors(a, b, c, minimum(individual, size - 1), size)
        forced = below(e, run.box.dim) + run.box.offset
        for d in upto(len(run.box.low)):
            if d & 1 == 0:  # a draw holds the tosses of two variables
                a, b, c, e = draw(stream, individual, 1 + (d >> 1))
            p = _read(qubits, d, tile)
            f = settings.f[row]
            donors_angle = _apart(_read(qubits, d, first), _read(qubits, d, second))[2]
            extra = f * _sign(settings.angle[row], b, f) * donors_angle
            crossed = toss(a, odds(settings.cr[row]))[0] | (forced == d)
            p = choose(crossed, _turned(p, _read(qubits, d, leading), settings.pull[row], extra), p)
            flipped = toss(a, odds(settings.hadamard[row]))[1]
            _write(trials, d, tile, choose(flipped, Quaternion(p.w, p.z, -p.y, p.x), p))
            a, b = c, e


@device_function
def conclude(run: Run, settings: BlochSettings) -> None:
    _select(run, run.quota.batch // 3)
    barrier()
    _mutate(run, settings, run.quota.batch // 3)


BLOCH = Method("bqde", GENERATIONS, BlochSettings, STATE, (propose, nothing, conclude), points=3)
