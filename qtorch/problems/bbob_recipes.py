"""Each BBOB function as a choice of stages for the kernel's pipeline (Hansen, Finck, Ros and Auger, 2009)."""

import math
from dataclasses import dataclass

import numpy as np

from . import coco_random
from .coco_random import Array

OSCILLATING = {2, 3, 4, 10, 11, 15, 16}
SKEWS = {3: 0.2, 12: 0.5, 15: 0.2, 17: 0.5, 18: 0.5}
_PENALTIES = {4: 100.0, 7: 1.0, 17: 10.0, 18: 10.0, 21: 1.0, 22: 1.0, 23: 1.0, 24: 1e4}
_OTHER_ROTATION = 1_000_000  # what COCO adds to an instance's seed


@dataclass
class Recipe:
    """The fields of the kernel's `Instance`. One left as None is not used by the function."""

    optimum: Array
    penalty: float
    above: Array
    extra: Array
    below: Array | None = None  # as above
    first: Array | None = None
    second: Array | None = None
    peaks: Array | None = None


def seed_of(function: int, instance: int) -> int:
    return {4: 3, 18: 17}.get(function, function) + 10_000 * instance


def _product(left: Array, right: Array) -> Array:
    return np.einsum("ik,kj->ij", left, right)  # without BLAS, whose sums depend on its threads


def _gallagher(recipe: Recipe, count: int, seed: int) -> None:
    dim = len(recipe.optimum)
    recipe.first = coco_random.rotation(dim, seed)
    top_condition, spread = (math.sqrt(1000), 10.0) if count == 101 else (1000.0, 9.8)
    conditions = np.append(
        top_condition, 1000.0 ** (coco_random.uniform(count - 1, seed).argsort() / (count - 2))
    )
    heights = np.append(10.0, 1.1 + 8 * np.arange(count - 1) / (count - 2))
    ranks = np.array([coco_random.uniform(dim, seed + 1000 * peak).argsort() for peak in range(count)])
    scales = np.sqrt(conditions[:, None] ** (ranks / (dim - 1) - 0.5) / (2 * dim))
    centres = spread * coco_random.uniform(dim * count, seed).reshape(count, dim) - spread / 2
    centres[0] *= 0.8
    recipe.optimum = centres[0]
    offsets = scales * _product(centres[0] - centres, recipe.first.T)
    peaks = np.column_stack([-np.log(heights / 10), np.stack([scales, offsets], -1).reshape(count, -1)])
    peaks = np.pad(peaks, ((0, -count % 4), (0, 0)), mode="edge")
    recipe.peaks = peaks.reshape(-1, 4, 1 + 2 * dim).transpose(0, 2, 1).ravel()


def recipe_of(function: int, dim: int, instance: int) -> Recipe:
    seed = seed_of(function, instance)
    ramp = np.arange(dim) / (dim - 1)
    penalty = 10 / dim if function == 16 else _PENALTIES.get(function, 0.0)
    recipe = Recipe(coco_random.optimum(dim, seed), penalty, np.ones(dim), SKEWS.get(function, 0.0) * ramp)
    rosenbrock_scale = max(1.0, math.sqrt(dim) / 8)
    even = np.arange(dim) % 2 == 0
    leading = np.arange(dim) == 0

    def outer() -> Array:
        return coco_random.rotation(dim, seed + _OTHER_ROTATION)

    def inner(condition: float = 1.0) -> Array:
        return math.sqrt(condition) ** ramp[:, None] * coco_random.rotation(dim, seed)

    match function:
        case 2:
            recipe.above = 1e3**ramp
        case 3:
            recipe.above = 10 ** (ramp / 2)
        case 4:
            recipe.optimum = np.where(even, abs(recipe.optimum), recipe.optimum)
            recipe.below = 10 ** (ramp / 2)
            recipe.above = np.where(even, 10, 1) * recipe.below
        case 5:
            recipe.optimum = 5 * np.sign(recipe.optimum)
            recipe.above = (recipe.optimum < 0) * 10**ramp
            recipe.below = (recipe.optimum > 0) * -(10**ramp)
        case 6:
            recipe.first = _product(outer(), inner(10))
            recipe.above = np.where(recipe.optimum > 0, 100.0, 1)
            recipe.below = np.where(recipe.optimum < 0, 100.0, 1)
        case 7:
            recipe.first = inner(10)
            recipe.second = outer()
            recipe.above = 10**ramp
        case 8:
            recipe.optimum = 0.75 * recipe.optimum
            recipe.above = np.full(dim, rosenbrock_scale)
        case 9 | 19:
            recipe.first = rosenbrock_scale * inner()
            recipe.optimum = inner().sum(0) * 0.5 / rosenbrock_scale
        case 10:
            recipe.first = outer()
            recipe.above = 1e3**ramp
        case 11:
            recipe.first = outer()
            recipe.above = np.where(leading, 1e3, 1)
        case 12:
            recipe.optimum = coco_random.optimum(dim, seed + _OTHER_ROTATION)
            recipe.first = outer()
            recipe.second = outer()
            recipe.above = np.where(leading, 1, 1e3)
        case 13:
            recipe.first = _product(outer(), inner(10))
            recipe.above = np.where(leading, 0, 100.0)
        case 14:
            recipe.first = outer()
            recipe.extra = 2 + 4 * ramp
        case 15 | 16:
            recipe.first = outer()
            recipe.second = _product(outer(), inner(10 if function == 15 else 0.01))
        case 17 | 18:
            recipe.first = outer()
            recipe.second = inner(10 if function == 17 else 1000)
        case 20:
            signs = np.where(coco_random.uniform(dim, seed) < 0.5, -1.0, 1.0)
            recipe.optimum = signs * 4.2096874637 / 2
            recipe.first = 200 * 10 ** (ramp[:, None] / 2) * (np.eye(dim) + 0.25 * np.eye(dim, k=-1)) * signs
        case 21 | 22:
            _gallagher(recipe, 101 if function == 21 else 21, seed)
        case 23:
            recipe.first = _product(outer(), inner(100))
        case 24:
            signs = np.where(coco_random.normal(dim, seed) < 0, -1.0, 1.0)
            recipe.optimum = 1.25 * signs
            recipe.extra = 2 * signs
            recipe.first = _product(outer(), inner(100)) * recipe.extra
    return recipe
