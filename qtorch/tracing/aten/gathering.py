"""Reads a program's data from the tensors that a function has captured."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels.programs import Ids, TooLargeError

from ..symbols import UntraceableError
from .lowering import Lowered
from .recording import Line, in_words

_MOST_ENTRIES = 2**27  # of all runs' rows: a gigabyte on the host


class _Part(NamedTuple):
    number: int  # of the tensor
    columns: Ids  # of a row
    offsets: Ids  # in the tensor, for the first point of the first run
    strides: dict[str, int]  # to the next of the "runs" and "points", if it has entries for each
    line: Line | None


def _numbers(tensor: Tensor) -> NDArray[np.float64]:
    tensor = tensor.cpu().resolve_conj().resolve_neg()
    return (torch.view_as_real(tensor) if tensor.is_complex() else tensor).double().numpy().ravel()


class Gatherer:
    """It serves any recording of the same structure. `data` are the constants of a row."""

    def __init__(self, lowered: Lowered, data: Ids) -> None:
        self._known = lowered.program.constants.values()[~data]
        order = (~data).argsort(kind="stable")
        in_order = (~data)[order]
        self._parts = []
        for number, storage, line in lowered.sources:
            first = ~storage.ids[0]
            start, end = np.searchsorted(in_order, [first, first + storage.length])
            if end > start:
                offsets = storage.first_offsets(in_order[start:end] - first)
                strides = {digit.name: digit.stride for digit in storage.digits}
                self._parts.append(_Part(number, order[start:end], offsets, strides, line))

    def rows(self, constants: list[Tensor], runs: int) -> NDArray[np.float64]:
        """One for all runs, or one for each."""
        rows = self._known[None].copy()
        for number, columns, offsets, strides, line in self._parts:
            numbers = _numbers(constants[number])
            if "runs" in strides:
                offsets = offsets + strides["runs"] * np.arange(runs)[:, None]
            found = numbers[np.atleast_2d(offsets)]
            if "points" in strides and not np.array_equal(
                numbers[offsets], numbers[offsets + strides["points"]], True
            ):
                raise UntraceableError(f"it uses a tensor that differs from point to point{in_words(line)}")
            if len(rows) < len(found) and not (found == found[0]).all():
                if runs * rows.size > _MOST_ENTRIES:
                    raise TooLargeError(f"each of its runs would need a copy of {rows.size:,} numbers")
                rows = rows.repeat(runs, 0)
            rows[:, columns] = found[: len(rows)]
        return rows
