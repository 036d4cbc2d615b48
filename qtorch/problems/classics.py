"""Classic test functions."""

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.objectives import classic as kernels

from .. import checks
from .builtin import Builtin

# The kernel's number, and the half-width of the usual box.
CLASSICS = {"sphere": (kernels.SPHERE, 5.12), "rastrigin": (kernels.RASTRIGIN, 5.12)}


class Classic(Builtin):
    objective = kernels.CLASSIC
    instance = 1

    def __init__(self, function: str, dim: int, shift: float) -> None:
        self._code, reach = CLASSICS[function]
        self.name = self.group = f"{function}(shift={shift})" if shift else function
        self.dim, self.domain, self._shift = dim, (-reach, reach), 2 * reach * shift

    @property
    def code(self) -> int:
        return self._code

    def optimum(self) -> NDArray[np.float64]:
        return np.full(self.dim, self._shift)

    def table(self, dtype: torch.dtype) -> NDArray[np.float64]:
        return self.optimum()


def classic(name: str, dim: int, shift: float = 0.0) -> Classic:
    """A classic function, with its optimum moved along every axis by `shift` times the box's width."""
    share = checks.reals("shift", shift)
    if share.ndim or not abs(share) <= 0.5:
        raise ValueError(
            f"shift must be a number in [-0.5, 0.5], to keep the optimum in the box, not {shift}"
        )
    return Classic(
        checks.one_of("function", name, CLASSICS), checks.whole("dim", dim, 1, 2**24), float(share)
    )
