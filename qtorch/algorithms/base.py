"""What the engine needs to know of an algorithm."""

import dataclasses
from abc import ABC
from collections.abc import Hashable
from typing import Any, ClassVar, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.lanes import STRIDE_UNIT

from .. import checks

Setting: TypeAlias = "float | torch.Tensor"  # one number, or one for each run
REPAIRS = ("midpoint", "clip", "reflect")
MAX_POPULATION = 2**24  # positions are kept among reals, and float32 counts no further


def padded(count: int) -> int:
    return -(-count // STRIDE_UNIT) * STRIDE_UNIT


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Algorithm(ABC):
    """An algorithm's settings. Its methods and class attributes are for the engine."""

    population: int

    name: ClassVar[str]
    kernel: ClassVar[Any] = None  # a records.Method
    _revision: ClassVar[int] = 1  # raised when its results change, so that studies can tell
    _restarts: ClassVar[bool] = False  # whether it counts how often it finds its best again
    _roams: ClassVar[bool] = False  # whether its bounds may be infinite
    _sizes_itself: ClassVar[bool] = False  # whether its population may be None, and go by the dimension
    _can_fill: ClassVar[bool] = False  # whether it can do with whole generations, where it would ask for less
    _finds_fronts: ClassVar[bool] = False  # whether it is for several objectives
    _genes: ClassVar[int] = 1  # numbers in the state for each variable
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}  # the kernel gets the position of the choice
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}

    def __post_init__(self) -> None:
        if self.population is not None or not self._sizes_itself:
            population = checks.whole("population", self.population, 4, MAX_POPULATION)
            object.__setattr__(self, "population", population)
        for name, choices in self.choices.items():
            value = getattr(self, name)
            object.__setattr__(
                self, name, checks.one_of(name, value.lower() if isinstance(value, str) else value, choices)
            )
        for name, (low, high) in self.ranges.items():
            numbers = checks.reals(name, getattr(self, name))
            if numbers.ndim > 1:
                raise ValueError(f"{name} must be one number or one for each run, not shape {numbers.shape}")
            if (bad := numbers[~((low <= numbers) & (numbers <= high))]).size:
                raise ValueError(f"{name} must lie in [{low:g}, {high:g}], not {bad[0]:g}")

    @property
    def preset(self) -> str:
        """The name of the nearest algorithm that has one."""
        return self.name

    @property
    def family(self) -> str:
        """The name of the code that steps it."""
        return str(self.kernel.name)

    @property
    def title(self) -> str:
        """What a label starts with."""
        return self.preset

    @property
    def _kinship(self) -> Hashable:
        """Algorithms with the same one can share a launch."""
        return type(self), self.population

    def _first_population(self, dim: int) -> int:
        raise NotImplementedError

    def _for(self, dim: int) -> "Algorithm":
        """The same with a population that is a number. All that follows needs one."""
        if self.population is not None:
            return self
        return dataclasses.replace(self, population=max(4, self._first_population(dim)))

    @property
    def batch(self) -> int:
        """The points in a generation."""
        return self.population

    @property
    def opening(self) -> int:
        """The points in the first population."""
        return self.batch

    @property
    def _varies(self) -> bool:
        """Whether it may ask for fewer points at a time."""
        return self.kernel is not None and self.kernel.first_step > 0

    def check(self, pairs: NDArray[np.float64]) -> None:  # noqa: B027
        """Raise a ValueError if it cannot search this box."""

    def _effort(self, width: int) -> int:
        """The multiplications for each point that grow with the population."""
        return 0

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        """The fields of the state that the kernel indexes with, and what each must stay below."""
        return {}

    def capacity(self, dim: int) -> int:
        """How many individuals a run's state holds."""
        return padded(self.population)

    def _stages(self, dim: int) -> dict[int, int]:
        """The capacity that it needs from each of some generations on. The last is `capacity`."""
        return {0: self.capacity(dim)}

    def _spare_generations(self, state: dict[str, torch.Tensor]) -> int:
        """For how many more its state is sure to have room, where a stage is due but may not be needed."""
        return 0

    def _stored_capacities(self, dim: int) -> set[int]:
        """Those that a checkpoint can have."""
        return set(self._stages(dim).values())

    def _place_members(self, earlier: torch.Tensor, members: torch.Tensor) -> None:
        """Copy them to a state with more capacity. Both are (runs, capacity, blocks, 4)."""
        members[:, : earlier.shape[1]] = earlier

    def _living(self, state: dict[str, torch.Tensor]) -> int:
        """How many of the members are its population now."""
        return self.population

    def _complaint(self, state: dict[str, torch.Tensor]) -> str | None:
        """A warning of what its author's code has done."""
        return None

    def _aims(self) -> dict[str, Any]:
        """What the call asked of it beyond its settings, which a checkpoint must share."""
        return {}

    def _with_objectives(self, count: int) -> "Algorithm":
        """The same, for a function with so many."""
        return self

    def _with_gradient(self) -> "Algorithm":
        """The same, for an objective that gives its gradient."""
        raise ValueError(f"gradient needs the default algorithm, 'aqde'; {self.preset} uses none")

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        """The kernel's settings for each run."""
        chosen = {
            name: np.full(runs, choices.index(getattr(self, name))) for name, choices in self.choices.items()
        }
        return chosen | {name: checks.per_run(name, getattr(self, name), runs) for name in self.ranges}

    def describe(self) -> dict[str, Any]:
        """The constructor's arguments as plain data."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        values |= {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
        return values | {name: checks.reals(name, values[name]).tolist() for name in self.ranges}
