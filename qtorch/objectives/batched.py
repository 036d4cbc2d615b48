"""A function that maps points (runs, n, D) to values (runs, n)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .. import checks
from ..targets import HOST
from .base import Evaluated, Evaluator, Floats, Objective
from .outputs import Caller


class Batched(Objective):
    sees_batches = True

    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        self.function = function

    @property
    def label(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def output(self, x: Tensor, as_constraint: bool = False) -> Any:
        return self.function(x)

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        call = Caller(self, "the objective")
        return lambda x, wanted: Evaluated(call(x))

    def as_written(self, point: Floats, run: int, like: Tensor) -> Any:
        """As the only point of the only run, which means something only if it treats all rows alike."""
        try:
            output = self.function(checks.tensor(point[None, None], like.dtype, like.device))
            return checks.tensor(checks.reals("its value", output), like.dtype, HOST)  # as a batch keeps it
        except Exception as error:
            return error
