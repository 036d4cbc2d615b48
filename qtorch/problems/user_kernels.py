"""`@fused`: a user's function of one point, compiled into the kernels."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels import compiler
from qtorch_kernels.contents import identity_of, plain_function
from qtorch_kernels.records import Objective, Problems

from .. import checks, precision
from .compiled import Compiled, as_points, pack_rows

_ADVICE = (
    "A fused function may use numbers, loops, indexing, math and NumPy, but not torch or Python objects. "
    "Otherwise drop the decorator and pass qtorch.pointwise(f), or write it in torch "
    "for points (runs, n, D)."
)


class Fused(Compiled):
    """Pass it to `minimize`, or call it on points (..., D)."""

    __name__: str
    __qualname__: str

    def __init__(self, function: Any, data: Any = None, kernels: dict[Any, Any] | None = None) -> None:
        function = plain_function(function)
        if not inspect.isfunction(function) or function.__code__.co_argcount not in (1, 2):
            raise ValueError("fused takes a plain function f(x) or f(x, data), where x is one point")
        functools.update_wrapper(self, function, updated=())
        self.fused_function, self.data, self._kernels = function, data, {} if kernels is None else kernels
        self._takes_data = (
            function.__code__.co_argcount - len(function.__defaults__ or ()) == 2 or data is not None
        )
        table = np.zeros(0) if data is None else checks.reals("data", data)
        with np.errstate(invalid="ignore"):
            whole = isinstance(data, np.ndarray) and data.dtype.kind in "iumM"
            rounded = whole and (table.astype(data.dtype) != data).any()
        if rounded:
            checks.warn(
                "the data holds whole numbers too large for float64 to tell apart; subtract an offset"
            )
        self._per_run, self.allocates = table.ndim > 1, False
        self.rows = table.reshape(len(table) if self._per_run else 1, -1 if table.size else 0)

    def with_data(self, data: Any) -> "Fused":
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
        return Fused(self.fused_function, data, self._kernels)

    def in_python(self, point: NDArray[np.float64], run: int = 0) -> Any:
        """The value, or the exception."""
        try:
            with np.errstate(all="ignore"):
                return self.fused_function(
                    *(point, self.rows[run * self._per_run].copy())[: 1 + self._takes_data]
                )
        except Exception as error:
            return error

    def error_at(self, point: NDArray[np.float64], run: int) -> Exception | None:
        return found if isinstance(found := self.in_python(point, run), Exception) else None

    def _check_data(self, runs: int) -> None:
        if self._takes_data and self.data is None:
            raise ValueError(f"{self.__name__} takes data; pass {self.__name__}.with_data(tensor)")
        if self._per_run and len(self.rows) != runs:
            raise ValueError(
                f"the data of {self.__name__} has {len(self.rows)} rows, and there are {runs} runs"
            )

    def check(self, runs: int, box: NDArray[np.float64]) -> None:
        """A function that fits neither the middle of the box nor its corners is refused before it is
        compiled.
        """
        self._check_data(runs)
        for share in (0.5, 0.0, 1.0):
            error = self.error_at(box @ [1 - share, share], 0)
            if not (isinstance(error, IndexError) or re.search("unpack|broadcast|shape", str(error))):
                return
        raise ValueError(
            f"{self.__name__} does not fit {len(box)} coordinates and its data: {error}"
        ) from error

    def lost(self, box: NDArray[np.float64], dtype: torch.dtype) -> str | None:
        if dtype == torch.float64 or (self._takes_data and self.data is None) or not self.rows[:1].shape[0]:
            return None
        shares = np.random.default_rng(0).random((8, len(box)))
        probes = (self.in_python(box[:, 0] + each * (box[:, 1] - box[:, 0])) for each in shares)
        values = (each if isinstance(each, Real) else np.nan for each in probes)
        first = list(islice(values, 2))  # Python is slow, so two points decide whether the rest are needed
        return precision.of_data(self.rows, dtype) or (
            precision.of_values(np.array([first * 2], float), dtype)
            and precision.of_values(np.array([[*first, *values]], float), dtype)
        )

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        return precision.of_digits("the data", self.rows[:64], dtype)

    def kernel(self, dtype: str) -> Objective:
        """Of the function as it is now. Only the latest is kept, with its copies of large arrays."""
        identity = identity_of(self.fused_function)
        key = dtype, self._takes_data
        if key not in self._kernels or self._kernels[key][0].digest != identity.digest:
            made = compiler.user.compile_function(self.fused_function, self._takes_data, dtype, identity)
            if made.objective is None:
                raise ValueError(f"{self.__name__} cannot be compiled ({made.cause}). {_ADVICE}")
            if made.cause:
                checks.note_once(
                    f"{self.__name__} is compiled for one point at a time, which on a CPU is several times "
                    f"slower than vector code, because {made.cause}"
                )
            self._kernels[key] = identity, made
        made = self._kernels[key][1]
        self.allocates = made.allocates
        return made.objective

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        return pack_rows(self.rows, runs, dtype, device)

    def __call__(self, x: Any, *data: Any) -> Any:
        if data or not isinstance(x, torch.Tensor):  # as the plain function, so that others can call it
            return self.fused_function(x, *(data or self.rows[: self._takes_data]))
        x = as_points(x, None)
        self._check_data(runs := len(x) if self._per_run and x.ndim > 1 else 1)
        points = x.reshape(runs, -1, x.shape[-1])
        values, failed = self.evaluate(points)
        if failed.any():
            run, k = failed.nonzero()[0].tolist()
            error = self.error_at(checks.reals("x", points[run, k]), run)
            if failed.all():
                raise ValueError(f"{self.__name__} does not fit these points: it raised {error!r}") from error
            checks.warn(f"{self.__name__} raised {type(error).__name__} at some points, which get NaN")
        return values.reshape(x.shape[:-1])

    def __reduce__(self) -> Any:
        """Pickle finds a function by its name, which a decorator has given to this object."""
        function = self.fused_function
        owner = functools.reduce(
            lambda found, name: getattr(found, name, None),
            self.__qualname__.split("."),
            sys.modules.get(function.__module__),
        )
        if isinstance(owner, Fused) and owner.fused_function is function:
            function.__qualname__ = f"{self.__qualname__}.fused_function"
        return Fused, (function, self.data)


def fused(function: Callable[..., Any]) -> Fused:
    """Compile a function of one point into the optimizer's kernel, on the CPU and on CUDA.

    A point at which it raises ranks last, with a warning. Its code is kept on disk, and is compiled
    again if it, a helper or a global that it reads changes.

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
