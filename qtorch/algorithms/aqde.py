"""The default algorithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import aqde
from qtorch_kernels.algorithms.aqde.state import HISTORY, KINDS
from qtorch_kernels.lanes import STRIDE_UNIT

from .base import Algorithm, padded

_LARGEST_POPULATION = 512  # that restarts grow to
_LARGEST_COORDINATES = 2**17  # in it, which keeps a run's state to a few megabytes


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptiveQDE(Algorithm):
    """The default. It restarts success-history DE and an evolution strategy in turn, and favours the better.

    Args:
        population: Points in each generation, at least 4.
        quaternions: False leaves out the quaternion operators.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 32
    quaternions: bool = True

    name = "aqde"
    kernel = aqde.AQDE

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quaternions not in (True, False):
            raise ValueError(f"quaternions must be True or False, not {self.quaternions!r}")
        object.__setattr__(self, "quaternions", bool(self.quaternions))

    def capacity(self, dim: int) -> int:
        largest = max(self.population, min(_LARGEST_POPULATION, 32 * dim, _LARGEST_COORDINATES // dim))
        return 2 * (padded(largest) + STRIDE_UNIT)  # a window's last tile may reach past the population

    def _positions(self, dim: int) -> dict[str, int]:
        windows = (self.capacity(dim) // 2 - STRIDE_UNIT) // self.population
        counts = {"windows": windows + 1, "cursor": windows, "oldest": HISTORY, "episodes": 21}
        return counts | {"kind": KINDS, "record_kind": KINDS}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {"quaternions": np.full(runs, int(self.quaternions))}
