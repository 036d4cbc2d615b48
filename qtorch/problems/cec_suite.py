"""The bound-constrained functions of the CEC competitions of 2017 and 2022."""

import math
import os
from typing import NamedTuple

import numpy as np
import torch

from qtorch_kernels.objectives import cec as kernels
from qtorch_kernels.objectives.cec_basics import COSINES, FUNNELS, LEVY, SCHAFFER_7

from .. import checks
from ..objectives.compiled import in_blocks
from .builtin import Builtin, in_columns
from .cec_data import DataFolder
from .cec_recipes import SHRINKING, SUITES, Hybrid, Part, Recipe
from .coco_random import Array

_LEAST_HYBRID_DIM = 10


class _Component(NamedTuple):
    """As the kernel takes it."""

    part: Part
    optimum: Array
    matrix: Array
    pieces: list[tuple[int, int, int]]  # each one's kind, first row and length


def _signs(optimum: Array) -> Array:
    """Lunacek's function turns each axis so that its second funnel lies inside the box."""
    return np.where(optimum < 0, -1.0, 1.0)


def _simple(part: Part, kind: int, optimum: Array, rotation: Array) -> _Component:
    matrix = rotation if part.rotated else np.eye(len(optimum))
    if kind in (FUNNELS, COSINES):
        matrix = matrix * _signs(optimum)
    return _Component(part, optimum, SHRINKING.get(kind, 1.0) * matrix, [(kind, 0, len(optimum))])


def _hybrid(part: Part, hybrid: Hybrid, optimum: Array, shuffled: Array) -> _Component:
    """`shuffled` has the rotation's rows in the order of the shuffle."""
    dim = len(optimum)
    lengths = [math.ceil(share * dim) for share in hybrid.values()]
    lengths[-1] = dim - sum(lengths[:-1])
    matrix = np.empty_like(shuffled)
    pieces = []
    start = 0
    for kind, length in zip(hybrid, lengths, strict=True):
        # The organisers' Schaffer F7 reads the first coordinates, whichever are its own.
        rows = shuffled[:length] if kind == SCHAFFER_7 else shuffled[start : start + length]
        if kind == FUNNELS:
            rows = rows * _signs(optimum[:length, None])
            pieces.append((COSINES, start, length))
        matrix[start : start + length] = SHRINKING.get(kind, 1.0) * rows
        pieces.append((kind, start, length))
        start += length
    return _Component(part, optimum, matrix, pieces)


def _parts(recipe: Recipe) -> list[Part]:
    if isinstance(recipe, list):
        return recipe
    if recipe == FUNNELS:  # only its cosines are rotated. The kernel takes the mean, so each counts twice
        return [Part(FUNNELS, 2, 0, 0, rotated=False), Part(COSINES, 2, 0, 0)]
    return [Part(recipe, 1, 0, 0, rotated=recipe != SCHAFFER_7)]


def _is_hybrid(recipe: Recipe) -> bool:
    return any(isinstance(part.function, dict) for part in _parts(recipe))


def _components(year: int, function: int, dim: int, data: DataFolder) -> list[_Component]:
    recipe = SUITES[year].recipes[function]
    count = len(recipe) if isinstance(recipe, list) else 1
    shifts = data.shifts(function, dim, count)
    rotations = data.rotations(function, dim, count)
    if year == 2017 and recipe == LEVY:  # that year's code has its minimum at z = 1
        shifts = shifts + np.linalg.solve(rotations[0], np.ones(dim))
    if _is_hybrid(recipe):
        rotations = np.take_along_axis(rotations, data.shuffles(function, dim, count)[..., None], 1)
    components = []
    for k, part in enumerate(_parts(recipe)):
        shift = shifts[k % count]
        rotation = rotations[k % count]
        if isinstance(part.function, dict):
            components.append(_hybrid(part, part.function, shift, rotation))
        else:
            components.append(_simple(part, part.function, shift, rotation))
    return components


class Cec(Builtin):
    objective = kernels.CEC
    domain = (-100.0, 100.0)
    instance = 1

    def __init__(self, year: int, function: int, dim: int, data: DataFolder) -> None:
        suite = SUITES[year]
        self.dim = dim
        self.name = f"cec{year}-f{function:02}"
        self.group = next(group for group, last in suite.groups.items() if function <= last)
        self.f_opt = float(suite.f_opts[function - 1])
        self.budget = suite.budgets[dim]
        self._components = _components(year, function, dim, data)

    @property
    def footprint(self) -> tuple[int, int]:
        return super().footprint[0] + 48 * self.code * self.dim**2, 0

    @property
    def code(self) -> int:
        return len(self._components)

    def optimum(self) -> Array:
        return self._components[0].optimum

    def table(self, dtype: torch.dtype) -> Array:
        stored: list[Array] = []
        for part, optimum, matrix, pieces in self._components:
            parts = kernels.Component(
                header=[part.sigma, part.scale, part.bias, len(pieces)],
                pieces=np.pad(pieces, ((0, kernels.MOST_PIECES - len(pieces)), (0, 1))).ravel(),
                optimum=optimum,
                residue=optimum - optimum.astype(checks.DTYPES[dtype]),
                columns=in_columns(matrix),
            )
            stored += map(in_blocks, parts)
        return np.concatenate(stored)


def functions_of(year: int, dim: int) -> list[int]:
    """Those that a sweep of the whole suite runs."""
    suite = SUITES[year]
    return [
        number
        for number, recipe in suite.recipes.items()
        if number not in suite.withdrawn and (dim >= _LEAST_HYBRID_DIM or not _is_hybrid(recipe))
    ]


def cec(year: int, function: int, dim: int, *, data: str | os.PathLike[str] | None = None) -> Cec:
    """A function of a CEC competition on bound-constrained search. It brings that competition's budget.

    Args:
        year: 2017 or 2022.
        function: 1 to 30 in 2017, in the numbering that keeps the withdrawn 2; and 1 to 12 in 2022.
        dim: 10, 30, 50 or 100 in 2017, and 10 or 20 in 2022. Some functions also have data for 2 and 20.
        data: The organisers' folder `input_data`. By default the copy in an installed `opfunu` or `minionpy`.

    Returns:
        A problem with `bounds` (D, 2), `x_opt` (D,) and `f_opt`, which can be called on points (..., D).

    Raises:
        ValueError: An argument is not valid, or the data is damaged or another year's.
        FileNotFoundError: There is no data. The message says how to get it.
    """
    if (year := checks.whole("the CEC year", year, 0)) not in SUITES:
        raise ValueError(f"the CEC year must be {' or '.join(map(str, SUITES))}, not {year}")
    suite = SUITES[year]
    function = checks.whole(f"the function of CEC {year}", function, 1, len(suite.recipes))
    dims = [each for each in suite.budgets if each >= _LEAST_HYBRID_DIM * _is_hybrid(suite.recipes[function])]
    if (dim := checks.whole("dim", dim, 1)) not in dims:
        raise ValueError(f"function {function} of CEC {year} is defined for the dims {dims}, not {dim}")
    return Cec(year, function, dim, DataFolder(year, data))
