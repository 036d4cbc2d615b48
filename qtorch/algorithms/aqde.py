"""The default algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import aqde
from qtorch_kernels.algorithms.aqde.state import (
    DIFFERENTIAL,
    FULL_MATRIX_WIDTH,
    HISTORY,
    KINDS,
    LOCAL,
    MOST_COUNTED,
    SPENT,
    WIDE,
)
from qtorch_kernels.lanes import STRIDE_UNIT

from .base import Algorithm, padded

_LARGEST_POPULATION = 512  # that restarts grow to
_POPULATION_PER_COORDINATE = 32  # and no further in few dimensions, which keeps their state small
_LARGEST_COORDINATES = 2**17  # in it, which keeps a run's state to a few megabytes


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptiveQDE(Algorithm):
    """The default. Quasi-Newton steps, scans of the axes, an evolution strategy and DE take turns in it.

    Args:
        population: Points in each generation, at least 4.
        quaternions: False leaves out the quaternion operators on coordinates that are not rotations.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 32
    quaternions: bool = True

    name = "aqde"
    kernel = aqde.AQDE
    _revision = 2
    _restarts = True
    _roams = True
    _kinds: ClassVar[Sequence[int]] = range(KINDS)  # of episode

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quaternions not in (True, False):
            raise ValueError(f"quaternions must be True or False, not {self.quaternions!r}")
        object.__setattr__(self, "quaternions", bool(self.quaternions))

    def capacity(self, dim: int) -> int:
        largest = max(
            self.population,
            min(_LARGEST_POPULATION, _POPULATION_PER_COORDINATE * dim, _LARGEST_COORDINATES // dim),
        )
        return 2 * (padded(largest) + STRIDE_UNIT)  # a window's last tile may reach past the population

    def _positions(self, dim: int) -> dict[str, int]:
        windows = (self.capacity(dim) // 2 - STRIDE_UNIT) // self.population
        counts = {
            "windows": windows + 1,
            "breadth": windows + 1,
            "cursor": windows,
            "oldest": HISTORY,
            "episodes": MOST_COUNTED + 1,
        }
        rank = min(dim, FULL_MATRIX_WIDTH) + 1
        return counts | {"kind": KINDS, "record_kind": KINDS, "phase": SPENT, "axis": dim, "rank": rank}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        kinds = sum(1 << kind for kind in self._kinds)
        return {"quaternions": np.full(runs, int(self.quaternions)), "kinds": np.full(runs, kinds)}


class StrategyAlone(AdaptiveQDE):
    """The default's evolution strategy, with its restarts."""

    name = "aqde-es"
    _revision = 1
    _kinds = (LOCAL, WIDE)


class DifferentialAlone(AdaptiveQDE):
    """The default's DE, with its restarts."""

    name = "aqde-de"
    _revision = 1
    _roams = False
    _kinds = (DIFFERENTIAL,)


class Unrefined(AdaptiveQDE):
    """Both in turn. For searches of a few noisy trials, which differences and scans would use up."""

    _kinds = (LOCAL, WIDE, DIFFERENTIAL)
