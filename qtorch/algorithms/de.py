"""Differential evolution on real coordinates."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.algorithms import de

from .base import REPAIRS, Algorithm, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class DE(Algorithm):
    """Differential evolution, rand/1/bin.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        f: The scale factor, in [0, 2].
        cr: The crossover rate.
        repair: How a trial gets back into the box: "midpoint", "clip" or "reflect".

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 30
    f: Setting = 0.5
    cr: Setting = 0.9
    repair: str = "midpoint"

    name = "de"
    kernel = de.DE
    choices: ClassVar = {"repair": REPAIRS}
    ranges: ClassVar = {"f": (0.0, 2.0), "cr": (0.0, 1.0)}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {
            "to_best": np.full(runs, int("pull" in self.ranges)),
            "pull": np.zeros(runs),
        } | super().settings(runs)


@dataclass(frozen=True, kw_only=True, eq=False)
class CDE(DE):
    """The baseline of `BQDE`: the mutant is x + pull·(best − x) + f·(r1 − r2).

    Args:
        population, f, cr, repair: As in `DE`.
        pull: In [0, 2].

    Raises:
        ValueError: A setting is out of its range.
    """

    pull: Setting = 0.6
    f: Setting = 0.6
    cr: Setting = 0.8

    name = "cde"
    ranges: ClassVar = DE.ranges | {"pull": (0.0, 2.0)}
