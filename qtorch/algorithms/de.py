"""Differential evolution on real coordinates."""

from dataclasses import dataclass
from typing import ClassVar

from qtorch_kernels.algorithms import de

from .base import REPAIRS, Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class DE(Algorithm):
    """rand/1/bin, with scale factor `f` and crossover rate `cr`."""

    population: int = 30
    f: Setting = 0.5
    cr: Setting = 0.9
    repair: str = "midpoint"

    kernel = de.DE
    choices: ClassVar = {"repair": REPAIRS}
    ranges: ClassVar = {"f": (0.0, 2.0), "cr": (0.0, 1.0)}

    @property
    def preset(self) -> str:
        return "de"
