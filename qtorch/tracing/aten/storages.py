"""A tensor's memory with the runs and the points taken out, and views into what is left.

An offset into a dense storage is a number with mixed digits, of which one counts the runs and one the
points. Dropping those two gives an offset into one point's share. This holds for any view, also one that
merges those axes with others, and costs the same for any number of runs.
"""

import math
from typing import NamedTuple

import numpy as np

from qtorch_kernels.programs import Ids

from ..symbols import UntraceableError


class MixingError(UntraceableError):
    """One point's value would depend on others, or on its place among them."""


class Digit(NamedTuple):
    name: str  # "runs" or "points"
    base: int  # how many there are
    stride: int


class Place(NamedTuple):
    """Where a tensor has a digit."""

    base: int
    axis: int  # from the end, so negative
    step: int  # along that axis, from one run or point to the next


Places = dict[str, Place]


class Layout(NamedTuple):
    """Of a tensor, in real numbers. A complex one has a last axis for its two parts, outside this."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int


def digits_at(layout: Layout, places: Places) -> list[Digit]:
    """From the lowest. A tensor that is only expanded along one has none for it."""
    digits = (Digit(name, base, layout.strides[axis] * step) for name, (base, axis, step) in places.items())
    return sorted((each for each in digits if each.stride), key=lambda each: each.stride)


def shape_of_one(shape: tuple[int, ...], places: Places) -> tuple[int, ...]:
    """Of one point's share."""
    sizes = list(shape)
    for base, axis, _ in places.values():
        if sizes[axis] % base:
            raise MixingError
        sizes[axis] //= base
    return tuple(sizes)


def _place_of(digit: Digit, layout: Layout) -> Place:
    """One axis must go through all its values, and no other may change it."""
    span = digit.stride * digit.base
    place = None
    below = layout.offset % span  # the most that the lower digits come to
    for axis, size, stride in zip(range(-len(layout.shape), 0), layout.shape, layout.strides, strict=True):
        if place is None and stride and digit.stride % stride == 0 and size and (size * stride) % span == 0:
            place = Place(digit.base, axis, digit.stride // stride)
            below += digit.stride - stride
        elif size:
            below += (size - 1) * (stride % span)
    if place is None or below >= digit.stride:
        raise MixingError
    return place


class Storage:
    """`ids` are those of one point's share."""

    def __init__(self, length: int, digits: list[Digit]) -> None:
        """`length` is that of all, or of as much as is used."""
        self.digits = digits
        spans = [each.stride * each.base for each in digits]
        if any(higher.stride % span for higher, span in zip(digits[1:], spans, strict=False)):
            raise MixingError
        whole = max(spans, default=1)
        self.length = -(-length // whole) * whole // math.prod(each.base for each in digits)
        self.ids = np.zeros(0, np.int64)

    def _shrunk(self, offset: int) -> int:
        for _, base, stride in reversed(self.digits):
            offset = offset // (stride * base) * stride + offset % stride
        return offset

    def first_offsets(self, positions: Ids) -> Ids:
        """Where these of its ids lie in the whole storage, for the first point of the first run."""
        for _, base, stride in self.digits:
            positions = positions // stride * (stride * base) + positions % stride
        return positions

    def places(self, layout: Layout) -> Places:
        return {digit.name: _place_of(digit, layout) for digit in self.digits}

    def view(self, layout: Layout, places: Places, part: int = 0) -> Ids:
        """Its ids can be written to. `part` is 1 for the imaginary one."""
        strides = list(layout.strides)
        for name, base, stride in self.digits:
            if strides[places[name].axis] == stride:  # what is left of that axis lies above the digit
                strides[places[name].axis] *= base
        shape = shape_of_one(layout.shape, places)
        if not math.prod(shape):
            return np.zeros(shape, np.int64)
        size = self.ids.itemsize
        start = size * (self._shrunk(layout.offset) + part)
        return np.ndarray(shape, np.int64, self.ids, start, [size * self._shrunk(each) for each in strides])
