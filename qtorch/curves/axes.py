"""Which axes of `ydata` hold a curve's points, and the labels of the others."""

import math
from typing import Any, NamedTuple

from numpy.lib.array_utils import normalize_axis_tuple

from .arrays import Shape, Stored, broadcasts, is_labelled, moved, stored


class Labels(NamedTuple):
    """Of the curves' axes, as xarray takes them."""

    dims: tuple[Any, ...]
    coords: dict[Any, Any]


def unlabelled(axes: int) -> Labels:
    return Labels(tuple(f"dim_{k}" for k in range(axes)), {})


def _labelled_axis(xdata: Any, ydata: Any) -> int:
    """The one whose labels are `xdata`, or else the last."""
    if is_labelled(ydata) and is_labelled(xdata) and xdata.ndim == 1 and xdata.dims[0] in ydata.dims:
        return int(ydata.dims.index(xdata.dims[0]))
    return 0 if hasattr(ydata, "columns") and xdata is ydata.index else -1


class Axes:
    """`batch` is the shape of the curves, and `grid` that of one curve's points, which may be an image."""

    def __init__(self, xdata: Any, ydata: Any, shape: Shape, axis: Any) -> None:
        if not shape:
            raise ValueError("ydata must have shape (..., points), not ()")
        self._dims = tuple(ydata.dims) if is_labelled(ydata) else ()
        axis = _labelled_axis(xdata, ydata) if axis is None else axis
        names = axis if isinstance(axis, tuple | list) else [axis]
        try:
            positions = [self._dims.index(each) if each in self._dims else each for each in names]
            self._point_axes = normalize_axis_tuple(positions, len(shape))
        except (ValueError, TypeError):
            raise ValueError(
                f"axis={axis!r} names no axis of ydata, whose axes are {self._dims or shape}"
            ) from None
        self._curve_axes = tuple(k for k in range(len(shape)) if k not in self._point_axes)
        self._shape = shape
        self.batch = tuple(shape[k] for k in self._curve_axes)
        self.grid = tuple(shape[k] for k in self._point_axes)
        self.points = math.prod(self.grid)
        self.labels = self._labels_of(ydata)
        if not (self.points and self.grid):
            raise ValueError(f"ydata must have shape (..., points), not {shape}")

    def _labels_of(self, ydata: Any) -> Labels:
        if self._dims:
            dims = tuple(self._dims[k] for k in self._curve_axes)
            return Labels(
                dims, {name: each for name, each in ydata.coords.items() if set(each.dims) <= set(dims)}
            )
        if hasattr(ydata, "columns") and self.batch:
            index = ydata.axes[self._curve_axes[0]]
            dim = "curve" if index.name is None else index.name
            return Labels((dim,), {dim: index.to_flat_index()})
        return unlabelled(len(self.batch))

    def in_order(self, value: Any, with_points: bool = True) -> Any:
        """A labelled array with the axes of a labelled `ydata`, of size 1 where it lacks one.

        Without the points, it has only the curves' axes. Anything else stays as it is.
        """
        dims = self._dims if with_points else self.labels.dims
        if not (self._dims and is_labelled(value) and set(value.dims) <= set(dims)):
            return value
        return value.expand_dims([each for each in dims if each not in value.dims]).transpose(*dims).values

    def points_last(self, array: Stored) -> Stored:
        """An array that is laid out as `ydata` is, or as one curve, with one last axis for the points."""
        if array.ndim == len(self._shape) and broadcasts(array.shape, self._shape):
            array = moved(array, self._point_axes, tuple(range(-len(self.grid), 0)))
        if len(self.grid) > 1 and tuple(array.shape[-len(self.grid) :]) in (self.grid, (1,) * len(self.grid)):
            return array.reshape((*array.shape[: -len(self.grid)], -1))
        return array

    def arranged(self, name: str, value: Any) -> Stored:
        return self.points_last(stored(name, self.in_order(value)))
