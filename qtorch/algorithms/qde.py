"""Quaternion differential evolution as published."""

from dataclasses import dataclass
from typing import ClassVar

from qtorch_kernels.algorithms import qde

from .base import REPAIRS, Algorithm, Setting

MUTATIONS = ("esd", "egsd", "pm1", "pm3", "pm13", "rq")
INITS = ("e4", "polar")


@dataclass(frozen=True, kw_only=True, eq=False)
class QDE(Algorithm):
    """Mutates and crosses over whole quaternions.

    `alpha` is ESD's scale factor (0.5) or the modulus of the polar mutations' rotor (0.8), and `beta`
    the rotor's angle as a share of the angle between two donors. With `pivot="best"` the rotations
    are about the run's best point and not about the origin.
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
            object.__setattr__(self, "alpha", 0.5 if str(self.mutation).lower() == "esd" else 0.8)
        super().__post_init__()

    @property
    def preset(self) -> str:
        return f"{self.init}-{self.mutation}"
