"""A user's function with several objectives. Its value, for the books and the checks, is their sum."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels import compiler, records
from qtorch_kernels.fronts.state import MOST_OBJECTIVES

from .. import checks
from .base import Evaluated, Evaluator, Flags, Floats, Objective, Setting
from .call_log import Value
from .compilable import Compilable
from .constrained import UsersCompiled
from .fused import Fused
from .outputs import Caller
from .pointwise import Pointwise
from .written import keeping_random_state

_PROBES = 8  # points at which a fused function may be asked how many objectives it has


def counted(count: int, who: str) -> int:
    if not 2 <= count <= MOST_OBJECTIVES:
        hint = "; for one, use qtorch.minimize" * (count == 1)
        raise ValueError(
            f"{who} must give 2 to {MOST_OBJECTIVES} objectives for each point, not {count}{hint}"
        )
    return count


def summed(objectives: Tensor) -> Tensor:
    """Of (..., M). It is NaN where one is not finite."""
    total = objectives.sum(-1)
    return total + 0 * total


def stacked(output: Any, shape: Sequence[int]) -> Any:
    """A sequence with an array of this shape for each objective becomes one tensor."""
    if isinstance(output, tuple | list) and {getattr(each, "shape", None) for each in output} == {
        tuple(shape)
    }:
        return torch.stack([torch.as_tensor(each) for each in output], -1)
    return output


def _sum_of(output: Any) -> Any:
    if isinstance(output, Exception):
        return output
    return summed(torch.from_numpy(checks.reals("its values", output)).flatten()).item()


def _part(whole: Fused, k: int) -> Fused:
    """One of its objectives."""
    function = whole.fused_function

    def plain(x: Any) -> Any:
        return function(x)[k]

    def with_data(x: Any, data: Any) -> Any:
        return function(x, data)[k]

    chosen = with_data if whole._takes_data else plain
    chosen.__name__ = whole.label
    return Fused(chosen, whole.data if whole.data is not None or not whole._takes_data else whole.rows[0])


def _stacking(whole: Compilable) -> Compilable:
    """The same, with a tuple of objectives made into one tensor. It is kept, with its traces."""
    function = whole.function

    def as_one(x: Tensor) -> Any:
        return stacked(function(x), x.shape[:2])

    as_one.__name__ = whole.label
    found: Compilable = vars(whole).setdefault("_stacking", Compilable(as_one))
    return found


class Several(Objective):
    """As Python runs it. `prepared` compiles it, if the user asked for that."""

    def __init__(self, function: Objective) -> None:
        self._function = function
        self._count = 0  # until it has given any
        self.takes_any_dtype = function.takes_any_dtype
        self.sees_batches = function.sees_batches
        self.pays_per_point = function.pays_per_point
        self.awaits_setting = function.awaits_setting
        self.caveat = function.caveat

    @property
    def label(self) -> str:
        return self._function.label

    @property
    def tensors(self) -> tuple[object, ...]:
        return self._function.tensors

    def check(self, runs: int, box: Floats) -> None:
        self._function.check(runs, box)

    def lost(self, box: Floats, dtype: torch.dtype) -> str | None:
        function = self._function
        if not isinstance(function, Fused):
            return function.lost(box, dtype)
        parts = (
            _part(function, k) for k in range(MOST_OBJECTIVES)
        )  # one past its last raises, and has no loss
        return next(filter(None, (each.lost(box, dtype) for each in parts)), None)

    def error_at(self, point: Floats, run: int) -> Exception | None:
        return self._function.error_at(point, run)

    def output(self, x: Tensor, as_constraint: bool = False) -> Any:
        return stacked(self._function.output(x, as_constraint), x.shape[:2])

    def _check(self, count: int) -> None:
        if self._count not in (0, counted(count, self.label)):
            raise ValueError(f"{self.label} gave {self._count} objectives at first, and now {count}")
        self._count = count

    def _check_point(self, value: Value) -> None:
        """One NaN stands for all."""
        if not (isinstance(value, float) and math.isnan(value)):
            self._check(np.size(value))

    def _point_by_point(self, x: Tensor, wanted: Flags | None) -> Evaluated:
        assert isinstance(self._function, Pointwise)
        called = self._function.values_at(x, wanted, self._check_point)
        table = np.full((*x.shape[:2], self._count or 1), np.nan)
        for place, value in called.values.items():
            table[place] = np.ravel(value)
        objectives = torch.from_numpy(table)
        known = objectives if self._count else None
        return Evaluated(summed(objectives), called.failed, called.reached, called.error, objectives=known)

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        if self.pays_per_point:
            return self._point_by_point
        call = Caller(self, "the function", as_constraint=True)

        def evaluate(x: Tensor, wanted: object) -> Evaluated:
            objectives = call(x)
            self._check(objectives.shape[-1])
            return Evaluated(summed(objectives.to(dtype)), objectives=objectives)

        return evaluate

    def _components(self, function: Fused, setting: Setting) -> list[Fused]:
        """A fused function is compiled once for each objective, and each keeps only what that needs."""
        function._check_data(setting.runs)
        with keeping_random_state():
            outputs = (function.as_written(each, 0) for each in checks.reals("x", setting.points(_PROBES)[0]))
            found: Any = next(outputs)
            found = (
                next((each for each in outputs if not isinstance(each, Exception)), found)
                if isinstance(found, Exception)
                else found
            )
        if isinstance(found, Exception):
            raise ValueError(f"{self.label} raised {found!r} at every point that was tried") from found
        return [_part(function, k).prepared(setting) for k in range(counted(np.size(found), self.label))]

    def prepared(self, setting: Setting) -> Objective:
        function = self._function
        if isinstance(function, Fused):
            return CompiledSeveral(function, self._components(function, setting))
        if isinstance(function, Compilable):
            function = _stacking(function)
        found = function.prepared(setting._replace(as_constraint=True))
        return CompiledSeveral(found, [found]) if isinstance(found, UsersCompiled) else Several(found)


class CompiledSeveral(UsersCompiled):
    """Each part gives one objective, or a vector of them."""

    def __init__(self, whole: Objective, parts: Sequence[UsersCompiled]) -> None:
        self._whole = whole
        self._parts = parts
        self.takes_any_dtype = whole.takes_any_dtype
        self.sees_batches = whole.sees_batches
        rows = max(len(each.table) for each in parts)
        self.table = np.hstack([np.broadcast_to(each.table, (rows, each.table.shape[1])) for each in parts])

    @property
    def label(self) -> str:
        return self._whole.label

    def check(self, runs: int, box: Floats) -> None:
        self._whole.check(runs, box)

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        return self._whole.digits_lost(dtype)

    def kernel(self, dtype: str) -> records.Objective:
        code = compiler.user.several(
            [compiler.user.Piece(each.kernel(dtype), each.table.shape[1]) for each in self._parts]
        )
        counted(code.vectors.objectives, self.label)
        self.allocates = any(each.allocates for each in self._parts)
        self.is_noisy = any(each.is_noisy for each in self._parts)
        return code

    def as_written(self, point: Floats, run: int, like: Tensor) -> Any:
        return _sum_of(self._whole.as_written(point, run, like))

    def error_at(self, point: Floats, run: int) -> Exception | None:
        return self._whole.error_at(point, run)

    def in_python(self) -> Objective:
        return Several(self._whole.in_python())
