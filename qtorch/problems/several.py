"""The built-in problems with several objectives, and the extent and hypervolume of their true fronts."""

import functools
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import torch

from qtorch_kernels.fronts.state import MOST_OBJECTIVES
from qtorch_kernels.objectives import several as kernels

from .. import checks
from ..arguments import Numbers
from ..objectives.base import Floats
from ..objectives.compiled import as_points
from .builtin import Builtin, require_room

ZDT_DIMS = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}  # as published. ZDT5 is on strings of bits
DTLZ_DISTANCES = {1: 5, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10, 7: 20}  # coordinates that g reads, as published
_MAX_DIM = 2**24
_REACH = 1.1  # of the reference point from the ideal, in extents of the true front
_NODES = 2**20  # of a quadrature, which is then good to 1e-6


class TrueFront(NamedTuple):
    ideal: Floats
    reference: Floats
    share: float  # that it dominates, of the box between the two


def _nodes(end: float) -> Floats:
    """Midpoints of equal steps from 0."""
    return (np.arange(_NODES) + 0.5) * (end / _NODES)


@functools.cache
def _zdt_front(number: int) -> TrueFront:
    t = np.linspace(0, 1, _NODES + 1)
    f1 = np.sort(1 - np.exp(-4 * t) * np.sin(6 * math.pi * t) ** 6) if number == 6 else t
    f2 = 1 - f1**2 if number in (2, 6) else 1 - np.sqrt(f1) - (number == 3) * f1 * np.sin(10 * math.pi * f1)
    ideal = np.array([f1[0], f2.min()])
    extent = np.array([f1[f2.argmin()], f2[0]]) - ideal
    reference = ideal + _REACH * extent
    lowest = np.interp(ideal[0] + _nodes(_REACH * extent[0]), f1, np.minimum.accumulate(f2))
    return TrueFront(ideal, reference, float((reference[1] - lowest).mean() / (_REACH * extent[1])))


def _dtlz7_front(count: int) -> TrueFront:
    """The last objective is 2M less a drop for each of the others, so the integral is a sum."""
    t = np.linspace(0, 1, _NODES + 1)
    drop = t * (1 + np.sin(3 * math.pi * t))
    ideal = np.append(np.zeros(count - 1), 2 * count - (count - 1) * drop.max())
    extent = np.append(np.full(count - 1, t[drop.argmax()]), (count - 1) * drop.max())
    mean_drop = np.interp(_nodes(_REACH * extent[0]), t, np.maximum.accumulate(drop)).mean()
    return TrueFront(ideal, ideal + _REACH * extent, float((_REACH - 1 + mean_drop / drop.max()) / _REACH))


@functools.cache
def _dtlz_front(number: int, count: int) -> TrueFront:
    if number == 7:
        return _dtlz7_front(count)
    ideal = np.zeros(count)
    if number == 1:  # a simplex is left out
        return TrueFront(ideal, ideal + _REACH / 2, 1 - 1 / (math.factorial(count) * _REACH**count))
    if number <= 4:  # an orthant of a ball is left out
        ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1)
        return TrueFront(ideal, ideal + _REACH, 1 - ball / (2 * _REACH) ** count)
    # A quarter circle: the last objective is its sine, and all others are multiples of its cosine.
    nadir = math.sqrt(0.5) ** np.minimum(np.arange(count)[::-1], count - 2)
    cosines = np.sqrt(np.maximum(1 - _nodes(_REACH) ** 2, 0))
    return TrueFront(ideal, _REACH * nadir, float(((1 - cosines / _REACH) ** (count - 1)).mean()))


class WithFront(Builtin):
    """A benchmark function from points (..., D) to objectives (..., M)."""

    instance = 1
    has_several = True
    domain = (0.0, 1.0)

    def __init__(self, name: str, group: str, code: int, dim: int, front: TrueFront) -> None:
        self.name = name
        self.group = group
        self.dim = dim
        self.objectives = len(front.ideal)
        self.objective = kernels.with_objectives(self.objectives)
        self._code = code
        self._front = front._replace(share=round(front.share, 6))  # a study stores it, and compares it
        require_room([self])

    @property
    def code(self) -> int:
        return self._code

    @property
    def reference(self) -> torch.Tensor:
        return torch.from_numpy(self._front.reference.copy())

    @property
    def hypervolume(self) -> float:
        return self._front.share * self._box_volume

    @property
    def _box_volume(self) -> float:
        return float((self._front.reference - self._front.ideal).prod())

    @property
    def kinship(self) -> Hashable:
        return super().kinship, self.objectives, self.code == 4

    def box(self) -> Floats:
        pairs = super().box()
        if self.code == 4:  # ZDT4
            pairs[1:] = -5.0, 5.0
        return pairs

    def optimum(self) -> Floats:
        raise AttributeError(f"{self.name} has a front, and no single optimum")

    def table(self, dtype: torch.dtype) -> Floats:
        return np.zeros(4)

    def tabulate(self, x: torch.Tensor) -> torch.Tensor:
        objectives = self.evaluator(len(x), x.dtype)(x, None).objectives
        assert objectives is not None
        return objectives

    def __call__(self, x: Numbers) -> torch.Tensor:
        x = as_points(x, self.dim)
        self.warn_of_lost_gradient(x)
        return self.tabulate(x.reshape(1, -1, self.dim)).reshape(*x.shape[:-1], self.objectives)


def zdt(function: int, dim: int | None = None) -> WithFront:
    """A ZDT problem, with two objectives.

    Args:
        function: 1, 2, 3, 4 or 6.
        dim: By default the paper's: 30 for the first three, and 10 for the others.

    Returns:
        A problem with `bounds` (D, 2), which can be called on points (..., D). Its `reference` (M,) lies a
        tenth of the true front's extent beyond that front, whose `hypervolume` is measured from there.

    Raises:
        ValueError: An argument is not valid.
    """
    number = checks.whole("function", function, 1, max(ZDT_DIMS))
    if number not in ZDT_DIMS:
        raise ValueError("function must be 1, 2, 3, 4 or 6; ZDT5 is on strings of bits, and is not built in")
    dim = checks.whole("dim", ZDT_DIMS[number] if dim is None else dim, 2, _MAX_DIM)
    return WithFront(f"zdt{number}", "ZDT", number, dim, _zdt_front(number))


def dtlz(function: int, dim: int | None = None, *, objectives: int = 3) -> WithFront:
    """A DTLZ problem.

    Args:
        function: 1 to 7.
        dim: At least `objectives`. By default the paper's: 9 more than those, or 4 for DTLZ1 and 19
            for DTLZ7.
        objectives: 2 to 10.

    Returns:
        A problem, as `zdt` does. For 5 and 6 its `hypervolume` is that of the paper's curve, which beyond
        three objectives is not the whole front.

    Raises:
        ValueError: An argument is not valid.
    """
    number = checks.whole("function", function, 1, max(DTLZ_DISTANCES))
    count = checks.whole("objectives", objectives, 2, MOST_OBJECTIVES)
    dim = checks.whole("dim", count - 1 + DTLZ_DISTANCES[number] if dim is None else dim, count, _MAX_DIM)
    front = _dtlz_front(number, count)
    return WithFront(f"dtlz{number}-m{count}", f"DTLZ, {count} objectives", kernels.DTLZ + number, dim, front)
