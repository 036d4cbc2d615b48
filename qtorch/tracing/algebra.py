"""Operations along the axes of arrays, for NumPy's functions and torch's alike.

Each is made of elementwise steps and folds, so none needs code or a derivative of its own. A reduction
keeps its axes, with the length 1.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from qtorch_kernels.programs import ONE, ZERO, Ids
from qtorch_kernels.programs.program import FEW

from .arrays import Array, choice, rearranged
from .symbols import UntraceableError, call

Axes = int | Sequence[int] | None  # None for all
_INDEPENDENT_SUMS = 8  # that a CPU must have under way at once to hide the time that an addition takes


def axes_of(x: Array, axes: Axes) -> tuple[int, ...]:
    listed = range(x.ndim) if axes is None else np.atleast_1d(axes).tolist()
    return tuple(sorted(range(x.ndim)[each] for each in listed))


def _kept(x: Array, axes: Axes) -> tuple[int, ...]:
    """The shape of a reduction."""
    return tuple(1 if axis in axes_of(x, axes) else length for axis, length in enumerate(x.shape))


def count(x: Array, axes: Axes) -> int:
    return math.prod(x.shape[axis] for axis in axes_of(x, axes))


def last(x: Array, axes: Axes) -> Array:
    """With these axes as one, at the end."""
    axes = axes_of(x, axes)
    moved = x.viewed(np.moveaxis, axes, range(-len(axes), 0))
    return moved.viewed(np.reshape, (*moved.shape[: x.ndim - len(axes)], count(x, axes)))


def _fold(name: str, x: Array, axes: Axes) -> Array:
    shape = _kept(x, axes)
    places = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), x.shape)

    def fold(ids: Ids) -> Ids:
        return x.graph.program.fold(name, ids, places).reshape(shape) if ids.size else np.full(shape, ZERO)

    return rearranged(fold, x)


def total(x: Array, axes: Axes) -> Array:
    return _fold("add", x, axes)


def largest(x: Array, axes: Axes) -> Array:
    return _fold("maximum", x.graph.of(x), axes)


def smallest(x: Array, axes: Axes) -> Array:
    return _fold("minimum", x.graph.of(x), axes)


def mean(x: Array, axes: Axes) -> Array:
    return total(x, axes) / count(x, axes)


def squared_size(x: Array) -> Array:
    return x.real * x.real + x.imag * x.imag if x.is_complex else x * x


def variance(x: Array, axes: Axes, correction: float) -> Array:
    return total(squared_size(x - mean(x, axes)), axes) / max(count(x, axes) - correction, 0)


def product(x: Array, axes: Axes) -> Array:
    """By halves, so that its gradient needs no division."""
    factors = last(x, axes)
    found = Array(x.graph, np.full(factors.shape[:-1], ONE))
    while length := factors.shape[-1]:
        if length % 2:
            found = found * factors[..., -1]
        factors = factors[..., : length // 2] * factors[..., length // 2 : length // 2 * 2]
    return found.viewed(np.reshape, _kept(x, axes))


def norm(x: Array, order: float, axes: Axes) -> Array:
    if order == 2:
        return total(squared_size(x), axes).through("length")
    if order == 0:
        return total(abs(x) != 0, axes)
    if math.isinf(order):
        return (largest if order > 0 else smallest)(abs(x), axes)
    return total(abs(x) ** order, axes) ** (1 / order)


def scan(name: str, x: Array, axis: int) -> Array:
    """The running results of an operation. They are a step each, which is rolled into a loop again."""
    entries = list(x.viewed(np.moveaxis, axis, 0))
    for k in range(1, len(entries)):
        entries[k] = call(name, entries[k - 1], entries[k])
    return x.graph.array(entries).viewed(np.moveaxis, 0, axis) if entries else x


def dot(a: Array, b: Array) -> Array:
    """The sums of products along the last axis, which goes. The others broadcast."""
    shape = np.broadcast_shapes(a.shape, b.shape)
    a.graph.program.require_room(math.prod(shape))
    length = shape[-1]
    if length <= FEW or (math.prod(shape) in (a.size, b.size) and a.shape == b.shape):
        return total(a * b, -1)[..., 0]

    # Four terms at a time, so that a sum is loaded and stored once for four products. Where there are many
    # sums, the inner loop goes over them, since one addition then need not wait for the last.
    axis = 0 if math.prod(shape[:-1]) >= _INDEPENDENT_SUMS else -1
    whole = length - length % FEW

    def products(terms: slice) -> Array:
        a_terms, b_terms = (each.viewed(np.broadcast_to, shape)[..., terms] for each in (a, b))
        return a_terms.viewed(np.moveaxis, -1, axis) * b_terms.viewed(np.moveaxis, -1, axis)

    groups = functools.reduce(operator.add, (products(slice(k, whole, FEW)) for k in range(FEW)))
    found = total(groups, axis) + total(products(slice(whole, None)), axis)
    return found.viewed(np.reshape, shape[:-1])


def matmul(a: Array, b: Array) -> Array:
    if b.ndim == 1:
        return dot(a, b)
    columns = b.viewed(np.swapaxes, -1, -2)
    return dot(a, columns) if a.ndim == 1 else dot(a[..., None, :], columns[..., None, :, :])


def cross(a: Array, b: Array) -> Array:
    """Along the last axis."""
    if (a.shape[-1], b.shape[-1]) != (3, 3):
        raise UntraceableError("it takes a cross product in two dimensions")
    parts = [a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return rearranged(lambda *ids: np.stack(ids, -1), *parts)


def _positions(x: Array, axis: int) -> Any:
    """0, 1, 2 and so on, along that axis."""
    return np.arange(x.shape[axis]).reshape(-1, *[1] * (x.ndim - 1 - axis % x.ndim))


def position_of(x: Array, wanted: Array, axis: int) -> Array:
    """The first that holds an extreme. NaN is the most extreme of all."""
    return smallest(choice((x == wanted) | (x != x), _positions(x, axis), x.shape[axis]), axis)


def take(table: Array, positions: Array) -> Array:
    """Entries along its last axis, at computed positions that broadcast with the others.

    A position outside the table, for which NumPy and torch raise, gives NaN.
    """
    length = table.shape[-1]
    if table.is_complex or (table.ids >= 0).any():
        found = total(choice(positions[..., None] == np.arange(length), table, 0), -1)[..., 0]
    else:
        starts = np.arange(0, table.size, length).reshape(table.shape[:-1])
        found = Array(table.graph, table.graph.program.lookup(table.ids, (positions + starts).ids))
    return choice((positions >= 0) & (positions < length), found, math.nan)


def sort(x: Array, descending: bool = False) -> tuple[Array, Array]:
    """Along the last axis: the values, and where they were. It is stable, and NaN counts as the largest.

    Lanes cannot move their entries apart, so each entry counts those that come before it.
    """
    x = x.graph.of(x)
    order = np.arange(x.shape[-1])
    this = x[..., :, None]
    other = x[..., None, :]
    low, high = (this, other) if descending else (other, this)
    earlier = order[None, :] < order[:, None]
    strictly = (low < high) | ((high != high) & (low == low))
    weakly = (low <= high) | (high != high)
    ranks = total(choice(x.graph.of(earlier), weakly, strictly), -1)
    lands = ranks == order
    return total(choice(lands, this, 0), -2)[..., 0, :], total(choice(lands, order[:, None], 0), -2)[
        ..., 0, :
    ]


def added_at(x: Array, positions: Ids, terms: Array) -> Array:
    """With terms added at these positions of its flattened elements, which may recur."""
    distinct, places = np.unique(positions, return_inverse=True)
    spread = terms.viewed(np.broadcast_to, positions.shape)
    sums = rearranged(lambda ids: x.graph.program.fold("add", ids, places), spread)
    found = x.viewed(np.ndarray.flatten)
    found[distinct] = found[distinct] + sums
    return found.viewed(np.reshape, x.shape)
