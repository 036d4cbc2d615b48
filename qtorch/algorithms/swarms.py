"""The papers' other baselines: particles, bees, bats, and random search."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import bats, bees, sampling, swarm

from .base import Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class PSO(Algorithm):
    """Particle swarm optimisation about one best point. The defaults are the constriction coefficients."""

    population: int = 20
    inertia: Setting = 0.7298
    cognitive: Setting = 1.49618
    social: Setting = 1.49618

    name = "pso"
    kernel = swarm.PSO
    ranges: ClassVar = {"inertia": (-1.0, 1.0), "cognitive": (0.0, 10.0), "social": (0.0, 10.0)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ABC(Algorithm):
    """The artificial bee colony. `population` counts food sources, which is half of the colony.

    Employed bees and onlookers take a generation in turn. A source is given up after `limit` failures.
    """

    population: int = 50
    limit: Setting = 100.0

    name = "abc"
    kernel = bees.BEES
    ranges: ClassVar = {"limit": (1.0, 1e7)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Bat(Algorithm):
    """The bat algorithm. `walk` is the deviation of a step about the best point, as a share of the box."""

    population: int = 100
    loudness: Setting = 0.5
    pulse_rate: Setting = 0.5
    min_frequency: Setting = 0.0
    max_frequency: Setting = 0.1
    walk: Setting = 0.001

    name = "bat"
    kernel = bats.BATS
    ranges: ClassVar = dict.fromkeys(("loudness", "pulse_rate", "walk"), (0.0, 1.0)) | dict.fromkeys(
        ("min_frequency", "max_frequency"), (0.0, 100.0)
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomSearch(Algorithm):
    """Points uniform in the box, `population` at a time."""

    population: int = 32

    name = "random"
    kernel = sampling.RANDOM

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {"unused": np.zeros(runs, int)}
