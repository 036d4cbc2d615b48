"""From trials to what an objective is handed."""

import numpy as np

from ..lanes import (
    Opened,
    Point,
    Rows,
    afresh,
    cast,
    column,
    device_function,
    lanes,
    maximum,
    minimum,
    rint,
    section,
    uniform,
    upto,
)
from ..quaternion import load_from, normalised, store
from ..records import INTEGER, PERMUTATION, UNIT_QUATERNION, Box, Job, Problems, Sample, Shape
from ..scores import Scores


@device_function
def opened(job: Job, row: int) -> tuple[Shape, Box]:
    """Each phase takes these afresh, so that no address holds a CUDA register from one to the next."""
    shape = job.shape
    box = job.box
    width = afresh(shape.width)
    fresh_shape = Shape(
        width,
        afresh(shape.stride),
        afresh(shape.capacity),
        shape.population,
        shape.genes,
        shape.snaps,
        shape.scratch,
        afresh(shape.constraints),
        shape.objectives,
        shape.gradient,
    )
    low, high = section(box.low, row * box.step, width), section(box.high, row * box.step, width)
    dim = afresh(box.dim)
    return fresh_shape, Box(dim, box.offset, low, high, box.kinds, box.roles, box.sides, box.odd, 0)


@device_function
def points_in(work: Opened) -> Rows:
    return work.snapped if len(work.snapped) else work.trial


@device_function
def _rank(keys: Point, ranks: Point) -> None:
    """Equal keys keep their order, so a permutation stays as it is."""
    for d in upto(len(keys)):
        rank = cast(0.0, keys)
        for earlier in upto(d):
            rank += cast(keys[earlier] <= keys[d], rank)
        for later in upto(d + 1, len(keys)):
            rank += cast(keys[later] < keys[d], rank)
        ranks[d] = rank


@device_function
def snap(box: Box, work: Opened, first: int, last: int) -> None:
    """The points that the objective sees: integers rounded, unit quaternions normalised, and keys ranked."""
    for tile in lanes(first, last):
        trial = column(work.trial, tile)
        point = column(work.snapped, tile)
        for d in upto(len(point)):
            point[d] = trial[d]
        for d in upto(len(point)):
            if box.kinds[d] == INTEGER:  # its box reaches half a unit past each end
                point[d] = minimum(maximum(rint(trial[d]), box.low[d] + 0.5), box.high[d] - 0.5) + 0.0
            elif box.kinds[d] == UNIT_QUATERNION:
                store(section(point, d, 4), 0, normalised(load_from(trial, d)))
        for d in upto(len(point)):
            if box.roles[d] == PERMUTATION:
                length = uniform(cast(box.high[d] - box.low[d], np.int32))
                _rank(section(trial, d, length), section(point, d, length))


@device_function
def sample_for(
    problems: Problems, row: int, size: int, span: tuple[int, int], work: Opened, scores: Scores
) -> Sample:
    """`span` holds the first real coordinate and their number."""
    data = section(problems.data, problems.start[row], problems.size)
    return Sample(problems.function[row], data, size, section(points_in(work), *span), work.scratch, scores)
