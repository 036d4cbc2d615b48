"""Random search: every point is uniform in the box."""

from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..lanes import Ints, device_function
from ..records import Method, Run
from .evolution import POPULATION, nothing, scatter, select


class RandomSettings(NamedTuple):
    unused: Ints  # a kernel cannot take an empty record


@device_function
def propose(run: Run, settings: RandomSettings) -> None:
    scatter(run)


RANDOM = Method("random", GENERATIONS, RandomSettings, POPULATION, (propose, select, nothing))
