"""What a search for a front remembers.

Its members are the population, with a step's trials behind it, and then the *log*, which holds the points
that nothing seen dominates. All objectives are stored so that less is better.
"""

from typing import NamedTuple

from ..algorithms.evolution import population_fields
from ..lanes import (
    COUNT,
    STRIDE_UNIT,
    Fields,
    Mask,
    Opened,
    Reals,
    Rows,
    Tile,
    device_function,
    section,
    upto,
)
from ..records import Shape

MOST_OBJECTIVES = 10


class Frame(NamedTuple):
    """Where some points' front lies. Each table has an entry for each objective."""

    ideal: Reals
    extent: Reals  # from there to the nadir. It is positive


def pool_room(population: int, stride: int) -> int:
    """A tile of trials may start anywhere."""
    return ((population + (STRIDE_UNIT - 1)) & -STRIDE_UNIT) + stride + STRIDE_UNIT


def fields_of(shape: Shape) -> Fields:
    """`shape.genes` is the number of objectives."""
    by_member: Fields = {
        "objectives": (shape.genes, shape.capacity),
        "sides": (shape.genes, shape.capacity),  # these two are spread.py's
        "worth": shape.capacity,
        "order": shape.capacity,
    }
    pool = {"ranks": pool_room(shape.population, shape.stride), "admitted": shape.stride}
    frames = {"frames": 4 * MOST_OBJECTIVES}  # the population's, and the log's
    counts = ("size", "logged", "tidied")  # the last is how many the log held when it was last made shorter
    return population_fields(shape) | by_member | pool | frames | dict.fromkeys(counts, COUNT)


@device_function
def log_start(state: Opened) -> int:
    return len(state.ranks)


@device_function
def frame_of(state: Opened, is_log: bool) -> Frame:
    first = 2 * MOST_OBJECTIVES if is_log else 0
    return Frame(
        section(state.frames, first, MOST_OBJECTIVES),
        section(state.frames, first + MOST_OBJECTIVES, MOST_OBJECTIVES),
    )


@device_function
def dominates(objectives: Rows, k: int, tile: Tile) -> Mask:
    is_no_worse = objectives[0, k] <= objectives[0, tile]
    is_better = objectives[0, k] < objectives[0, tile]
    for j in upto(1, len(objectives)):
        is_no_worse &= objectives[j, k] <= objectives[j, tile]
        is_better |= objectives[j, k] < objectives[j, tile]
    return is_no_worse & is_better
