"""One of our algorithms as the source of a search's trials. `Tuner` and the Optuna sampler both step it.

The algorithm searches the numbers, as shares of their ranges. Options of a choice have no order for it to
use, so they are inherited from good trials.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from .. import algorithms
from ..algorithms import Algorithm
from ..algorithms.aqde import AdaptiveQDE, Unrefined
from ..engine.optimizer import Optimizer
from ..engine.space import Array

POPULATION = 8  # small, because a search has few generations to spend


def sized(algorithm: str | Algorithm, population: int) -> Algorithm:
    """A name gets a generation of about this size. An object keeps its own, if it has one."""
    found = algorithms.resolve(algorithm)
    if found.population is None:
        return dataclasses.replace(found, population=population)
    if isinstance(algorithm, Algorithm):
        return found
    return dataclasses.replace(found, population=max(4, population * found.population // found.opening))


class Start(NamedTuple):
    """Where the algorithm sets out from, at first and whenever it has spent its budget."""

    shares: Sequence[float]  # of the best trial so far
    seed: int
    budget: int


class Stepper:
    """Runs an algorithm on the unit cube, a generation at a time."""

    def __init__(self, algorithm: Algorithm) -> None:
        # Differences and scans would use up a search of a few noisy trials.
        self.algorithm = Unrefined(**algorithm.describe()) if type(algorithm) is AdaptiveQDE else algorithm
        self.points: list[list[float]] = []  # of this generation; none if it needs a start
        self._optimizer: Optimizer | None = None

    def start(self, start: Start) -> None:
        """The first of the new points is the start itself, whose value is known."""
        self._optimizer = Optimizer(
            [(0, 1)] * len(start.shares),
            algorithm=self.algorithm,
            seed=start.seed,
            max_evals=start.budget,
            x0=list(start.shares),
            device="cpu",
            dtype=torch.float64,
        )
        self.points = self._optimizer.ask()[0].tolist()

    def advance(self, values: Sequence[float], violations: Sequence[float] | None = None) -> None:
        """Take the results of the points, and make the next ones if the budget allows."""
        assert self._optimizer is not None
        self._optimizer.tell([values], None if violations is None else [violations])
        self.points = [] if self._optimizer.done else self._optimizer.ask()[0].tolist()


def latin_hypercube(random: np.random.Generator, count: int, dim: int) -> Array:
    strata = random.permuted(np.tile(np.arange(count), (dim, 1)), axis=1).T
    return (strata + random.random((count, dim))) / count


def one_of_the_best(random: np.random.Generator, count: int) -> int:
    """A rank among so many trials. Each is half as likely as the one before."""
    return min(int(random.geometric(0.5)), count) - 1


def inherited(random: np.random.Generator, parent: int, options: int, choices: int) -> int:
    """A good trial's option, or a new draw. Of so many choices in a trial, a little under one is drawn."""
    return int(random.integers(options)) if random.random() < 1 / (choices + 2) else parent
