"""`@fused`: a user's function of one point, compiled into the kernels."""

import functools
import inspect
import re
from collections.abc import Callable
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels import compiler, records
from qtorch_kernels.contents import Identity, identity_of, plain_function

from .. import checks, precision
from ..arguments import Numbers
from . import naming, whole_arrays
from .base import Floats, Setting
from .compiled import as_points
from .constrained import UsersCompiled
from .written import Written

if TYPE_CHECKING:
    from qtorch_kernels.compiler.user import Compilation

_ADVICE = (
    "A fused function may use numbers, loops, indexing, math and NumPy, but not torch or Python objects. "
    "Otherwise drop the decorator and pass qtorch.pointwise(f), or write it in torch "
    "for points (runs, n, D)."
)
_PROBES = 8  # points at which the size of its values is looked at
_ROWS_LOOKED_AT = 64  # of its data, for digits that the dtype would lose


def _table(data: Numbers) -> Floats:
    table = checks.reals("data", data)
    if isinstance(data, np.ndarray) and data.dtype.kind in "iumM":
        with np.errstate(invalid="ignore"):
            rounded = (table.astype(data.dtype) != data) & ~np.isnan(table)
        if rounded.any():
            checks.warn(
                "the data holds whole numbers too large for float64 to tell apart; subtract an offset"
            )
    return table


