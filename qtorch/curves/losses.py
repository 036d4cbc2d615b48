"""The losses in NumPy, as SciPy defines them. They are the kernel's twins, against which a fit is checked."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtorch_kernels.curves.state import ARCTAN, CAUCHY, HUBER, POISSON, SOFT_L1, SQUARES

from .arrays import Array

NAMES = {
    "linear": SQUARES,
    "soft_l1": SOFT_L1,
    "huber": HUBER,
    "cauchy": CAUCHY,
    "arctan": ARCTAN,
    "poisson": POISSON,
}


class _Rho(NamedTuple):
    """Of a squared residual z."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


_RHOS = {
    SQUARES: _Rho(lambda z: z, np.ones_like),
    SOFT_L1: _Rho(lambda z: 2 * z / (1 + np.sqrt(1 + z)), lambda z: 1 / np.sqrt(1 + z)),
    HUBER: _Rho(lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1), lambda z: 1 / np.sqrt(np.maximum(z, 1))),
    CAUCHY: _Rho(np.log1p, lambda z: 1 / (1 + z)),
    ARCTAN: _Rho(np.arctan, lambda z: 1 / (1 + z * z)),
}


class Loss(NamedTuple):
    kind: int
    f_scale: float  # 1 unless it is robust
    absolute_sigma: bool

    @property
    def is_robust(self) -> bool:
        return self.kind not in (SQUARES, POISSON)

    @property
    def knows_noise(self) -> bool:
        """Whether the noise is given, and not estimated from the residuals."""
        return self.kind == POISSON or self.absolute_sigma

    def costs(self, y: Array, values: Array, weights: Array | float) -> Array:
        """Of each point."""
        if self.kind == POISSON:
            rate = np.maximum(values, 0.0)
            return np.asarray(2 * (np.where(y > 0, y * np.log(y / rate), 0.0) - (y - rate)))
        return self.f_scale**2 * _RHOS[self.kind].value(((y - values) * weights / self.f_scale) ** 2)

    def normal_variance(self) -> float:
        """Huber's E[ψ²]/E[ψ′]², for residuals r that are standard normal, in units of f_scale².

        ψ(r) = r·ρ′(r²/f_scale²) is a residual's influence, and by Stein's lemma E[ψ′] = E[r·ψ].
        """
        r = np.geomspace(1e-6 * min(self.f_scale, 1.0), 9.0, 2000)
        shares = np.exp(-r * r / 2) * np.gradient(r) * math.sqrt(2 / math.pi)
        influence = r * _RHOS[self.kind].slope((r / self.f_scale) ** 2)
        return float(shares @ influence**2 / (shares @ (r * influence)) ** 2) / self.f_scale**2
