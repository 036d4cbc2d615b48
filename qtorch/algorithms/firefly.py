"""The firefly algorithm, on real coordinates and on quaternions."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import firefly, genes

from .base import Algorithm, Setting
from .genes import MAPPINGS, check_mapping


@dataclass(frozen=True, kw_only=True, eq=False)
class FA(Algorithm):
    """The firefly algorithm.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        alpha: The first noise, as a share of the box. It falls 9,000-fold over the run's budget.
        beta, gamma: The attraction at distance r is `beta + (1 − beta)·exp(−gamma·r²)`.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 100
    alpha: Setting = 0.1
    beta: Setting = 0.2
    gamma: Setting = 0.9

    name = "fa"
    kernel = firefly.FIREFLY
    ranges: ClassVar = {"alpha": (0.0, 10.0), "beta": (0.0, 1.0), "gamma": (0.0, 1e30)}

    def _effort(self, width: int) -> int:
        return 2 * self.population * self._genes * width  # a distance to every other firefly, and a move

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        return {"order": self.population}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {"mapping": np.full(runs, genes.PLAIN)} | super().settings(runs)


@dataclass(frozen=True, kw_only=True, eq=False)
class QFA(FA):
    """The firefly algorithm with a quaternion for each variable.

    Args:
        population, alpha, beta, gamma: As in `baselines.FA`.
        mapping: "norm" reads a variable as its quaternion's norm, as published, and so reaches no negative
            number. "box" covers the whole box evenly.

    Raises:
        ValueError: A setting is out of its range.
    """

    mapping: str = "box"

    name = "qfa"
    _genes = 4
    choices: ClassVar = {"mapping": MAPPINGS}

    def check(self, pairs: NDArray[np.float64]) -> None:
        check_mapping(self.mapping, pairs)
