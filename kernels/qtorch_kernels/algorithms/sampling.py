"""Random search: every point is uniform in the box."""

from typing import NamedTuple

from ..lanes import Ints, device_function
from ..records import Algorithm, Run
from .evolution import nothing, scatter, select


class Settings(NamedTuple):
    unused: Ints  # a kernel cannot take an empty record


@device_function
def propose(run: Run, settings: Settings) -> None:
    scatter(run)


RANDOM = Algorithm("random", Settings, propose, select, nothing)
