"""Objectives that run inside the kernels, and how to call them on tensors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.drivers.generations import WORK
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.objectives.table import TABULATE, Table
from qtorch_kernels.records import Objective, Problems, Shape

from .. import checks, targets

_WORK_ENTRIES = 2**22  # per launch, so that scoring many points takes little memory


class Compiled(ABC):
    """An objective that the kernels can evaluate. Its methods are for the engine."""

    f_opt = 0.0  # the kernel leaves it out

    @abstractmethod
    def check(self, runs: int, box: NDArray[np.float64]) -> None:
        """Raise a ValueError if this objective cannot serve so many runs in this box."""

    def lost(self, box: NDArray[np.float64], dtype: torch.dtype) -> str | None:
        """What the dtype would lose of this objective's data or values, if that spoils a search."""
        return None

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        """A lesser loss in its data."""
        return None

    @abstractmethod
    def kernel(self, dtype: str) -> Objective: ...

    @abstractmethod
    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        """The kernel's description of this objective for so many runs."""

    def tabulate(self, x: torch.Tensor) -> torch.Tensor:
        """The values, less f_opt, of points (runs, n, D)."""
        return self.evaluate(x)[0]

    def evaluate(
        self,
        x: torch.Tensor,
        pack: Callable[[torch.device], Problems] | None = None,
        objective: Objective | None = None,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Those values, and 1 where the objective raised. `pack` may give each run a problem of its own."""
        objective = objective or self.kernel(checks.DTYPES[x.dtype])

        def on(target: targets.Target) -> tuple[torch.Tensor, torch.Tensor]:
            problems = pack(target.device) if pack else self.pack(len(x), x.dtype, target.device)
            found = _tabulate(target, objective, problems, x.detach().to(target.device)).to(x.device)
            return found[0], found[1]

        return targets.on_device_or_host(x.device, on)


def _tabulate(
    target: targets.Target, objective: Objective, problems: Problems, x: torch.Tensor
) -> torch.Tensor:
    runs, count, dim = x.shape
    shape, scores = (
        Shape(dim + -dim % 4, STRIDE_UNIT, 0, 0, scratch=objective.scratch),
        x.new_empty(2, runs, count),
    )
    size = WORK.size(shape)
    step = STRIDE_UNIT * max(1, _WORK_ENTRIES // max(1, runs * size))
    for start in range(0, count if runs else 0, step):
        part = x[:, start : start + step]
        used, tiles = part.shape[1], -(-part.shape[1] // STRIDE_UNIT)
        fields = WORK.views(work := x.new_empty(runs, tiles, size), shape)
        points = torch.nn.functional.pad(part, (0, 0, 0, tiles * STRIDE_UNIT - used))
        fields["trial"][:, :, :dim] = points.reshape(runs, tiles, STRIDE_UNIT, dim).mT
        table = Table(dim, used, tiles, shape, work, size, problems)
        target.each(TABULATE, objective, checks.DTYPES[x.dtype], table, runs * tiles, dim)
        for row, name in zip(scores, ("values", "failed"), strict=True):
            row[:, start : start + step] = fields[name].flatten(1)[:, :used]
    return scores


def as_points(x: Any, dim: int | None) -> torch.Tensor:
    """Points (..., D) in float32 or float64. Anything but a tensor is read as float64."""
    if not isinstance(x, torch.Tensor):
        x = torch.from_numpy(checks.reals("x", x))
    if x.ndim == 0 or x.shape[-1] == 0 or dim not in (None, x.shape[-1]):
        raise ValueError(f"expected points of shape (..., {dim or 'D'}), not {tuple(x.shape)}")
    return x if x.dtype in checks.DTYPES else x.float() if x.is_floating_point() else x.double()


def pack_rows(rows: NDArray[np.float64], runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
    """Of a user's function, with one row of data for all runs or one for each."""
    start = checks.tensor(np.arange(runs) * rows.shape[1] * (len(rows) > 1), torch.int64, device)
    return Problems(start, start, rows.shape[1], checks.tensor(rows, dtype, device))


def in_blocks(table: Any) -> NDArray[Any]:
    """Padded to a multiple of four entries, which CUDA reads at once."""
    return np.concatenate((table, np.zeros(-len(table) % 4)))


def pack_tables(
    functions: Sequence[int],
    tables: Sequence[NDArray[Any]],
    which: NDArray[Any],
    dtype: torch.dtype,
    device: torch.device,
) -> Problems:
    """Run r gets function and table number `which[r]`."""
    tables = [in_blocks(table) for table in tables]
    sizes = np.array([len(table) for table in tables])
    data = np.concatenate([*tables, np.zeros(sizes.max() - sizes[-1])])
    function, start = np.asarray(functions)[which], (sizes.cumsum() - sizes)[which]
    ints = (checks.tensor(each, torch.int64, device) for each in (function, start))
    return Problems(next(ints), next(ints), int(sizes.max()), checks.tensor(data, dtype, device))
