"""Bloch-sphere differential evolution."""

from dataclasses import dataclass
from typing import ClassVar

from qtorch_kernels.algorithms import bloch

from .base import Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class BQDE(Algorithm):
    """DE in which each variable is a unit vector, and each individual three points. It is a reconstruction.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        pull: A vector turns towards the best individual's by this share of the angle between them.
        f: It turns by this share of the angle between two donors' too.
        angle: Whether that term is added ("sum"), subtracted ("difference"), or "either" at random.
        cr, hadamard: The rates of crossover and of mutation.

    Raises:
        ValueError: A setting is out of its range.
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
