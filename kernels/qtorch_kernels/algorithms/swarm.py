"""Particle swarm optimisation with an inertia weight and one best point for the whole swarm.

The population is each particle's own best point. Its velocity is the step that it last took, so a
wall stops it.
"""

from typing import NamedTuple

from ..lanes import Reals, Rows, column, device_function, lane, lanes, matrix, upto, where
from ..quaternion import add, down, load, member, scale, store, subtract, times
from ..records import Algorithm, Run
from .evolution import clip_block, no_worse, nothing, replace, scatter, uniforms


class Settings(NamedTuple):
    inertia: Reals
    cognitive: Reals
    social: Reals


@device_function
def _flight(run: Run) -> tuple[Rows, Rows]:
    """Positions and velocities."""
    width, capacity = len(run.low), len(run.members[0])
    return matrix(run.notes, 2 * capacity, width, capacity), matrix(
        run.notes, (2 + width) * capacity, width, capacity
    )


@device_function
def propose(run: Run, settings: Settings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    positions, velocities = _flight(run)
    inertia, cognitive, social = (
        settings.inertia[run.row],
        settings.cognitive[run.row],
        settings.social[run.row],
    )
    for tile in lanes(run.first, run.last):
        for block in upto(len(run.low) >> 2):
            x = down(positions, block, tile)
            own = times(
                uniforms(run.stream, lane(tile), 2 * block, x.w),
                subtract(member(run.members, block, tile), x),
            )
            step = add(scale(inertia, down(velocities, block, tile)), scale(cognitive, own))
            common = times(
                uniforms(run.stream, lane(tile), 2 * block + 1, x.w), subtract(load(run.best, block), x)
            )
            x = add(x, add(step, scale(social, common)))
            store(column(run.trial, tile), block, clip_block(x, load(run.low, block), load(run.high, block)))


@device_function
def select(run: Run, settings: Settings) -> None:
    positions, velocities = _flight(run)
    for tile in lanes(run.first, run.last):
        replace(run, tile, no_worse(run, tile))
        for d in upto(len(run.low)):
            velocities[d, tile] = where(
                run.stream.generation == 0, 0.0, run.trial[d, tile] - positions[d, tile]
            )
            positions[d, tile] = run.trial[d, tile]


PSO = Algorithm("pso", Settings, propose, select, nothing)
