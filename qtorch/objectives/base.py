"""The interface of an objective: what it needs, how it is evaluated, and whether it can be fused."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels import records

from ..arguments import Bounds

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Evaluated(NamedTuple):
    """Of points (runs, n, D). Each array is (runs, n)."""

    values: Tensor
    failed: Tensor | None = None  # 1 where a fused function raised
    reached: Flags | None = None  # the points that it was called on, if not all
    error: BaseException | None = None  # that ended the calls early; to be raised once the rest is booked
    gradient: Tensor | None = None  # (runs, n, D)
    objectives: Tensor | None = None  # (runs, n, M), where there are several. The value is their sum


Evaluator = Callable[[Tensor, Flags | None], Evaluated]  # of the points, and of which are wanted


class Fusion(NamedTuple):
    """An objective as the kernels take it."""

    code: records.Objective
    pack: Callable[[torch.device], records.Problems]  # each run's data, on a device


class Setting(NamedTuple):
    """What a function is about to be used for."""

    runs: int
    dim: int
    dtype: torch.dtype
    points: Callable[[int], Tensor]  # so many for each run, within its bounds and on the device
    as_constraint: bool = False
    with_gradient: bool = False


class Objective(ABC):
    """Its methods are for the engine. A constraint's function has the same interface."""

    f_opt = 0.0  # its evaluators leave this out of the values
    budget: int | None = None  # its suite's evaluations, for when the user sets no limit
    has_several = False  # objectives, if it is a built-in problem
    wants_float64 = False  # by default
    takes_any_dtype = False  # whether the user's code cannot tell the dtype of the points
    sees_batches = False  # whether the user's code gets whole tensors, whose axes it may mix up
    pays_per_point = False  # whether it is worth sparing it the points that do not count
    is_compiled = False
    is_derived = False  # whether its values come from something that we made of the user's code
    allocates = False  # whether compiled code of it makes arrays
    is_noisy = False  # whether it is known to draw random numbers
    gives_gradient = False  # whether its kernel does, with the values
    awaits_setting = False  # whether `prepared` may give another
    caveat: str | None = None  # a warning that it is not compiled, though the user asked for that

    @property
    @abstractmethod
    def label(self) -> str:
        """What messages call it."""

    # What it needs.

    @property
    def tensors(self) -> tuple[object, ...]:
        """What it was given that may name a device or a dtype."""
        return ()

    def bounds_from(self, bounds: Bounds | None) -> Any:
        """Those to search, given the user's or None."""
        if bounds is None:
            raise ValueError("bounds are needed: one (low, high) pair for each coordinate")
        return bounds

    def check(self, runs: int, box: Floats) -> None:  # noqa: B027 (most need nothing)
        """Raise a ValueError if it cannot serve so many runs in this box."""

    def lost(self, box: Floats, dtype: torch.dtype) -> str | None:
        """What the dtype would lose of its data or values, if that spoils a search."""
        return None

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        """A lesser loss in its data."""
        return None

    # How it is evaluated.

    def prepared(self, setting: Setting) -> "Objective":
        """What to evaluate in its place, now that the shapes are known."""
        return self

    def with_calls(self, calls: Any) -> "Objective":
        """The same, with these `Calls` to make its calls, if it has one for each point."""
        return self

    @abstractmethod
    def output(self, x: Tensor, as_constraint: bool = False) -> Any:
        """What it returns for points (runs, n, D), unchecked."""

    @abstractmethod
    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        """For one batch of runs."""

    def as_written(self, point: Floats, run: int, like: Tensor) -> Any:
        """What the user's own code gives for one point, or what it raises. `like` has the points' type."""
        raise NotImplementedError

    def all_as_written(self, points: Floats) -> Floats | None:
        """The same for one point of each run, if one call can give that."""
        return None

    def error_at(self, point: Floats, run: int) -> Exception | None:
        """What the user's code raises at a point that was booked as failed."""
        return None

    def in_python(self) -> "Objective":
        """The same with nothing compiled of the user's code."""
        return self

    # Whether it can be fused.

    def fusion(self, runs: int, dtype: torch.dtype) -> Fusion | None:
        return None

    def joined(
        self, constraints: Sequence[tuple["Objective", float | None]], sign: int
    ) -> "Objective | None":
        """One objective that also works out these constraints inside the kernel, if there can be one.

        Each comes with its tolerance, which is None for an inequality.
        """
        return None
