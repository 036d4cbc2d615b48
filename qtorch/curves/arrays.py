"""The user's arrays, which are kept as they were given and read some curves at a time."""

import math
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import checks

Array: TypeAlias = NDArray[Any]
Stored: TypeAlias = Array | Tensor  # a NumPy array, which may be masked, or a tensor that is not on the CPU
Shape: TypeAlias = tuple[int, ...]
_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def is_labelled(value: object) -> bool:
    """Whether it is xarray's `DataArray`."""
    return all(hasattr(value, name) for name in ("dims", "coords", "values"))


def stored(name: str, value: Any) -> Stored:
    """Of real numbers. It is no copy if it need not be."""
    if isinstance(value, Tensor) and not value.is_complex():
        value = value.detach()
        if value.device.type != "cpu":
            return value
        return (value.float() if value.dtype == torch.bfloat16 else value).numpy()
    value = value.values if is_labelled(value) else value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value
    return checks.reals(name, value)


def real_parts(name: str, value: Any) -> list[Stored]:
    """The numbers, or if they are complex their real and imaginary parts."""
    if isinstance(value, Tensor):
        parts = [value.real, value.resolve_conj().imag] if value.is_complex() else [value]
        return [stored(name, each) for each in parts]
    with suppress(ValueError, TypeError, RuntimeError):  # `stored` says what is wrong with it
        if np.iscomplexobj(value):
            array = np.asanyarray(value)
            return [array.real, array.imag]
    return [stored(name, value)]


def moved(array: Stored, source: Shape, destination: Shape) -> Stored:
    return (
        array.movedim(source, destination)
        if isinstance(array, Tensor)
        else np.moveaxis(array, source, destination)
    )


def broadcasts(shape: Shape, wanted: Shape) -> bool:
    with suppress(ValueError):
        return np.broadcast_shapes(tuple(shape), wanted) == wanted
    return False


class Source:
    """An argument with so many axes of its own, and before them any that broadcast to the curves'."""

    def __init__(self, name: str, array: Stored, batch: Shape, own: Shape) -> None:
        self._array = array
        self._batch = batch
        self._shape = (*batch, *own)
        self.shared = math.prod(array.shape[: max(0, array.ndim - len(own))]) == 1  # by all curves
        if not broadcasts(array.shape, self._shape):
            raise ValueError(
                f"{name} has shape {tuple(array.shape)}, which does not broadcast to {self._shape}"
            )

    def read(self, curves: Array, dtype: torch.dtype, device: torch.device) -> Tensor:
        """(curves, its own axes). A masked entry is NaN."""
        array = self._array
        index = np.unravel_index(curves, self._batch) if self._batch else None
        if isinstance(array, Tensor):
            where = (
                None if index is None else tuple(torch.from_numpy(each).to(array.device) for each in index)
            )
            indexable = array.view(_SIGNED.get(array.dtype, array.dtype))  # torch cannot index the unsigned
            return indexable.expand(self._shape)[where].view(array.dtype).to(device).to(dtype)
        with np.errstate(over="ignore"):
            found = np.broadcast_to(np.ma.getdata(array), self._shape)[index].astype(checks.DTYPES[dtype])
        if np.ma.is_masked(array):
            found[np.broadcast_to(np.ma.getmask(array), self._shape)[index]] = math.nan
        return torch.from_numpy(found).to(device)
