"""`@fused`: a user's function of one point, compiled into the kernels."""

import dis
import functools
import inspect
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels import cpu
from qtorch_kernels.records import Objective, Problems

from .. import checks
from .compiled import Compiled, as_points

_ADVICE = (
    "A fused function may use numbers, loops, indexing, math and NumPy, but not torch or Python objects, "
    "and cannot write to x. Otherwise drop the decorator and pass qtorch.pointwise(f), or write it in torch "
    "for points (runs, n, D)."
)


def _cause(error: Exception) -> str:
    """The line of Numba's report that names the trouble, and where it is."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    noise = (
        "Failed in",
        "No implementation of function Function(<function ",
        "During",
        "File ",
        "There are",
        "- Of",
        "Overload",
        "With arg",
        "Rejected",
        "raised from",
        "TypingError: Failed in",
    )
    told = [line for k, line in enumerate(lines) if not line.startswith(noise) and not line.startswith(">>>")]
    return (told[0] if told else type(error).__name__)[:200]


class Fused(Compiled):
    """Pass it to `minimize`, or call it on points (..., D)."""

    def __init__(self, function: Any, data: Any = None, kernels: dict[str, Objective] | None = None) -> None:
        if not inspect.isfunction(function) or function.__code__.co_argcount not in (1, 2):
            raise ValueError("fused takes a plain function f(x) or f(x, data), where x is one point")
        functools.update_wrapper(self, function, updated=())
        self.fused_function, self.data, self._kernels = function, data, {} if kernels is None else kernels
        self._takes_data = (
            function.__code__.co_argcount - len(function.__defaults__ or ()) == 2 or data is not None
        )
        table = np.zeros(0) if data is None else checks.reals("data", data)
        self._per_run, self._rows = (
            table.ndim > 1,
            table.reshape(len(table) if table.ndim > 1 else 1, -1 if table.size else 0),
        )

    def with_data(self, data: Any) -> "Fused":
        """The function with its second argument: (K,) for all runs, or (runs, ...).

        Run r sees its row flattened. New data compiles nothing.
        """
        if self.fused_function.__code__.co_argcount != 2:
            raise ValueError(f"{self.fused_function.__name__} takes no data; define it as f(x, data)")
        return Fused(self.fused_function, data, self._kernels)

    def check(self, runs: int, box: NDArray[np.float64]) -> None:
        name = self.fused_function.__name__
        if self._takes_data and self.data is None:
            raise ValueError(f"{name} takes data; pass {name}.with_data(tensor)")
        if self._per_run and len(self._rows) != runs:
            raise ValueError(f"the data of {name} has {len(self._rows)} rows, and there are {runs} runs")
        # Compiled code checks no index, so Python tries one point first.
        arguments = (box[:, 0] / 2 + box[:, 1] / 2, self._rows[0].copy())[: 1 + self._takes_data]
        try:
            with warnings.catch_warnings(action="ignore"):
                self.fused_function(*arguments)
        except (IndexError, ValueError) as error:
            if isinstance(error, IndexError) or re.search("unpack|broadcast|shape", str(error)):
                raise ValueError(
                    f"{name} does not fit {len(box)} coordinates and its data: {error}"
                ) from error
        except Exception:  # the compiler has more to say about the rest
            return

    def kernel(self, dtype: str) -> Objective:
        key = f"{dtype} {self._takes_data}"
        if key not in self._kernels:
            self._kernels[key] = self._compile(dtype)
        return self._kernels[key]

    def _compile(self, dtype: str) -> Objective:
        from qtorch_kernels.user import objective_of

        cause = "it raises or asserts, which a kernel cannot; return NaN instead"
        if not any(each.opname == "RAISE_VARARGS" for each in dis.get_instructions(self.fused_function)):
            for lanewise in (True, False):
                try:
                    objective = objective_of(self.fused_function, self._takes_data, lanewise)
                    cpu.objective(objective, dtype)
                    return objective
                except Exception as error:
                    cause = _cause(error)
        raise ValueError(f"{self.fused_function.__name__} cannot be compiled ({cause}). {_ADVICE}")

    def pack(self, runs: int, dtype: torch.dtype, device: torch.device) -> Problems:
        size = self._rows.shape[1]
        start = checks.tensor(np.arange(runs) * size * self._per_run, torch.int64, device)
        return Problems(start, start, size, checks.tensor(self._rows, dtype, device))

    def __call__(self, x: Any, *data: Any) -> Any:
        if data or not isinstance(x, torch.Tensor):  # as the plain function, so that others can call it
            return self.fused_function(x, *(data or self._rows[: self._takes_data]))
        x = as_points(x, None)
        runs = len(x) if self._per_run and x.ndim > 1 else 1
        self.check(runs, np.zeros((x.shape[-1], 2)))
        return self.tabulate(x.reshape(runs, -1, x.shape[-1])).reshape(x.shape[:-1])

    def __reduce__(self) -> Any:
        return Fused, (self.fused_function, self.data)


def fused(function: Callable[..., Any]) -> Fused:
    """Compile `f(x)` or `f(x, data)` into the optimizer's kernel, on the CPU and on CUDA.

    `x` is one point, a read-only vector of D numbers. The globals that `f` reads are frozen at its first use.
    """
    return Fused(function)
