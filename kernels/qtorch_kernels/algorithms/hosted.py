"""The kernels' share of an algorithm whose points the host proposes: clipping, selection, random numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..drivers import Evaluate
from ..drivers.generations import GENERATIONS
from ..lanes import (
    COUNT,
    STRIDE_UNIT,
    Fields,
    Ints,
    Layout,
    Reals,
    cast,
    column,
    device_function,
    lane,
    lanes,
    section,
    swap_in_fours,
    upto,
    where,
)
from ..philox import Stream
from ..quaternion import load, store
from ..records import WHOLE_BATCH, Method, Objective, Routine, Run, Sample, Shape
from .evolution import clip_block, note_nan, nothing, population_fields, scatter, select, uniforms
from .sampling import RandomSettings


@Layout
def STATE(shape: Shape) -> Fields:
    """The host sets `wanted` when the population shrinks."""
    return population_fields(shape) | {"had_nan": shape.stride, "wanted": COUNT}


@device_function
def propose(run: Run, settings: RandomSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    for tile in lanes(*run.span):
        trial = column(run.trial, tile)
        for block in upto(len(run.box.low) >> 2):
            note_nan(run, tile, block, load(trial, block), run.quota.size)
            store(
                trial,
                block,
                clip_block(load(trial, block), load(run.box.low, block), load(run.box.high, block)),
            )


HOSTED = Method(
    "hosted", GENERATIONS, RandomSettings, STATE, (propose, select, nothing), first_step=WHOLE_BATCH
)


class Draws(NamedTuple):
    """So many draws of four uniform numbers for each individual, one individual after the other."""

    seed: int
    numbers: Ints  # of each run's stream
    steps: Ints
    first: int  # draw number
    each: int  # draws for an individual
    size: int  # of a run's part of `found`: a multiple of 4·STRIDE_UNIT
    found: Reals


def _build(evaluate: Evaluate) -> Callable[..., None]:
    def fill(draws: Draws, address: int, row: int) -> None:
        """The lanes take their draws in such an order that, swapped among fours, they lie as they belong."""
        stream = Stream(draws.seed, draws.numbers[row], draws.steps[row])
        found = section(draws.found, row * draws.size, draws.size)
        for tile in lanes(0, STRIDE_UNIT):
            position = (lane(tile) >> 2) + (lane(tile) & 3) * (STRIDE_UNIT >> 2)
            individual = cast((cast(position, found) + 0.5) / draws.each, np.int32)
            number = position - individual * draws.each
            for start in upto(0, draws.size, 4 * STRIDE_UNIT):
                swapped = swap_in_fours(uniforms(stream, individual, number + draws.first, found))
                for k in (0, 1, 2, 3):
                    found[tile + (start + k * STRIDE_UNIT)] = swapped[k]
                number += STRIDE_UNIT % draws.each
                individual += STRIDE_UNIT // draws.each
                individual = where(number >= draws.each, individual + 1, individual)
                number = where(number >= draws.each, number - draws.each, number)

    return fill


@device_function
def _no_values(sample: Sample) -> None:
    """A routine is compiled with an objective."""


UNIFORM = Routine("uniform", Draws, _build)
NO_OBJECTIVE = Objective("empty", _no_values)
