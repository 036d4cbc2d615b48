"""CMA-ES with restarts."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels.algorithms import cmaes

from .base import Algorithm, Setting, padded

_DOUBLINGS = 9  # of the population, at most, as is usual on BBOB
_LARGEST_COORDINATES = 2**21  # in a population that has doubled, which keeps a run's state to some megabytes


@dataclass(frozen=True, kw_only=True, eq=False)
class CMAES(Algorithm):
    """CMA-ES with the active update. Each restart doubles its population (IPOP).

    Args:
        population: The first one. By default 4 + 3·ln D, rounded down.
        sigma: The first step size, as a share of the box: one number, or (runs,).

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int | None = None  # type: ignore[assignment]
    sigma: Setting = 0.2

    name = "cmaes"
    kernel = cmaes.CMAES
    ranges: ClassVar = {"sigma": (1e-12, 1.0)}
    _sizes_itself = True

    def _first_population(self, dim: int) -> int:
        return 4 + int(3 * math.log(dim))

    @property
    def _size(self) -> int:
        assert self.population is not None
        return self.population

    @property
    def batch(self) -> int:
        return padded(self._size)

    def _stages(self, dim: int) -> dict[int, int]:
        sizes = [self._size << k for k in range(1, _DOUBLINGS + 1)]
        batch = self.batch
        return {0: batch} | {
            cmaes.SPENT_BEFORE_DOUBLING * size // batch: -(-size // batch) * batch
            for size in sizes
            if size * dim <= _LARGEST_COORDINATES
        }

    def capacity(self, dim: int) -> int:
        return max(self._stages(dim).values())

    def _effort(self, width: int) -> int:
        return 2 * width**2

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        counts = {"size": capacity + 1, "cursor": capacity - self.batch + 1, "wanted": self.batch + 1}
        return counts | {"order": capacity, "newest": 8 * padded(dim) + 32}

    def _living(self, state: dict[str, Tensor]) -> int:
        return int(state["size"].max()) or self._size

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return super().settings(runs) | {"first_size": np.full(runs, float(self._size))}
