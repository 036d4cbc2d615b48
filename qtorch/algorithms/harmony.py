"""Harmony search: plain, improved, and on quaternions.

After its memory is full, a generation is one point.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import genes, harmony

from .base import Algorithm, Setting
from .genes import MAPPINGS, check_mapping

_RATE = (0.0, 1.0)
_BANDWIDTH = (1e-30, 1.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Harmony(Algorithm):
    population: int = 20
    hmcr: Setting = 0.7

    kernel = harmony.HARMONY

    @property
    def batch(self) -> int:
        return 1

    @property
    def opening(self) -> int:
        return self.population

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        return {"worst": self.population}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        given = {"mapping": np.full(runs, genes.PLAIN)} | super().settings(runs)
        for name in {"par", "bandwidth"} & given.keys():
            given[f"first_{name}"] = given[f"last_{name}"] = given.pop(name)
        return given


@dataclass(frozen=True, kw_only=True, eq=False)
class HS(_Harmony):
    """Harmony search. After its memory is full, a generation is one point.

    A real setting is one number, or (runs,).

    Args:
        population: Harmonies in memory, at least 4.
        hmcr: The rate at which a variable is taken from memory.
        par: The rate at which it is then shifted.
        bandwidth: The largest shift, as a share of the box.

    Raises:
        ValueError: A setting is out of its range.
    """

    par: Setting = 0.7
    bandwidth: Setting = 0.01

    name = "hs"
    ranges: ClassVar = {"hmcr": _RATE, "par": _RATE, "bandwidth": _BANDWIDTH}


@dataclass(frozen=True, kw_only=True, eq=False)
class IHS(_Harmony):
    """Improved harmony search.

    Args:
        population, hmcr: As in `HS`.
        first_par, last_par: It changes linearly over the run's budget.
        first_bandwidth, last_bandwidth: It changes geometrically.

    Raises:
        ValueError: A setting is out of its range.
    """

    first_par: Setting = 0.1
    last_par: Setting = 0.9
    first_bandwidth: Setting = 0.05
    last_bandwidth: Setting = 1e-6

    name = "ihs"
    ranges: ClassVar = {
        "hmcr": _RATE,
        "first_par": _RATE,
        "last_par": _RATE,
        "first_bandwidth": _BANDWIDTH,
        "last_bandwidth": _BANDWIDTH,
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class QHS(HS):
    """Harmony search with a quaternion for each variable.

    Args:
        population, hmcr, par, bandwidth: As in `baselines.HS`.
        mapping: As in `QFA`.

    Raises:
        ValueError: A setting is out of its range.
    """

    mapping: str = "box"

    name = "qhs"
    _genes = 4
    choices: ClassVar = {"mapping": MAPPINGS}

    def check(self, pairs: NDArray[np.float64]) -> None:
        check_mapping(self.mapping, pairs)
