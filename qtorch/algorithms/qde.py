"""Quaternion differential evolution as published."""

from dataclasses import dataclass
from typing import ClassVar

from qtorch_kernels.algorithms import qde

from .base import REPAIRS, Algorithm, Setting

MUTATIONS = ("esd", "egsd", "pm1", "pm3", "pm13", "rq")
INITS = ("e4", "polar")
_ESD_ALPHA = 0.5  # DE's usual F. The paper gives neither
_POLAR_ALPHA = 0.8  # which gives the paper's error on Sphere


@dataclass(frozen=True, kw_only=True, eq=False)
class QDE(Algorithm):
    """Differential evolution that mutates and crosses over whole quaternions.

    A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        mutation: "esd", "egsd", "pm1", "pm3", "pm13" or "rq".
        init: "e4" or "polar".
        alpha: ESD's scale factor (0.5), or the modulus of the polar mutations' rotor (0.8).
        beta: The rotor's angle, as a share of the angle between two donors.
        cr: The crossover rate.
        pivot: Rotations are about the "origin", or the run's "best" point.
        repair: How a trial gets back into the box: "midpoint", "clip" or "reflect".

    Raises:
        ValueError: A setting is out of its range.
    """

    mutation: str = "esd"
    init: str = "e4"
    population: int = 30
    alpha: "Setting | None" = None
    beta: Setting = 0.5
    cr: Setting = 0.9
    pivot: str = "origin"
    repair: str = "midpoint"

    kernel = qde.QDE
    choices: ClassVar = {"mutation": MUTATIONS, "init": INITS, "pivot": ("origin", "best"), "repair": REPAIRS}
    ranges: ClassVar = {"alpha": (0.0, 10.0), "beta": (-10.0, 10.0), "cr": (0.0, 1.0)}

    def __post_init__(self) -> None:
        if self.alpha is None:
            object.__setattr__(
                self, "alpha", _ESD_ALPHA if str(self.mutation).lower() == "esd" else _POLAR_ALPHA
            )
        super().__post_init__()

    @property
    def preset(self) -> str:
        return f"{self.init}-{self.mutation}"
