"""The bat algorithm (Yang, 2010), with a constant loudness and pulse rate.

    v ← v + f·(x − best)         with a frequency f that is uniform in its range
    trial = x + v                or, with the chance 1 − pulse_rate, a Gaussian step from the best

A trial that is no worse is kept with the chance `loudness`.
"""

from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..lanes import (
    Fields,
    Layout,
    Reals,
    Tile,
    column,
    device_function,
    lane,
    lanes,
    upto,
)
from ..quaternion import Quaternion, add, choose, down, load, member, scale, store, subtract, times
from ..records import Method, Run, Shape
from .evolution import clip_block, gaussians, no_worse, nothing, population_fields, replace, scatter, uniforms


class BatSettings(NamedTuple):
    loudness: Reals
    pulse_rate: Reals
    min_frequency: Reals
    max_frequency: Reals
    walk: Reals


def _fields(shape: Shape) -> Fields:
    return population_fields(shape) | {"velocities": (shape.width, shape.capacity)}


STATE = Layout(_fields)


@device_function
def _velocity(run: Run, settings: BatSettings, tile: Tile, block: int, chances: Quaternion) -> Quaternion:
    """As published it grows away from the best point, so it is held to the box's width."""
    least = settings.min_frequency[run.row]
    most = settings.max_frequency[run.row]
    away = subtract(member(run.state.members, block, tile), load(run.best, block))
    velocity = add(down(run.state.velocities, block, tile), scale(least + chances.w * (most - least), away))
    low, high = load(run.box.low, block), load(run.box.high, block)
    return clip_block(velocity, subtract(low, high), subtract(high, low))


@device_function
def propose(run: Run, settings: BatSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    for tile in lanes(*run.span):
        chances = uniforms(run.stream, lane(tile), 0, run.box.low)
        for block in upto(len(run.box.low) >> 2):
            low, high = load(run.box.low, block), load(run.box.high, block)
            step = times(gaussians(run.stream, lane(tile), 1 + block, run.box.low), subtract(high, low))
            walked = add(load(run.best, block), scale(settings.walk[run.row], step))
            velocity = _velocity(run, settings, tile, block, chances)
            flown = add(member(run.state.members, block, tile), velocity)
            trial = choose(chances.x > settings.pulse_rate[run.row], walked, flown)
            store(column(run.trial, tile), block, clip_block(trial, low, high))


@device_function
def select(run: Run, settings: BatSettings) -> None:
    for tile in lanes(*run.span):
        chances = uniforms(run.stream, lane(tile), 0, run.box.low)
        for block in upto(len(run.box.low) >> 2 if run.stream.generation else 0):
            store(column(run.state.velocities, tile), block, _velocity(run, settings, tile, block, chances))
        replace(run, tile, no_worse(run, tile) & (chances.y < settings.loudness[run.row]))


BATS = Method("bat", GENERATIONS, BatSettings, STATE, (propose, select, nothing))
