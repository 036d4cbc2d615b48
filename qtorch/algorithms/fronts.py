"""The algorithms for several objectives."""

import copy
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels.fronts import hvde, nsga2
from qtorch_kernels.fronts.state import MOST_OBJECTIVES, pool_room
from qtorch_kernels.lanes import STRIDE_UNIT

from .base import Algorithm, Setting, padded

SIZE = 100  # of a front, by default
# The log, in multiples of the size of the front.
_LOG = 128
_LEAST_LOG = 8  # in many dimensions
_KEPT = 4  # when it is thinned
_LOG_COORDINATES = 2**21  # at most, if that leaves the least
_LOG_PARTS = (8, 4, 2, 1)  # its room grows through these parts of it, as the runs need
_LEAST_SPARE = 4  # generations that the room must be sure to last. Shorter launches would cost too much


class Goal(NamedTuple):
    """What a call asks of the algorithm."""

    objectives: int = 2  # as far as is known
    maximized: tuple[bool, ...] = ()  # one flag, or one for each
    size: int = SIZE
    starts: NDArray[np.float64] | None = None  # (runs, k, width)

    def flags(self, count: int) -> list[bool]:
        """Whether each of so many objectives is maximised."""
        return [bool(each) for each in np.resize(self.maximized or False, count)]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FrontAlgorithm(Algorithm):
    _finds_fronts = True
    _goal: ClassVar[Goal] = Goal()
    _dim: ClassVar[int] = 1

    def _with(self, **attributes: object) -> Self:
        found = copy.copy(self)
        vars(found).update(attributes)
        return found

    def _aimed(self, goal: Goal) -> Self:
        return self._with(_goal=goal)

    def _with_objectives(self, count: int) -> Self:
        if len(flags := self._goal.maximized) not in (0, 1, count):
            raise ValueError(f"maximize has {len(flags)} entries, and there are {count} objectives")
        return self._aimed(self._goal._replace(objectives=count))

    def _aims(self) -> dict[str, Any]:
        goal = self._goal
        return {"objectives": goal.objectives, "size": goal.size, "maximize": goal.flags(goal.objectives)}

    def _for(self, dim: int) -> Self:
        return self._with(_dim=dim)

    @property
    def _genes(self) -> int:  # type: ignore[override]
        return self._goal.objectives

    def _log_size(self, dim: int) -> int:
        size = self._goal.size
        return max(min(_LOG * size, _LOG_COORDINATES // dim), _LEAST_LOG * size + 2 * self.batch)

    def _stages(self, dim: int) -> dict[int, int]:
        """The log cannot hold more than was evaluated."""
        pool = pool_room(self.population, padded(self.batch))
        stages = {}
        generations = 0
        for part in _LOG_PARTS:
            room = self._log_size(dim) // part
            stages[generations] = pool + padded(room)
            generations = room // self.batch
        return stages

    def _spare_generations(self, state: dict[str, Tensor]) -> int:
        room = state["values"].shape[1] - state["ranks"].shape[1]
        spare = (room - int(state["logged"].max())) // self.batch
        return spare if spare >= _LEAST_SPARE else 0

    def capacity(self, dim: int) -> int:
        return max(self._stages(dim).values())

    def _effort(self, width: int) -> int:
        return 8 * self._goal.objectives * self.population**2 // self.batch

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        log_room = capacity - pool_room(self.population, padded(self.batch))
        return {"size": padded(self.population) + 1, "logged": log_room + 1, "order": capacity}

    def _living(self, state: dict[str, Any]) -> int:
        return int(state["size"].max()) or self.batch

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        goal = self._goal
        starts = np.zeros((runs, 0, 4)) if goal.starts is None else goal.starts
        numbers = {
            "maximized": sum(each << k for k, each in enumerate(goal.flags(MOST_OBJECTIVES))),
            "log_size": self._log_size(self._dim),
            "kept": _KEPT * goal.size,
            "start_count": starts.shape[1],
        }
        return (
            {name: np.full(runs, float(each)) for name, each in numbers.items()}
            | {"starts": starts}
            | super().settings(runs)
        )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class HVDE(FrontAlgorithm):
    """The default. It keeps from 52 members to its `population`, and makes 32 trials in a generation."""

    population: int = 128

    name = "hvde"
    kernel = hvde.HVDE

    @property
    def batch(self) -> int:
        return STRIDE_UNIT

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        return super()._positions(dim, capacity) | {"ends": capacity}

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return super().settings(runs) | {"population": np.full(runs, float(self.population))}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class NSGA2(FrontAlgorithm):
    """NSGA-II, for `pareto`. A real setting is one number, or (runs,).

    Args:
        population: Individuals, at least 4.
        crossover: The chance that a pair of parents crosses.
        crossover_eta, mutation_eta: The distribution indices. With larger ones, children stay closer.
        mutations: The coordinates of a child that mutate, on average.

    Raises:
        ValueError: A setting is out of its range.
    """

    population: int = 100
    crossover: Setting = 0.9
    crossover_eta: Setting = 20.0
    mutations: Setting = 1.0
    mutation_eta: Setting = 20.0

    name = "nsga2"
    kernel = nsga2.NSGA2
    ranges: ClassVar = {"crossover": (0.0, 1.0), "mutations": (0.0, 1e6)} | dict.fromkeys(
        ("crossover_eta", "mutation_eta"), (0.0, 1e3)
    )
