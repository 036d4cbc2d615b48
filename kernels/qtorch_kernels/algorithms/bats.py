"""The bat algorithm (Yang, 2010), with a constant loudness and pulse rate."""

from typing import NamedTuple

from ..lanes import Reals, Rows, Tile, column, device_function, lane, lanes, matrix, upto
from ..quaternion import Quaternion, add, choose, down, load, member, scale, store, subtract, times
from ..records import Algorithm, Run
from .evolution import clip_block, gaussians, no_worse, nothing, replace, scatter, uniforms


class Settings(NamedTuple):
    loudness: Reals
    pulse_rate: Reals
    min_frequency: Reals
    max_frequency: Reals
    walk: Reals


@device_function
def _velocities(run: Run) -> Rows:
    capacity = len(run.members[0])
    return matrix(run.notes, 2 * capacity, len(run.low), capacity)


@device_function
def _velocity(run: Run, settings: Settings, tile: Tile, block: int, chances: Quaternion) -> Quaternion:
    """As published it grows away from the best point, so it is held to the box's width."""
    least, most = settings.min_frequency[run.row], settings.max_frequency[run.row]
    away = subtract(member(run.members, block, tile), load(run.best, block))
    velocity = add(down(_velocities(run), block, tile), scale(least + chances.w * (most - least), away))
    low, high = load(run.low, block), load(run.high, block)
    return clip_block(velocity, subtract(low, high), subtract(high, low))


@device_function
def propose(run: Run, settings: Settings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    for tile in lanes(run.first, run.last):
        chances = uniforms(run.stream, lane(tile), 0, run.low)
        for block in upto(len(run.low) >> 2):
            low, high = load(run.low, block), load(run.high, block)
            step = times(gaussians(run.stream, lane(tile), 1 + block, run.low), subtract(high, low))
            walked = add(load(run.best, block), scale(settings.walk[run.row], step))
            flown = add(member(run.members, block, tile), _velocity(run, settings, tile, block, chances))
            trial = choose(chances.x > settings.pulse_rate[run.row], walked, flown)
            store(column(run.trial, tile), block, clip_block(trial, low, high))


@device_function
def select(run: Run, settings: Settings) -> None:
    for tile in lanes(run.first, run.last):
        chances = uniforms(run.stream, lane(tile), 0, run.low)
        for block in upto(len(run.low) >> 2 if run.stream.generation else 0):
            store(column(_velocities(run), tile), block, _velocity(run, settings, tile, block, chances))
        replace(run, tile, no_worse(run, tile) & (chances.y < settings.loudness[run.row]))


BATS = Algorithm("bat", Settings, propose, select, nothing)
