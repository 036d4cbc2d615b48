"""The 24 noiseless BBOB functions, with COCO's instances."""

from functools import cached_property

import numpy as np
import torch

from qtorch_kernels.objectives import bbob as kernels

from .. import checks
from ..objectives.compiled import in_blocks
from . import coco_random
from .bbob_recipes import OSCILLATING, SKEWS, Recipe, recipe_of, seed_of
from .builtin import Builtin, in_columns, require_room
from .coco_random import Array

GROUPS = {
    "separable": 5,
    "low conditioning": 9,
    "high conditioning": 14,
    "multimodal": 19,
    "weak structure": 24,
}
_CENTRED = {1, 2, 3, 4, 6, 7, *range(10, 19), 23}
_UNROTATED = {1, 2, 3, 4, 5, 8}
_LAST_INSTANCE = 214_000  # COCO's seeds overflow 32 bits soon after


class Bbob(Builtin):
    objective = kernels.BBOB
    domain = (-5.0, 5.0)

    def __init__(self, function: int, dim: int, instance: int, centered: bool) -> None:
        self.function = function
        self.dim = dim
        self.instance = instance
        self.centered = centered
        self.name = f"bbob-f{function:02}{'-centered' if centered else ''}"
        self.group = next(group for group, last in GROUPS.items() if function <= last)
        self.f_opt = coco_random.optimal_value(seed_of(function, instance))

    @property
    def footprint(self) -> tuple[int, int]:
        entries = 0 if self.function in _UNROTATED else self.dim * (self.dim + 200)  # with Gallagher's peaks
        return super().footprint[0] + 48 * entries, 200 * entries

    @cached_property
    def _recipe(self) -> Recipe:
        require_room([self])
        return recipe_of(self.function, self.dim, self.instance)

    @property
    def code(self) -> int:
        stages = {
            kernels.FIRST_MATRIX: self._recipe.first is not None,
            kernels.OSCILLATE: self.function in OSCILLATING,
            kernels.SKEW: self.function in SKEWS,
            kernels.TERRACE: self.function == 7,
            kernels.SECOND_MATRIX: self._recipe.second is not None,
        }
        return self.function + sum(flag for flag, used in stages.items() if used)

    def optimum(self) -> Array:
        return np.zeros(self.dim) if self.centered and self.function in _CENTRED else self._recipe.optimum

    def table(self, dtype: torch.dtype) -> Array:
        recipe = self._recipe
        optimum = self.optimum()
        parts = kernels.Instance(
            penalty=[recipe.penalty],
            optimum=optimum,
            residue=optimum - optimum.astype(checks.DTYPES[dtype]),
            above=recipe.above,
            below=recipe.above if recipe.below is None else recipe.below,
            extra=recipe.extra,
            first=in_columns(recipe.first),
            second=in_columns(recipe.second) if recipe.peaks is None else recipe.peaks,
        )
        return np.concatenate([in_blocks(part) for part in parts])


def bbob(function: int, dim: int, instance: int = 1, centered: bool = False) -> Bbob:
    """One of COCO's noiseless BBOB problems.

    Args:
        function: 1 to 24.
        dim: At least 2.
        instance: COCO's number for the shift and the rotations.
        centered: Put the optimum of functions 1–4, 6, 7, 10–18 and 23 at the origin.

    Returns:
        A problem with `bounds` (D, 2), `x_opt` (D,) and `f_opt`, which can be called on points (..., D).

    Raises:
        ValueError: An argument is not valid. The message names it.
    """
    return Bbob(
        checks.whole("the BBOB function", function, 1, 24),
        checks.whole("dim of a BBOB function", dim, 2, 2**16),
        checks.whole("instance", instance, 1, _LAST_INSTANCE),
        bool(centered),
    )
