"""A fused function as Python runs it, which is what its compiled code is held to."""

import math
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .base import Flags, Floats
from .call_log import Value
from .pointwise import Called, Pointwise


@contextmanager
def keeping_random_state(needed: bool = True) -> Iterator[None]:
    """For calls of a noisy function that the user did not ask for."""
    if not needed:
        yield
        return
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    torch_state = torch.get_rng_state()
    try:
        yield
    finally:
        torch.set_rng_state(torch_state)
        np.random.set_state(numpy_state)
        random.setstate(python_state)


class Written(Pointwise):
    """As in the kernel, a point at which it raises ranks last.

    `rows` is its data: one row for all runs, or one for each. It is None if it takes none.
    """

    def __init__(self, function: Callable[..., Any], rows: Floats | None) -> None:
        super().__init__(function)
        self._rows = rows
        self._failures: list[bool] = []

    def as_written(self, point: Floats, run: int, like: Tensor | None = None) -> Any:
        data = () if self._rows is None else (self._rows[run % len(self._rows)].copy(),)
        try:
            with np.errstate(all="ignore"):
                return self.function(point.copy(), *data)
        except Exception as error:
            return error

    def error_at(self, point: Floats, run: int) -> Exception | None:
        found = self.as_written(point, run)
        return found if isinstance(found, Exception) else None

    def _returned(self, point: Floats, run: int) -> Any:
        found = self.as_written(point, run)
        self._failures.append(isinstance(found, Exception))
        return math.nan if isinstance(found, Exception) else found

    def output(self, x: Tensor, as_constraint: bool = False) -> Floats:
        self._failures = []
        return super().output(x, as_constraint)

    def _failed(self, reached: Flags) -> Tensor:
        failed = np.zeros(reached.shape)
        failed[reached] = self._failures[: np.count_nonzero(reached)]
        return torch.from_numpy(failed)

    def values_at(self, x: Tensor, wanted: Flags | None, check: Callable[[Value], object]) -> Called:
        self._failures = []
        return super().values_at(x, wanted, check)
