"""What a solver remembers of each problem, also after the problem has left the batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from qtorch_kernels.progress import history_slot


class History(NamedTuple):
    """Each is (..., columns), but `iteration` (columns,).

    A problem that has stopped repeats its last values.
    """

    iteration: Tensor
    objective: Tensor
    primal_residual: Tensor
    dual_residual: Tensor
    rho: Tensor


class Recorder:
    """Keeps every check of the first 128, then 64 for each doubling."""

    def __init__(self, like: Tensor) -> None:
        self.latest = like.new_zeros(4, len(like))
        self._columns: dict[int, tuple[int, Tensor]] = {}
        self._checks = 0

    def record(self, iteration: int, rows: Tensor, *values: Tensor) -> None:
        self.latest[:, rows] = torch.stack(values)
        self._columns[history_slot(self._checks)] = iteration, self.latest.clone()
        self._checks += 1

    def history(self, shape: torch.Size) -> History:
        iterations, columns = zip(*self._columns.values(), strict=True)
        values = torch.stack(columns, -1).view(4, *shape, len(columns))
        return History(torch.tensor(iterations, device=values.device), *values)