class Fused(UsersCompiled):
    """Pass it to `minimize`, or call it on points (..., D)."""

    __name__: str
    __qualname__: str
    awaits_setting = True

    def __init__(
        self,
        function: Callable[..., Any],
        data: Numbers | None = None,
        compilations: dict[Any, Any] | None = None,
    ) -> None:
        function = plain_function(function)
        if not inspect.isfunction(function) or function.__code__.co_argcount not in (1, 2):
            raise ValueError("fused takes a plain function f(x) or f(x, data), where x is one point")
        functools.update_wrapper(self, function, updated=())
        self.fused_function = function
        self.data = data
        self._compilations = {} if compilations is None else compilations  # shared by all data
        required = function.__code__.co_argcount - len(function.__defaults__ or ())
        self._takes_data = required == 2 or data is not None
        table = np.zeros(0) if data is None else _table(data)
        self._per_run = table.ndim > 1
        self.rows = table.reshape(len(table) if self._per_run else 1, -1 if table.size else 0)
        self.table = self.rows
        self._traced: records.Objective | None = (
            None  # its code for one dimension, if it works on whole arrays
        )

    def with_data(self, data: Numbers) -> "Fused":
        """The function with its second argument. New data compiles nothing.

        Args:
            data: (K,) for all runs, or (runs, ...), of which run r sees its row flattened.

        Returns:
            Another objective.

        Raises:
            ValueError: The function takes no data.
        """
        if self.fused_function.__code__.co_argcount != 2:
            raise ValueError(f"{self.__name__} takes no data; define it as f(x, data)")
        return Fused(self.fused_function, data, self._compilations)

    @property
    def label(self) -> str:
        return self.__name__

    @property
    def tensors(self) -> tuple[object, ...]:
        return (self.data,)

    def in_python(self) -> Written:
        return Written(self.fused_function, self.rows if self._takes_data else None)

    def as_written(self, point: Floats, run: int, like: Tensor | None = None) -> Any:
        return self.in_python().as_written(point, run)

    def error_at(self, point: Floats, run: int) -> Exception | None:
        return self.in_python().error_at(point, run)

    def _check_data(self, runs: int) -> None:
        if self._takes_data and self.data is None:
            raise ValueError(f"{self.label} takes data; pass {self.label}.with_data(tensor)")
        if self._per_run and len(self.rows) != runs:
            raise ValueError(f"the data of {self.label} has {len(self.rows)} rows, and there are {runs} runs")

    def check(self, runs: int, box: Floats) -> None:
        """One that fits neither the middle of the box nor its corners is refused before it is compiled."""
        self._check_data(runs)
        for share in (0.5, 0.0, 1.0):
            error = self.error_at(box @ [1 - share, share], 0)
            if not (isinstance(error, IndexError) or re.search("unpack|broadcast|shape", str(error))):
                return
        raise ValueError(f"{self.label} does not fit {len(box)} coordinates and its data: {error}") from error

    def lost(self, box: Floats, dtype: torch.dtype) -> str | None:
        if dtype == torch.float64 or (self._takes_data and self.data is None) or not len(self.rows):
            return None
        if loss := precision.of_data(self.rows, dtype):
            return loss
        low, high = box.T
        points = low + np.random.default_rng(0).random((_PROBES, len(box))) * (high - low)
        outputs = (self.as_written(point, 0) for point in points)
        values = (each if isinstance(each, Real) else np.nan for each in outputs)
        first = list(islice(values, 2))  # Python is slow, so two points decide whether the rest are needed
        if not precision.of_values(np.array([first * 2], float), dtype):
            return None
        return precision.of_values(np.array([[*first, *values]], float), dtype)

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        return precision.of_digits("the data", self.rows[:_ROWS_LOOKED_AT], dtype)

    def _made(self, key: tuple[Any, ...], make: Callable[[Identity], Any]) -> Any:
        """Of the function as it is now. Only the latest is kept, with its copies of large arrays."""
        identity = identity_of(self.fused_function)
        digest, made = self._compilations.get((self._takes_data, *key), (None, None))
        if digest is None or digest.digest != identity.digest:
            made = make(identity)
            self._compilations[self._takes_data, *key] = identity, made
        return made

    def _in_lanes(self, dtype: str) -> "Compilation":
        make = functools.partial(compiler.user.in_lanes, self.fused_function, self._takes_data, dtype)
        found: Compilation = self._made((dtype, "lanes"), make)
        return found

    def prepared(self, setting: Setting) -> "Fused":
        """One that has no vector code as it stands may get it from a trace, and so may a gradient."""
        self._check_data(setting.runs)
        if compiler.obstacle("user"):
            return self
        if not setting.with_gradient and self._in_lanes(checks.DTYPES[setting.dtype]).objective:
            return self
        data = self.rows if self._takes_data else None
        key = "traced", setting.dim, self.rows.shape[1], setting.with_gradient
        traced = self._made(key, lambda identity: whole_arrays.traced(self.fused_function, data, setting))
        if traced is None:
            return self
        found = object.__new__(Fused)
        vars(found).update(
            vars(self), awaits_setting=False, _traced=traced.code, table=traced.table(self.rows)
        )
        found.gives_gradient = setting.with_gradient
        return found

    def kernel(self, dtype: str) -> records.Objective:
        def point_by_point(identity: Identity) -> "Compilation":
            made = compiler.user.point_by_point(self.fused_function, self._takes_data, dtype, identity)
            if made.objective is None:
                raise ValueError(f"{self.label} cannot be compiled ({made.cause}). {_ADVICE}")
            checks.note_once(
                f"{self.label} has no vector code, which on a CPU makes it several times slower, "
                f"because {in_lanes.cause}"
            )
            return made

        if self._traced:
            return self._traced
        in_lanes = self._in_lanes(dtype)
        made = in_lanes if in_lanes.objective else self._made((dtype, "points"), point_by_point)
        assert made.objective is not None
        self.allocates = made.allocates
        self.is_noisy = made.draws
        return made.objective

    def _settle_failures(self, points: Tensor, values: Tensor, failed: Tensor) -> None:
        """Where compiled code raises, Python may have a value, as it does for a very large integer."""
        positions = failed.nonzero().tolist()
        host_points = checks.reals("x", points)
        outputs = [self.as_written(host_points[run, k], run) for run, k in positions]
        errors = [each for each in outputs if isinstance(each, Exception)]
        if len(errors) == failed.numel():
            raise ValueError(f"{self.label} does not fit these points: it raised {errors[0]!r}") from errors[
                0
            ]
        if errors:
            checks.warn(f"{self.label} raised {type(errors[0]).__name__} at some points, which get NaN")
        if len(errors) < len(outputs):
            checks.note_once(f"{self.label} ran in Python at points where its compiled code had no value")
            found = [np.nan if isinstance(each, Exception) else each for each in outputs]
            values[failed != 0] = checks.tensor(
                checks.reals("its values", found), values.dtype, values.device
            )

    def output(self, x: Tensor, as_constraint: bool = False) -> Tensor:
        return self(x)

    def __call__(self, x: Numbers, *data: Numbers) -> Any:
        if data or not isinstance(x, Tensor):  # as the plain function, so that others can call it
            return self.fused_function(x, *(data or self.rows[: self._takes_data]))
        self.warn_of_lost_gradient(x)
        x = as_points(x, None)
        runs = len(x) if self._per_run and x.ndim > 1 else 1
        self._check_data(runs)
        points = x.reshape(runs, -1, x.shape[-1])
        setting = Setting(runs, x.shape[-1], x.dtype, lambda count: points[:, :count].detach())
        compiled = self.prepared(setting) if self.awaits_setting and points.numel() else self
        values, failed, *_ = compiled.evaluator(runs, x.dtype)(points, None)
        if failed is not None and failed.any():
            self._settle_failures(points, values, failed)
        return values.reshape(x.shape[:-1])

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return naming.reduced(self, "fused_function", protocol, self.data)


_by_name = naming._by_name  # what earlier releases pickled


def fused(function: Callable[..., Any]) -> Fused:
    """Compile a function of one point into the optimizer's kernel, on the CPU and on CUDA.

    A point at which it raises ranks last, with a warning. Its code is kept on disk, and is compiled
    again if it, a helper or a global that it reads changes. `minimize` and `sweep` check their results
    against the function as Python runs it.

    Args:
        function: `f(x)` or `f(x, data)`, where `x` is a read-only vector of D numbers. It may use loops,
            `math`, NumPy and helpers, but not torch.

    Returns:
        An objective, which can also be called on tensors (..., D). If it takes data, pass its
        `with_data(data)`.

    Raises:
        ValueError: It is no plain function; or at its first use, it cannot be compiled.
    """
    return Fused(function)
