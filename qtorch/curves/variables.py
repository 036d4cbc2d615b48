"""The ways to read `xdata`. It is whatever the model accepts, so the model chooses among them."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks
from .arrays import Array, Shape, Source, Stored, broadcasts, is_labelled, moved, stored
from .axes import Axes

_MOST_VARIABLES = 64  # an array of ydata's shape with more rows is first taken for each curve's own x


def _mapped(change: Callable[..., Any], x: object) -> Any:
    """`change` is applied to each array in a tuple, a list or a dict."""
    if isinstance(x, Mapping):
        return {name: _mapped(change, each) for name, each in x.items()}
    if isinstance(x, tuple | list) and not checks.is_plain(x):
        entries = [_mapped(change, each) for each in x]
        return x._make(entries) if hasattr(x, "_make") else type(x)(entries)
    return change(x) if hasattr(x, "shape") else x


def _point_axis(array: Any, points: int) -> int | None:
    """The last, or as in a table the first."""
    order = (0,) if hasattr(array, "iloc") else (len(array.shape) - 1, 0)
    return next((axis for axis in order if array.shape and array.shape[axis] == points), None)


def copied(x: object) -> Any:
    """So that a model which works in place changes nothing of ours."""
    return _mapped(lambda array: array.clone() if isinstance(array, Tensor) else copy.copy(array), x)


def only(x: object, kept: Array) -> Any:
    """With only these points, in each array that has an entry for each."""

    def select(array: Any) -> Any:
        axis = _point_axis(array, len(kept))
        if axis is None:
            return array
        return (
            array.iloc[kept]
            if hasattr(array, "iloc")
            else array[(*[slice(None)] * axis, np.flatnonzero(kept))]
        )

    return _mapped(select, x)


def as_tensors(x: object, dtype: torch.dtype, device: torch.device) -> Any:
    def convert(array: Any) -> Any:
        return torch.tensor(array, dtype=dtype, device=device) if isinstance(array, np.ndarray) else array

    return _mapped(convert, x)


class Shared:
    """One x for all curves, of any kind."""

    shared = True

    def __init__(self, value: Any, points: int) -> None:
        self.value = value
        self.missing = np.zeros(points, bool)
        self._points = points
        _mapped(self._note_missing, value)

    def _note_missing(self, array: Any) -> None:
        """A table's columns that the model does not read may have gaps, so only arrays are looked at."""
        if hasattr(array, "columns"):
            return
        with suppress(ValueError):
            gaps = np.isnan(checks.reals("xdata", array.values if is_labelled(array) else array))
            axis = _point_axis(gaps, self._points)
            if axis is not None:
                self.missing |= np.moveaxis(gaps, axis, -1).reshape(-1, self._points).any(0)
            elif gaps.size and gaps.size % self._points == 0:  # a mesh, or several
                self.missing |= gaps.reshape(-1, self._points).any(0)

    def read(self, curves: Array, dtype: torch.dtype, device: torch.device) -> tuple[None, Tensor]:
        """Nothing of each curve's own, and where points are missing."""
        return None, torch.from_numpy(self.missing).to(device)

    def argument(self, own: Array | None) -> Any:
        return self.value

    @property
    def variables(self) -> Shape | None:
        """() for one number at each point and (k,) for several; None if it is anything else."""
        aligned = (
            type(self.value) is np.ndarray
            and self.value.ndim in (1, 2)
            and self.value.shape[-1] == self._points
        )
        return self.value.shape[:-1] if aligned else None


class Own:
    """An x for each curve: one array, or a tuple of arrays that are stacked as its variables."""

    shared = False

    def __init__(self, parts: list[Stored], axes: Axes, own: Shape, is_tuple: bool = False) -> None:
        self._sources = [Source("xdata", each, axes.batch, own) for each in parts]
        self._is_tuple = is_tuple
        self._constant = [
            is_tuple and each.shape[-1:] != own for each in parts
        ]  # along the curve, as a map is
        aligned = len(own) in (1, 2) and own[-1] == axes.points
        self.variables = (len(parts),) if is_tuple else own[:-1] if aligned else None

    def read(self, curves: Array, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
        """Each curve's, and where its points are missing."""
        parts = [each.read(curves, dtype, device) for each in self._sources]
        x = torch.stack(parts, 1) if self._is_tuple else parts[0]
        if self.variables is None:
            return x, x.new_zeros(1, dtype=torch.bool)
        return x, x.isnan().view(len(x), -1, x.shape[-1]).any(1)

    def argument(self, own: Array | None) -> Any:
        assert own is not None
        if any(self._constant):
            return tuple(
                row[0] if constant else row for row, constant in zip(own, self._constant, strict=True)
            )
        return own


Reading = Shared | Own


def _beside_maps(xdata: tuple[Any, ...] | list[Any], axes: Axes) -> Iterator[Reading]:
    """Entries of different shapes, such as a shared axis beside a number for each curve."""
    parts = []
    for entry in xdata:
        part = axes.arranged("xdata", entry)
        is_axis = tuple(part.shape) == (axes.points,)
        parts.append(part[..., None] if tuple(part.shape) == axes.batch and not is_axis else part)
    yield Own(parts, axes, (axes.points,), is_tuple=True)


def _of_array(array: Stored, arranged: Stored, axes: Axes, is_tuple: bool) -> Iterator[Reading]:
    """`arranged` has its points last, if it is laid out as `ydata` is."""
    shape = tuple(arranged.shape)
    curves = (*axes.batch, axes.points)
    like_ydata = broadcasts(shape, curves) and len(shape) > 1
    small = array.ndim <= 2 and not (like_ydata and shape[0] > _MOST_VARIABLES and not is_tuple)
    if small or not axes.batch:
        yield Shared(checks.reals("xdata", array), axes.points)
    if axes.batch:
        if shape[1:] == curves and (is_tuple or shape[:-2] != axes.batch):  # the variables come first
            yield Own([moved(arranged, (0,), (-2,))], axes, (shape[0], axes.points))
        if len(shape) > len(curves) and broadcasts(shape, (*axes.batch, shape[-2], axes.points)):
            yield Own([arranged], axes, (shape[-2], axes.points))
        if like_ydata:
            yield Own([arranged], axes, (axes.points,))
        if shape[: len(axes.batch)] == axes.batch and len(shape) > len(axes.batch) and not like_ydata:
            yield Own([arranged], axes, shape[len(axes.batch) :])
        if not small:
            yield Shared(checks.reals("xdata", array), axes.points)


def readings(xdata: Any, axes: Axes) -> Iterator[Reading]:
    """The likeliest first. As in SciPy, lists, tuples and arrays become float64, and the rest stay."""
    is_sequence = isinstance(xdata, tuple | list)
    converts = is_sequence or isinstance(xdata, np.ndarray | Tensor)
    if not converts:
        yield Shared(xdata, axes.points)
    with suppress(ValueError):
        array = stored("xdata", xdata)
        arranged = axes.arranged("xdata", xdata)
        yield from _of_array(array, arranged, axes, isinstance(xdata, tuple))
    if is_sequence and axes.batch and not checks.is_plain(xdata):
        with suppress(ValueError):
            yield from _beside_maps(xdata, axes)
    if converts and not isinstance(xdata, Tensor):  # dates, complex numbers, or entries of several shapes
        yield Shared(xdata, axes.points)
