"""The default algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels.algorithms import aqde
from qtorch_kernels.algorithms.aqde.scans import PROBES
from qtorch_kernels.algorithms.aqde.state import (
    DIFFERENTIAL,
    FULL_MATRIX_WIDTH,
    GROWTH,
    HISTORY,
    HOPS,
    KINDS,
    LOCAL,
    MOST_COUNTED,
    NEWTON,
    SHRINKING,
    SPENT,
    WIDE,
)
from qtorch_kernels.lanes import STRIDE_UNIT

from .base import Algorithm, padded

_LARGEST_POPULATION = 512  # that restarts grow to
_LARGEST_SHRINKING = 640  # with that kind of episode, which needs its 20·D points up to about D 30
_POPULATION_PER_COORDINATE = 32  # and no further in few dimensions, which keeps their state small
_LARGEST_COORDINATES = 2**17  # in it, which keeps a run's state to a few megabytes


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptiveQDE(Algorithm):
    """The default. Quasi-Newton steps, scans, an evolution strategy, DE and annealing take turns in it.

    Args:
        population: The points of a generation, and the most that it asks for at a time. At least 4.
        quaternions: False leaves out the quaternion operators on coordinates that are not rotations.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 32
    quaternions: bool = True

    name = "aqde"
    kernel = aqde.AQDE
    _revision = 3
    _restarts = True
    _roams = True
    _can_fill = True
    _kinds: ClassVar[Sequence[int]] = range(HOPS)  # of episode

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quaternions not in (True, False):
            raise ValueError(f"quaternions must be True or False, not {self.quaternions!r}")
        object.__setattr__(self, "quaternions", bool(self.quaternions))

    def _capacity_within(self, limit: int, dim: int) -> int:
        largest = min(limit, _POPULATION_PER_COORDINATE * dim, _LARGEST_COORDINATES // dim)
        largest = max(largest, self.population)
        return 2 * (padded(largest) + STRIDE_UNIT)  # a window's last tile may reach past the population

    def capacity(self, dim: int) -> int:
        limit = _LARGEST_SHRINKING if SHRINKING in self._kinds else _LARGEST_POPULATION
        return self._capacity_within(limit, dim)

    def _stored_capacities(self, dim: int) -> set[int]:
        """Revisions 1 and 2 had no shrinking population."""
        return super()._stored_capacities(dim) | {self._capacity_within(_LARGEST_POPULATION, dim)}

    @property
    def _varies(self) -> bool:
        return NEWTON in self._kinds

    def _stages(self, dim: int) -> dict[int, int]:
        if NEWTON not in self._kinds:  # its large populations do not wait
            return super()._stages(dim)
        starts = [0, *(until * dim for until, _ in GROWTH)]
        rooms = [padded(windows * self.population) + STRIDE_UNIT * (windows > 1) for _, windows in GROWTH]
        capacities = [*(min(2 * each, self.capacity(dim)) for each in rooms), self.capacity(dim)]
        return dict(zip(starts, capacities, strict=True))

    def _place_members(self, earlier: Tensor, members: Tensor) -> None:
        """The archive starts in the middle."""
        members.unflatten(1, (2, -1))[:, :, : earlier.shape[1] // 2] = earlier.unflatten(1, (2, -1))

    def _with_gradient(self) -> Algorithm:
        return WithGradient(**self.describe()) if NEWTON in self._kinds else super()._with_gradient()

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        pairs = 2 * min(dim, FULL_MATRIX_WIDTH) + 4
        population = max(capacity // 2 - STRIDE_UNIT, self.population)
        windows = max(population // self.population, max(pairs, PROBES - 1) // self.population + 1)
        counts = {
            "windows": windows + 1,
            "last_window": self.population + 1,
            "breadth": population + 1,
            "cursor": windows,
            "size": population + 1,
            "newest": population,
            "order": population,
            "oldest": HISTORY,
            "episodes": MOST_COUNTED + 1,
        }
        rank = min(dim, FULL_MATRIX_WIDTH) + 1
        return counts | {"kind": KINDS, "record_kind": KINDS, "phase": SPENT, "axis": dim + 1, "rank": rank}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        kinds = sum(1 << kind for kind in self._kinds)
        return {"quaternions": np.full(runs, int(self.quaternions)), "kinds": np.full(runs, kinds)}


class WithGradient(AdaptiveQDE):
    """What the default becomes where the objective gives its gradient."""

    kernel = aqde.WITH_GRADIENT
    _kinds = range(KINDS)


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
