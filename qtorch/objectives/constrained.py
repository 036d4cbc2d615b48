"""A `@fused` objective with `@fused` constraints, as one compiled objective."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch

from qtorch_kernels import compiler, records

from .base import Floats
from .compiled import Compiled, pack_rows


class Part(Protocol):
    """A fused function."""

    rows: Floats
    allocates: bool

    @property
    def label(self) -> str: ...

    def kernel(self, dtype: str) -> records.Objective: ...

    def error_at(self, point: Floats, run: int) -> Exception | None: ...


class Constrained(Compiled):
    """Each constraint comes with its tolerance, which is None for an inequality."""

    def __init__(self, objective: Part, constraints: Sequence[tuple[Part, float | None]], sign: int) -> None:
        self._parts = [(objective, None), *constraints]
        self._functions = [function for function, _ in self._parts]
        self._sign = sign

    @property
    def label(self) -> str:
        return f"{self._functions[0].label} or a constraint"

    def error_at(self, point: Floats, run: int) -> Exception | None:
        return next(filter(None, (each.error_at(point, run) for each in reversed(self._functions))), None)

    def kernel(self, dtype: str) -> records.Objective:
        main, *constraints = (
            compiler.user.Piece(function.kernel(dtype), function.rows.shape[1], tolerance)
            for function, tolerance in self._parts
        )
        self.allocates = any(each.allocates for each in self._functions)
        return compiler.user.constrained(main, constraints, self._sign * float(np.finfo(dtype).max))

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> records.Problems:
        count = max(len(each.rows) for each in self._functions)
        tables = [np.broadcast_to(each.rows, (count, each.rows.shape[1])) for each in self._functions]
        return pack_rows(np.hstack(tables), runs, dtype, device)
