"""Finds what a dtype would lose of a user's numbers, and keeps the caller's settings out of our arithmetic.

Each `of_` function says what is lost, or gives None. The caller raises the dtype or passes that to `warn`.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from . import checks

Floats = NDArray[np.float64]
_STEPS = 4096  # a range that holds fewer numbers is too coarse to search
_SHARE = 0.2  # of a table's neighbouring numbers, that may be blurred by chance
_RUNS_LOOKED_AT = 64
_VALUES_LOOKED_AT = 16  # of each run
_lock = threading.Lock()
_users = [0]
_settings = ExitStack()
_FEWEST_VALUES = 4  # that have a spread to speak of
_COUNT_STEPS = 256  # whole values that span so many steps are counts, which lose nothing

# Numbers that were typed or counted.
_MEANT_ERROR = 5e-3  # half a hundredth, as in a price
_LARGEST_COUNT = 1e15  # that float64 itself holds exactly
_TYPED_DIGITS = 13  # a number with more was computed
_TYPED_RESOLUTION = 1e-13  # values that differ by less are the same but for rounding
_SUSPECTS_LOOKED_AT = 100

_BLUR = 0.1  # of the gap between neighbours in a table, that rounding may change it by
_WHOLE_BLUR = 1e-3  # of a gap between whole numbers, such as times, once it is off by more than 1
# The share by which sound values may differ: about a thousand roundings in float32, and more in float64.
TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-9}


def warn(loss: str | None, dtype: torch.dtype) -> None:
    if loss:
        cure = (
            "use dtype=torch.float64, or " * (dtype != torch.float64)
            + "subtract an offset or change the units"
        )
        checks.warn(f"{loss}; {cure}")


def _rounded(numbers: Floats, dtype: torch.dtype) -> tuple[Floats, Floats]:
    """What they become, and the step between numbers there."""
    with np.errstate(all="ignore"):
        held = numbers.astype(checks.DTYPES[dtype])
        return held.astype(np.float64), np.spacing(abs(held)).astype(np.float64)


def _out_of_range(numbers: Floats, dtype: torch.dtype) -> NDArray[np.bool_]:
    info = torch.finfo(dtype)
    sizes = abs(numbers)
    return np.asarray(
        ((sizes > 0) & (sizes < _STEPS * info.tiny * info.eps)) | (np.isfinite(sizes) & (sizes > info.max))
    )


def of_digits(name: str, numbers: Floats, dtype: torch.dtype) -> str | None:
    """A large number that was typed or counted, such as a date, loses digits that were meant."""
    with np.errstate(invalid="ignore"):
        suspects = numbers[
            (abs(_rounded(numbers, dtype)[0] - numbers) > _MEANT_ERROR) & (abs(numbers) < _LARGEST_COUNT)
        ]
    for number in suspects[:_SUSPECTS_LOOKED_AT].tolist():
        held = float(str(np.dtype(checks.DTYPES[dtype]).type(number)))
        if held != number and (number.is_integer() or float(f"{number:.{_TYPED_DIGITS}g}") == number):
            return f"{number!r} in {name} becomes {held!r} in {checks.DTYPES[dtype]}"
    return None


def of_bounds(pairs: Floats, dtype: torch.dtype, integer: Any = False) -> str | None:
    low, high = pairs.T
    name = checks.DTYPES[dtype]
    with np.errstate(all="ignore"):
        step = _rounded(abs(pairs).max(1), dtype)[1]
        coarse = np.where(integer, step >= 1, (low < high) & ~(high - low >= _STEPS * step))
    coarse &= np.isfinite(pairs).all(1)
    if not coarse.any():
        return None
    d = coarse.argmax()
    return (
        f"the bounds of coordinate {d}, ({low[d]}, {high[d]}), hold few {name} numbers, {step[d]:.1g} apart"
    )


def of_data(rows: Floats, dtype: torch.dtype) -> str | None:
    """Of a table with a row for each run: many of a row's differences are lost, or its largest is out of
    range.
    """
    name = checks.DTYPES[dtype]
    rows = rows[:: math.ceil(len(rows) / _RUNS_LOOKED_AT)]
    if dtype == torch.float64 or not rows.size:
        return None
    with np.errstate(all="ignore"):
        ordered = np.sort(rows)
        gaps = np.diff(ordered)
        errors = abs(np.diff(_rounded(ordered, dtype)[0] - ordered))
        miscounted = (errors > 1) & (errors > _WHOLE_BLUR * gaps) & (ordered[:, 1:] % 1 == 0)
        blurred = (errors > _BLUR * gaps) | miscounted
    if blurred.sum() > _SHARE * (gaps > 0).sum():
        row, k = np.argwhere(blurred)[0]
        return (
            f"{name} blurs the difference between {float(ordered[row, k])!r} and "
            f"{float(ordered[row, k + 1])!r} in the data"
        )
    bad = rows[_out_of_range(rows, dtype)]
    overflows = (abs(bad) > 1).any()
    if overflows or bad.size > _SHARE * rows.size:  # a few that underflow do no harm
        return f"{float(bad[0])!r} in the data is outside the range of {name}"
    return None


def of_values(values: Floats, dtype: torch.dtype) -> str | None:
    """Of some runs' values at points spread over the box. Several objectives have a third axis."""
    if values.ndim == 3:
        return next(filter(None, (of_values(each, dtype) for each in np.moveaxis(values, 2, 0))), None)
    name = checks.DTYPES[dtype]
    for row in values[:: math.ceil(len(values) / _RUNS_LOOKED_AT)]:
        if not (finite := np.sort(row[np.isfinite(row)])).size:
            continue
        middle = finite[len(finite) // 2 :][:1]
        if _out_of_range(middle, dtype).any() and _out_of_range(finite[:1], dtype).any():
            return f"the objective's values, such as {middle[0]:.3g}, are outside the range of {name}"
        spread = finite[-1 - len(finite) // 4] - finite[0]
        step = _rounded(middle, dtype)[1][0]
        whole = step < 1 and (finite % 1 == 0).all() and spread > _COUNT_STEPS * step
        coarse = _TYPED_RESOLUTION * abs(middle[0]) < spread < _STEPS * step
        if len(finite) >= _FEWEST_VALUES and coarse and not whole:
            return (
                f"the objective's values differ by only {spread:.1g} near {middle[0]:.6g}, "
                f"where {name} has steps of {step:.1g}"
            )
    return None


class FirstValues:
    """An objective's first values show whether the dtype tells them apart."""

    def __init__(self, sign: int, dtype: torch.dtype, watching: bool) -> None:
        self._sign = sign
        self._dtype = dtype
        self._watching = watching
        self._values: list[torch.Tensor] = []

    def add(self, values: torch.Tensor) -> None:
        """(runs, n), or (runs, n, M). On a GPU the verdict waits until it is asked for."""
        if self._watching:
            self._values.append(values[:: math.ceil(len(values) / _RUNS_LOOKED_AT)].clone())
            self._watching = sum(each.shape[1] for each in self._values) < _VALUES_LOOKED_AT
            if not self._watching and values.is_cpu:
                self.judge()

    def judge(self) -> None:
        if self._values:
            values = np.concatenate([checks.reals("values", each) for each in self._values], 1)
            values[abs(values) == torch.finfo(self._dtype).max] = np.nan  # stands for no value
            self._values = []
            warn(of_values(self._sign * values, self._dtype), self._dtype)
        self._watching = False


def _full_matmul(stack: ExitStack) -> None:
    backends: list[Any] = [torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", None)]
    if hasattr(backends[1], "fp32_precision"):  # torch 2.9 and later
        for backend in backends:
            if (before := backend.fp32_precision) not in ("ieee", "none"):
                stack.callback(setattr, backend, "fp32_precision", before)
                backend.fp32_precision = "ieee"
    elif (before := torch.get_float32_matmul_precision()) != "highest":
        stack.callback(torch.set_float32_matmul_precision, before)
        torch.set_float32_matmul_precision("highest")


@contextmanager
def in_full() -> Iterator[None]:
    """No autocast, and float32 products in float32. The second is a setting of the whole process."""
    with _lock:
        if not _users[0]:
            _full_matmul(_settings)
        _users[0] += 1
    try:
        with ExitStack() as stack:
            for kind in ("cpu", "cuda", "xpu", "mps"):
                if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                    stack.enter_context(torch.autocast(kind, enabled=False))
            yield
    finally:
        with _lock:
            _users[0] -= 1
            if not _users[0]:
                _settings.close()
