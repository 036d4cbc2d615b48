"""Particle swarm optimisation with an inertia weight and one best point for the whole swarm.

    v ← inertia·v + cognitive·r₁·(own best − x) + social·r₂·(swarm's best − x)

r₁ and r₂ are uniform in [0, 1) for each coordinate (Shi and Eberhart, 1998).

The population is each particle's own best point. Its velocity is the step that it last took, so a
wall stops it.
"""

from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..lanes import (
    Fields,
    Layout,
    Reals,
    column,
    device_function,
    lane,
    lanes,
    upto,
    where,
)
from ..quaternion import add, down, load, member, scale, store, subtract, times
from ..records import Method, Run, Shape
from .evolution import clip_block, no_worse, nothing, population_fields, replace, scatter, uniforms


class SwarmSettings(NamedTuple):
    inertia: Reals
    cognitive: Reals
    social: Reals


def _fields(shape: Shape) -> Fields:
    return population_fields(shape) | dict.fromkeys(
        ("positions", "velocities"), (shape.width, shape.capacity)
    )


STATE = Layout(_fields)


@device_function
def propose(run: Run, settings: SwarmSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    positions = run.state.positions
    velocities = run.state.velocities
    inertia = settings.inertia[run.row]
    cognitive = settings.cognitive[run.row]
    social = settings.social[run.row]
    for tile in lanes(*run.span):
        for block in upto(len(run.box.low) >> 2):
            x = down(positions, block, tile)
            r1 = uniforms(run.stream, lane(tile), 2 * block, x.w)
            to_own_best = times(r1, subtract(member(run.state.members, block, tile), x))
            step = add(scale(inertia, down(velocities, block, tile)), scale(cognitive, to_own_best))
            r2 = uniforms(run.stream, lane(tile), 2 * block + 1, x.w)
            to_swarms_best = times(r2, subtract(load(run.best, block), x))
            x = add(x, add(step, scale(social, to_swarms_best)))
            low, high = load(run.box.low, block), load(run.box.high, block)
            store(column(run.trial, tile), block, clip_block(x, low, high))


@device_function
def select(run: Run, settings: SwarmSettings) -> None:
    positions = run.state.positions
    velocities = run.state.velocities
    for tile in lanes(*run.span):
        replace(run, tile, no_worse(run, tile))
        for d in upto(len(run.box.low)):
            step = run.trial[d, tile] - positions[d, tile]
            velocities[d, tile] = where(run.stream.generation == 0, 0.0, step)
            positions[d, tile] = run.trial[d, tile]


PSO = Method("pso", GENERATIONS, SwarmSettings, STATE, (propose, select, nothing))
