"""Objectives that run inside the kernels, and how to call them on tensors."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels import records
from qtorch_kernels.drivers.generations import WORK
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.objectives.table import TABULATE, Table
from qtorch_kernels.records import Problems, Shape

from .. import checks, targets
from ..arguments import Numbers
from .base import Evaluated, Evaluator, Fusion, Objective

_WORK_ENTRIES = 2**22  # per launch, so that scoring many points takes little memory


class Compiled(Objective):
    """An objective that the kernels can evaluate."""

    takes_any_dtype = True
    is_compiled = True

    @abstractmethod
    def kernel(self, dtype: str) -> records.Objective: ...

    @abstractmethod
    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        """The kernel's description of this objective for so many runs."""

    def fusion(self, runs: int, dtype: torch.dtype) -> Fusion:
        return Fusion(self.kernel(checks.DTYPES[dtype]), cache(partial(self.pack, runs, dtype)))

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        fusion = self.fusion(runs, dtype)

        def evaluate(x: Tensor, wanted: object = None) -> Evaluated:
            scores = scores_of(fusion, x)
            return Evaluated(
                scores.values,
                scores.failed,
                gradient=scores.gradient if fusion.code.vectors.gradient else None,
                objectives=scores.objectives if fusion.code.vectors.objectives else None,
            )

        return evaluate

    def output(self, x: Tensor, as_constraint: bool = False) -> Tensor:
        return self.tabulate(x) + self.f_opt

    def tabulate(self, x: Tensor) -> Tensor:
        """The values, less f_opt, of points (runs, n, D)."""
        return self.evaluator(len(x), x.dtype)(x, None).values

    def warn_of_lost_gradient(self, x: Tensor) -> None:
        if x.requires_grad and torch.is_grad_enabled():
            checks.warn(
                f"{self.label} is not differentiable, so it adds nothing to a gradient; "
                "call it on x.detach() if that is what you mean"
            )


class Tabulated(NamedTuple):
    values: Tensor  # (runs, n)
    failed: Tensor  # 1 where the objective raised
    constraints: Tensor  # these three are (runs, n, m), where m may be 0
    objectives: Tensor
    gradient: Tensor


def _tabulate(fusion: Fusion, x: Tensor, target: targets.Target) -> Tabulated:
    """Each task is a tile of one run's points."""
    x = x.detach().to(target.device)
    runs, count, dim = x.shape
    width = dim + -dim % 4
    vectors = fusion.code.vectors
    shape = Shape(width, STRIDE_UNIT, 0, 0, scratch=fusion.code.scratch_rows(width), **vectors._asdict())
    sizes = [(), (), *((length,) for length in vectors)]
    scores = Tabulated._make(x.new_empty(runs, count, *each) for each in sizes)
    problems = fusion.pack(target.device)
    work_size = WORK.size(shape)
    tasks = max(_WORK_ENTRIES // work_size, target.wave)
    runs_at_once = max(1, min(runs, tasks))
    points_at_once = STRIDE_UNIT * (tasks // runs_at_once)
    for first, start in product(range(0, runs, runs_at_once), range(0, count, points_at_once)):
        rows = slice(first, first + runs_at_once)
        columns = slice(start, start + points_at_once)
        part = x[rows, columns]
        used = part.shape[1]
        tiles = math.ceil(used / STRIDE_UNIT)
        work = x.new_empty(len(part), tiles, work_size)
        fields = WORK.views(work, shape)
        points = torch.nn.functional.pad(part, (0, 0, 0, -used % STRIDE_UNIT)) if used % STRIDE_UNIT else part
        fields["trial"][:, :, :dim] = points.reshape(len(part), tiles, STRIDE_UNIT, dim).mT
        own = problems._replace(function=problems.function[rows], start=problems.start[rows])
        table = Table(dim, used, tiles, shape, work, work_size, own)
        effort = max(dim, fusion.code.effort)
        target.each(TABULATE, fusion.code, checks.DTYPES[x.dtype], table, len(part) * tiles, effort)
        for name, found in scores._asdict().items():
            if found.numel():
                found[rows, columns] = fields[name].movedim(-1, 2).flatten(1, 2)[:, :used]
    return scores


def scores_of(fusion: Fusion, x: Tensor) -> Tabulated:
    """Of points (runs, n, D), on their device."""
    scores = targets.on_device_or_host(x.device, partial(_tabulate, fusion, x))
    return Tabulated._make(each.to(x.device) for each in scores)


def as_points(x: Numbers, dim: int | None) -> torch.Tensor:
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


def in_blocks(table: NDArray[Any]) -> NDArray[Any]:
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
    function = checks.tensor(np.asarray(functions)[which], torch.int64, device)
    start = checks.tensor((sizes.cumsum() - sizes)[which], torch.int64, device)
    return Problems(function, start, int(sizes.max()), checks.tensor(data, dtype, device))
