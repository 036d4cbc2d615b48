"""Bloch-sphere differential evolution."""

from dataclasses import dataclass
from typing import ClassVar

from qtorch_kernels.algorithms import bloch

from .base import Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class BQDE(Algorithm):
    """Each variable is a unit vector, and each individual three points. It is a reconstruction from prose.

    A vector turns towards the best individual's by `pull` times the angle between them, and by `f`
    times the angle between two donors'. `angle` says whether that second term is added ("sum"),
    subtracted ("difference"), or "either" at random. `hadamard` is the mutation rate of each vector.
    """

    population: int = 30
    pull: Setting = 0.6
    f: Setting = 0.6
    cr: Setting = 0.8
    hadamard: Setting = 0.001
    angle: str = "either"

    name = "bqde"
    kernel = bloch.BLOCH
    choices: ClassVar = {"angle": ("sum", "difference", "either")}
    ranges: ClassVar = {"pull": (0.0, 2.0), "f": (0.0, 2.0), "cr": (0.0, 1.0), "hadamard": (0.0, 1.0)}

    @property
    def batch(self) -> int:
        return 3 * self.population
