"""The papers' other baselines: particles, bees, bats, and random search."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import bats, bees, sampling, swarm

from .base import Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class PSO(Algorithm):
    """Particle swarm optimisation about one best point. The defaults are the constriction coefficients.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        inertia: In [−1, 1].
        cognitive, social: The pulls to a particle's own best point and to the swarm's.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 20
    inertia: Setting = 0.7298
    cognitive: Setting = 1.49618
    social: Setting = 1.49618

    name = "pso"
    kernel = swarm.PSO
    ranges: ClassVar = {"inertia": (-1.0, 1.0), "cognitive": (0.0, 10.0), "social": (0.0, 10.0)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ABC(Algorithm):
    """The artificial bee colony. Employed bees and onlookers take a generation in turn.

    Args:
        population: Food sources, which is half of the colony.
        limit: A source is given up after so many failures: one number, or (runs,).

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 50
    limit: Setting = 100.0

    name = "abc"
    kernel = bees.BEES
    ranges: ClassVar = {"limit": (1.0, 1e7)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Bat(Algorithm):
    """The bat algorithm.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        loudness: The chance that a better point is kept.
        pulse_rate: The chance of a flight, and not of a step about the best point.
        min_frequency, max_frequency: The range of a flight's factor.
        walk: A step's deviation, as a share of the box.

    Raises:
        ValueError: A setting is out of its range.
    """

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
    """Points uniform in the box.

    Args:
        population: Points in each generation, at least 4.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 32

    name = "random"
    kernel = sampling.RANDOM

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {"unused": np.zeros(runs, int)}
