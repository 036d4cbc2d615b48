"""What the built-in benchmark problems share."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.records import Objective, Problems

from .. import checks, memory
from ..arguments import Bounds, Numbers
from ..objectives.compiled import Compiled, as_points, pack_tables


class Builtin(Compiled):
    """A benchmark function. Call it on points (..., D); it is not differentiable."""

    objective: Objective
    name: str
    group: str
    dim: int
    instance: int
    domain: tuple[float, float]
    wants_float64 = True
    is_users = False
    offset = 0.0  # how far the values that the kernels see are above a study's errors

    @property
    def label(self) -> str:
        return self.name

    @property
    def kinship(self) -> Hashable:
        """Problems with the same one can share a launch."""
        return self.objective.name, self.dim, self.domain, self.budget

    def as_objective(self, kin: Sequence[Any] = (), which: NDArray[Any] | None = None) -> Compiled:
        """With `kin`, an objective whose run r has the problem `kin[which[r]]`."""
        return self if which is None else _Mixture(kin, which)

    def bounds_from(self, bounds: Bounds | None) -> Any:
        if bounds is None:
            return self.box()
        return checks.pairs(bounds, self.dim) if hasattr(bounds, "lb") else bounds

    @property
    @abstractmethod
    def code(self) -> int:
        """The kernel's number for the function."""

    @abstractmethod
    def optimum(self) -> NDArray[np.float64]: ...

    @abstractmethod
    def table(self, dtype: torch.dtype) -> NDArray[np.float64]:
        """The kernel's data."""

    @property
    def footprint(self) -> tuple[int, int]:
        """The bytes that its data takes with the copies that a run needs, and those that making it takes."""
        return 2000 + 200 * self.dim, 0

    @property
    def bounds(self) -> torch.Tensor:
        """(D, 2), in float64."""
        return torch.from_numpy(self.box())

    @property
    def x_opt(self) -> torch.Tensor:
        return torch.from_numpy(self.optimum().copy())

    def box(self) -> NDArray[np.float64]:
        return np.tile(self.domain, (self.dim, 1))

    def check(self, runs: int, box: NDArray[np.float64]) -> None:
        if len(box) != self.dim:
            raise ValueError(f"the bounds have {len(box)} coordinates, and {self.name} has {self.dim}")
        require_room([self])

    def kernel(self, dtype: str) -> Objective:
        return self.objective

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        return pack_tables([self.code], [self.table(dtype)], np.zeros(runs, int), dtype, device)

    def __call__(self, x: Numbers) -> torch.Tensor:
        x = as_points(x, self.dim)
        self.warn_of_lost_gradient(x)
        return self.tabulate(x.reshape(1, -1, self.dim)).reshape(x.shape[:-1]) + self.f_opt

    def __repr__(self) -> str:
        return f"<{self.name}, D = {self.dim}, instance {self.instance}>"


class _Mixture(Compiled):
    label = "the benchmark problems"

    def __init__(self, problems: Sequence[Builtin], which: NDArray[Any]) -> None:
        self._problems = problems
        self._which = which

    def kernel(self, dtype: str) -> Objective:
        return self._problems[0].objective

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        codes = [each.code for each in self._problems]
        tables = [each.table(dtype) for each in self._problems]
        return pack_tables(codes, tables, self._which, dtype, device)


def in_columns(matrix: NDArray[np.float64] | None) -> NDArray[np.float64]:
    """As the kernels multiply by it: a column after the other, each padded to whole blocks."""
    return np.zeros(0) if matrix is None else np.pad(matrix, ((0, -len(matrix) % 4), (0, 0))).T.ravel()


def require_room(problems: Sequence[Any]) -> None:
    if problems:
        kept, passing = zip(*(problem.footprint for problem in problems), strict=True)
        what = (
            repr(problems[0])
            if len(problems) == 1
            else f"{len(problems):,} problems in up to {max(each.dim for each in problems):,} dimensions"
        )
        memory.require(sum(kept) + max(passing), None, f"the data of {what}")
