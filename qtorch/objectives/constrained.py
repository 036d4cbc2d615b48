"""A user's compiled objective with their compiled constraints, as one."""

from collections.abc import Sequence

import numpy as np
import torch

from qtorch_kernels import compiler, records

from .base import Floats, Objective
from .compiled import Compiled, pack_rows


class UsersCompiled(Compiled):
    """Code that we made of a user's function, with its data: one row for all runs, or one for each."""

    is_derived = True
    table: Floats

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> records.Problems:
        return pack_rows(self.table, runs, dtype, device)

    def joined(self, constraints: Sequence[tuple[Objective, float | None]], sign: int) -> Objective | None:
        parts = [(each, tolerance) for each, tolerance in constraints if isinstance(each, UsersCompiled)]
        return Constrained(self, parts, sign) if len(parts) == len(constraints) else None


class Constrained(Compiled):
    """Each constraint comes with its tolerance, which is None for an inequality."""

    def __init__(
        self, objective: UsersCompiled, constraints: Sequence[tuple[UsersCompiled, float | None]], sign: int
    ) -> None:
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
            compiler.user.Piece(function.kernel(dtype), function.table.shape[1], tolerance)
            for function, tolerance in self._parts
        )
        self.allocates = any(each.allocates for each in self._functions)
        return compiler.user.constrained(main, constraints, self._sign * float(np.finfo(dtype).max))

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> records.Problems:
        count = max(len(each.table) for each in self._functions)
        tables = [np.broadcast_to(each.table, (count, each.table.shape[1])) for each in self._functions]
        return pack_rows(np.hstack(tables), runs, dtype, device)
