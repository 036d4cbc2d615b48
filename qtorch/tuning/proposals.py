"""What a search with one of our algorithms is made of. Optuna's sampler and `Tuner` share this."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .. import algorithms
from ..algorithms import Algorithm
from ..algorithms.aqde import AdaptiveQDE, Unrefined
from ..engine.optimizer import Optimizer
from ..engine.space import Array

POPULATION = 8  # small, because a search has few generations to spend


def sized(algorithm: Any, population: int) -> Algorithm:
    """A name gets a generation of about this size. An object keeps its own."""
    found = algorithms.resolve(algorithm)
    if isinstance(algorithm, Algorithm):
        return found
    return dataclasses.replace(found, population=max(4, population * found.population // found.opening))


def optimizer_from(best: Sequence[float], algorithm: Algorithm, seed: int, budget: int | None) -> Optimizer:
    """On the unit cube, with the best shares so far as its first point."""
    if type(algorithm) is AdaptiveQDE:
        algorithm = Unrefined(**algorithm.describe())
    options: dict[str, Any] = {"algorithm": algorithm, "seed": seed, "max_evals": budget, "x0": list(best)}
    return Optimizer([(0, 1)] * len(best), device="cpu", dtype=torch.float64, **options)


def latin_hypercube(random: np.random.Generator, count: int, dim: int) -> Array:
    strata = random.permuted(np.tile(np.arange(count), (dim, 1)), axis=1).T
    return (strata + random.random((count, dim))) / count


def one_of_the_best(random: np.random.Generator, count: int) -> int:
    """A rank among so many trials. Each is half as likely as the one before."""
    return min(int(random.geometric(0.5)), count) - 1


def inherited(random: np.random.Generator, parent: int, options: int, choices: int) -> int:
    """Options have no order for an optimizer to use, so a trial keeps a good trial's or draws anew."""
    return int(random.integers(options)) if random.random() < 1 / (choices + 2) else parent
