"""Classic test functions: those of the firefly paper and of the harmony paper."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.objectives import collection as kernels
from qtorch_kernels.objectives.classic import CLASSIC, RASTRIGIN, SPHERE
from qtorch_kernels.records import Objective

from .. import checks
from ..arguments import Bounds
from .builtin import Builtin, require_room

_MAX_DIM = 2**24


class Formula(NamedTuple):
    code: int
    domain: tuple[float, float]
    optimum: Any = 0.0  # of every coordinate, or of each
    least: float = 0.0
    least_per_coordinate: float = 0.0
    dims: tuple[int, int] = (1, _MAX_DIM)
    objective: Objective = kernels.COLLECTION


def _about(reach: float) -> tuple[float, float]:
    return -reach, reach


_PLANE = (2, 2)
_CHAIN = (2, _MAX_DIM)
_TANG = kernels.TANG_OPTIMUM
CLASSICS = {
    "sphere": Formula(SPHERE, _about(5.12), objective=CLASSIC),
    "rastrigin": Formula(RASTRIGIN, _about(5.12), objective=CLASSIC),
    "griewank": Formula(kernels.GRIEWANK, _about(600)),
    "rosenbrock": Formula(kernels.ROSENBROCK, _about(15), 1.0, dims=_CHAIN),
    "ackley": Formula(kernels.ACKLEY, _about(32.768)),
    "ackley-pairs": Formula(kernels.ACKLEY_PAIRS, _about(32.768), dims=_CHAIN),
    "schwefel": Formula(
        kernels.SCHWEFEL, _about(500), kernels.SCHWEFEL_OPTIMUM, 0.0, 418.9829 - kernels.SCHWEFEL_DEPTH
    ),
    "easom": Formula(kernels.EASOM, _about(100), math.pi, -1.0),
    "easom-squared": Formula(kernels.EASOM_SQUARED, _about(2 * math.pi), math.pi, -1.0),
    "michalewicz": Formula(kernels.MICHALEWICZ, (0.0, math.pi)),
    "xin-she-yang": Formula(kernels.XIN_SHE_YANG, _about(2 * math.pi)),
    "zakharov": Formula(kernels.ZAKHAROV, (-5.0, 10.0)),
    "styblinski-tang": Formula(
        kernels.STYBLINSKI_TANG, _about(5), _TANG, 0.0, (_TANG**4 - 16 * _TANG**2 + 5 * _TANG) / 2
    ),
    "beale": Formula(kernels.BEALE, _about(4.5), (3.0, 0.5), dims=_PLANE),
    "matyas": Formula(kernels.MATYAS, _about(10), dims=_PLANE),
    "levi": Formula(kernels.LEVI, _about(10), 1.0, dims=_PLANE),
    "three-hump-camel": Formula(kernels.CAMEL, _about(5), dims=_PLANE),
    "schaffer-n2": Formula(kernels.SCHAFFER, _about(100), dims=_PLANE),
}


def _michalewicz(dim: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Where each term sin x·sin²⁰(i x²/π) is highest, and how high: on one of the two ridges beside π/2."""
    number = np.arange(1, dim + 1)[:, None]
    ridge = (np.floor(number / 4 - 0.5) + np.array([0, 1])).clip(0, number - 1)
    x = math.pi * np.sqrt((ridge + 0.5) / number)
    for _ in range(8):  # Newton's method on the term's logarithm
        phase = number * x * x / math.pi
        rate = 2 * number * x / math.pi
        slope = 1 / np.tan(x) + 20 * rate / np.tan(phase)
        x -= slope / (20 * rate / x / np.tan(phase) - 20 * (rate / np.sin(phase)) ** 2 - np.sin(x) ** -2)
    heights = np.sin(x) * np.sin(number * x * x / math.pi) ** 20
    return x[np.arange(dim), heights.argmax(1)], heights.max(1)


class Classic(Builtin):
    instance = 1

    def __init__(self, function: str, dim: int, shift: float, domain: tuple[float, float]) -> None:
        self._formula = formula = CLASSICS[function]
        options = [f"shift={shift}"] * bool(shift) + [f"domain={domain}"] * (domain != formula.domain)
        self.name = self.group = f"{function}({', '.join(options)})" if options else function
        self.objective = formula.objective
        self.dim = dim
        self.domain = domain
        require_room([self])
        self.f_opt = formula.least + dim * formula.least_per_coordinate
        home = np.broadcast_to(formula.optimum, dim)
        self._extra = np.zeros(0)
        if function == "michalewicz":
            home, depths = _michalewicz(dim)
            self.f_opt = -float(depths.sum())
            self._extra = np.concatenate((home, depths))
        low, high = domain
        step = shift * (domain[1] - domain[0])
        self._optimum = np.where((low <= home + step) & (home + step <= high), home + step, home - step)
        if not ((low <= self._optimum) & (self._optimum <= high)).all():
            raise ValueError(f"the optimum of {self.name} lies outside its domain")

    @property
    def code(self) -> int:
        return self._formula.code

    def optimum(self) -> NDArray[np.float64]:
        return self._optimum

    def table(self, dtype: torch.dtype) -> NDArray[np.float64]:
        return np.concatenate((self._optimum, self._extra))


def classic(name: str, dim: int, shift: float = 0.0, *, domain: Bounds | None = None) -> Classic:
    """A classic test function.

    Args:
        name: Such as "rastrigin".
        dim: Some are defined for 2 only.
        shift: Moves the optimum along every axis by this share of the box's width, at most 0.5. A
            coordinate that would leave the box moves the other way.
        domain: A (low, high) pair for all coordinates, in place of the usual one.

    Returns:
        A problem with `bounds` (D, 2), `x_opt` (D,) and `f_opt`, which can be called on points (..., D).

    Raises:
        ValueError: An argument is not valid, or the optimum lies outside the domain.
    """
    formula = CLASSICS[name := checks.one_of("function", str(name).strip().lower(), CLASSICS)]
    share = checks.reals("shift", shift)
    if share.ndim or not abs(share) <= 0.5:
        raise ValueError(
            f"shift must be a number in [-0.5, 0.5], to keep the optimum in the box, not {shift}"
        )
    ends = checks.reals("domain", formula.domain if domain is None else domain)
    if ends.shape != (2,) or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError(f"domain must be a finite (low, high) pair, not {domain}")
    dim = checks.whole(f"dim of {name}", dim, *formula.dims)
    return Classic(name, dim, float(share), (float(ends[0]), float(ends[1])))
