"""From trials to what an objective is handed."""

from ..lanes import (
    Opened,
    Rows,
    afresh,
    column,
    device_function,
    lanes,
    maximum,
    minimum,
    rint,
    section,
    upto,
)
from ..quaternion import load_from, normalised, store
from ..records import INTEGER, UNIT_QUATERNION, Box, Job, Problems, Sample, Shape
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
        shape.constraints,
        shape.objectives,
        shape.gradient,
    )
    low, high = section(box.low, row * box.step, width), section(box.high, row * box.step, width)
    return fresh_shape, Box(box.dim, box.offset, low, high, box.kinds, box.sides, box.odd, 0)


@device_function
def points_in(work: Opened) -> Rows:
    return work.snapped if len(work.snapped) else work.trial


@device_function
def snap(box: Box, work: Opened, first: int, last: int) -> None:
    """The points that the objective sees: integers rounded, and unit quaternions normalised."""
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


@device_function
def sample_for(
    problems: Problems, row: int, size: int, span: tuple[int, int], work: Opened, scores: Scores
) -> Sample:
    """`span` holds the first real coordinate and their number."""
    data = section(problems.data, problems.start[row], problems.size)
    return Sample(problems.function[row], data, size, section(points_in(work), *span), work.scratch, scores)
