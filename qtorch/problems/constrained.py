"""A `@fused` objective with `@fused` constraints, as one compiled problem."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels import compiler
from qtorch_kernels.records import Objective, Problems

from .compiled import Compiled, pack_rows
from .user_kernels import Fused


class Constrained(Compiled):
    """Each constraint comes with its tolerance, which is None for an inequality."""

    def __init__(
        self, objective: Fused, constraints: Sequence[tuple[Fused, float | None]], sign: int
    ) -> None:
        self._parts, self._sign = [(objective, None), *constraints], sign
        self._functions = [function for function, _ in self._parts]
        self.__name__ = f"{objective.__name__} or a constraint"

    @property
    def allocates(self) -> bool:
        return any(each.allocates for each in self._functions)

    def error_at(self, point: NDArray[np.float64], run: int) -> Exception | None:
        return next(filter(None, (each.error_at(point, run) for each in reversed(self._functions))), None)

    def check(self, runs: int, box: NDArray[np.float64]) -> None:
        for each in self._functions:
            each.check(runs, box)
        for each in self._functions[1:]:
            if isinstance(each.in_python(box.mean(1)), bool | np.bool_):
                raise ValueError(
                    f"the constraint {each.__name__} must return a number that is at most 0, not a bool"
                )

    def lost(self, box: NDArray[np.float64], dtype: torch.dtype) -> str | None:
        return self._functions[0].lost(box, dtype)

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        return next(filter(None, (each.digits_lost(dtype) for each in self._functions)), None)

    def kernel(self, dtype: str) -> Objective:
        main, *constraints = (
            compiler.user.Piece(each.kernel(dtype), each.rows.shape[1], tolerance)
            for each, tolerance in self._parts
        )
        return compiler.user.constrained(main, constraints, self._sign * float(np.finfo(dtype).max))

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        count = max(len(each.rows) for each in self._functions)
        rows = np.hstack(
            [np.broadcast_to(each.rows, (count, each.rows.shape[1])) for each in self._functions]
        )
        return pack_rows(rows, runs, dtype, device)
