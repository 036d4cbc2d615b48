"""NumPy's functions of whole arrays, for stand-ins. Each takes the usual ones of NumPy's arguments."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from qtorch_kernels.programs import ZERO

from . import algebra, signals
from .algebra import Axes
from .arrays import ROUTINES, Array, Tape, choice, rearranged, tape_of
from .symbols import UntraceableError

F = TypeVar("F", bound=Callable[..., Any])

_VIEWS = (
    *(
        "reshape",
        "ravel",
        "transpose",
        "swapaxes",
        "moveaxis",
        "squeeze",
        "expand_dims",
        "broadcast_to",
        "copy",
    ),
    *(
        "roll",
        "flip",
        "flipud",
        "fliplr",
        "repeat",
        "tile",
        "take",
        "delete",
        "diagonal",
        "atleast_1d",
        "atleast_2d",
    ),
)
_KEYWORDS = {"dim": "axis", "keepdim": "keepdims"}  # torch's, for a model that is written in it
_JOINS = ("concatenate", "stack", "hstack", "vstack", "column_stack")
_FILLED_WITH_ZEROS = ("diag", "tril", "triu")


def routine(*names: str, arrays: int = 1) -> Callable[[F], F]:
    """Its first so many arguments come as stand-ins, whatever was given."""

    def register(function: F) -> F:
        @functools.wraps(function)
        def on_arrays(*given: Any, **named: Any) -> Any:
            named = {_KEYWORDS.get(name, name): each for name, each in named.items()}
            tape = tape_of([*given, *named.values()])
            return function(*map(tape.array, given[:arrays]), *given[arrays:], **named)

        ROUTINES.update(dict.fromkeys(names, on_arrays))
        return function

    return register


# Moving elements.


def _view(function: Callable[..., Any], x: Array, *given: Any, **named: Any) -> Array:
    return x.viewed(function, *given, **named)


def _join(function: Callable[..., Any], arrays: Any, *given: Any, **named: Any) -> Array:
    return rearranged(lambda *ids: function(ids, *given, **named), *map(tape_of(arrays).array, arrays))


def _filled_with_zeros(function: Callable[..., Any], x: Array, *given: Any, **named: Any) -> Array:
    """Shifted so that the 0 which NumPy fills in is the id of zero."""
    return x.viewed(lambda ids: function(ids - ZERO, *given, **named) + ZERO)


for _name in _VIEWS:
    routine(_name)(functools.partial(_view, getattr(np, _name)))
for _name in _JOINS:
    routine(_name, arrays=0)(functools.partial(_join, getattr(np, _name)))
for _name in _FILLED_WITH_ZEROS:
    routine(_name)(functools.partial(_filled_with_zeros, getattr(np, _name)))
routine("flatten")(functools.partial(_view, np.ndarray.flatten))
routine("shape")(lambda x: x.shape)
routine("ndim")(lambda x: x.ndim)
routine("size")(lambda x, axis=None: np.size(x.ids, axis))


@routine("append", arrays=2)
def _append(x: Array, values: Array, axis: int | None = None) -> Array:
    return rearranged(functools.partial(np.append, axis=axis), x, values)


@routine("split")
def _split(x: Array, sections: Any, axis: int = 0) -> list[Array]:
    return [x.viewed(np.take, each, axis) for each in np.split(np.arange(x.shape[axis]), sections)]


@routine("pad")
def _pad(x: Array, pad_width: Any, mode: str = "constant") -> Array:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise UntraceableError(f"it pads with the mode {mode!r}")
    return _filled_with_zeros(np.pad, x, pad_width, mode)


def filled(tape: Tape, shape: Any, fill_value: object, dtype: Any = None) -> Array:
    """A new array, which may be written to."""
    value = tape.array(fill_value)
    if np.dtype(dtype).kind == "c" and not value.is_complex:
        value = Array(tape, value.ids, value.imag.ids)
    return value.viewed(np.broadcast_to, shape).viewed(np.copy)


@routine("full_like")
def _full_like(x: Array, fill_value: object, dtype: Any = None) -> Array:
    return filled(x.graph, x.shape, fill_value, dtype or x.dtype)


routine("zeros_like", "empty_like")(lambda x, dtype=None: _full_like(x, 0, dtype))
routine("ones_like")(lambda x, dtype=None: _full_like(x, 1, dtype))


@routine("astype")
def _astype(x: Array, dtype: Any) -> Array:
    kind = np.dtype(dtype).kind
    found = x != 0 if kind == "b" else np.trunc(x) if kind in "iu" else x
    return filled(x.graph, x.shape, found, dtype)


# Elementwise.

routine("where", arrays=3)(choice)
routine("isnan")(lambda x: x != x)
routine("isinf")(lambda x: abs(x) == math.inf)
routine("isfinite")(lambda x: abs(x) < math.inf)


# Reductions and scans.


def _reduced(x: Array, found: Array, axis: Axes, keepdims: bool) -> Array:
    return found if keepdims else found.viewed(np.squeeze, algebra.axes_of(x, axis))


def _reduction(function: Callable[[Array, Axes], Array], *names: str) -> None:
    @routine(*names)
    def reduce(x: Array, axis: Axes = None, *, keepdims: bool = False) -> Array:
        return _reduced(x, function(x, axis), axis, keepdims)


def _position(extreme: Callable[[Array, Axes], Array], x: Array, axis: int | None = None) -> Array:
    entries = algebra.last(x, axis)
    return algebra.position_of(entries, extreme(entries, -1), -1)[..., 0]


def _scan(name: str, x: Array, axis: int | None = None) -> Array:
    return algebra.scan(name, x.viewed(np.ravel) if axis is None else x, axis or 0)


_reduction(algebra.total, "sum")
_reduction(algebra.mean, "mean")
_reduction(algebra.product, "prod")
_reduction(algebra.largest, "max", "amax")
_reduction(algebra.smallest, "min", "amin")
_reduction(lambda x, axis: algebra.largest(x, axis) - algebra.smallest(x, axis), "ptp")
_reduction(lambda x, axis: algebra.total(x != 0, axis), "count_nonzero")
_reduction(lambda x, axis: algebra.total(x != 0, axis) != 0, "any")
_reduction(lambda x, axis: algebra.total(x == 0, axis) == 0, "all")
routine("argmax")(functools.partial(_position, algebra.largest))
routine("argmin")(functools.partial(_position, algebra.smallest))
routine("cumsum")(functools.partial(_scan, "add"))
routine("cumprod")(functools.partial(_scan, "multiply"))


@routine("var")
def _var(x: Array, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Array:
    return _reduced(x, algebra.variance(x, axis, ddof), axis, keepdims)


@routine("std")
def _std(x: Array, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    return _var(x, axis, ddof=ddof, keepdims=keepdims).through("length")


@routine("average")
def _average(x: Array, axis: Axes = None, weights: Any = None) -> Any:
    if weights is not None and np.shape(weights) != x.shape:
        raise UntraceableError("it calls average with weights of another shape")
    return np.mean(x, axis) if weights is None else np.sum(x * weights, axis) / np.sum(weights, axis)


@routine("norm")
def _norm(x: Array, ord: float | None = None, axis: Axes = None, keepdims: bool = False) -> Array:
    if ord is not None and len(algebra.axes_of(x, axis)) > 1:
        raise UntraceableError("it takes a norm of a matrix other than Frobenius's")
    return _reduced(x, algebra.norm(x, 2 if ord is None else ord, axis), axis, keepdims)


@routine("sort")
def _sort(x: Array, axis: int = -1) -> Array:
    return algebra.sort(algebra.last(x, axis))[0].viewed(np.moveaxis, -1, axis)


@routine("diff")
def _diff(x: Array, n: int = 1, axis: int = -1, prepend: object = None) -> Array:
    entries = algebra.last(x, axis)
    if prepend is not None:
        first = x.graph.array(prepend).viewed(np.broadcast_to, (*entries.shape[:-1], 1))
        entries = _append(first, entries, -1)
    for _ in range(n):
        entries = entries[..., 1:] - entries[..., :-1]
    return entries.viewed(np.moveaxis, -1, axis)


def _trapezoids(y: Array, x: Any, dx: Any, axis: int) -> Any:
    """Along the last axis."""
    heights = algebra.last(y, axis)
    widths = (
        dx if x is None else np.diff(x) if np.ndim(x) == 1 else np.moveaxis(np.diff(x, axis=axis), axis, -1)
    )
    return (heights[..., 1:] + heights[..., :-1]) * (0.5 * widths)


@routine("trapezoid", "trapz")
def _trapezoid(y: Array, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Array:
    return algebra.total(_trapezoids(y, x, dx, axis), -1)[..., 0]


@routine("cumulative_trapezoid")
def _cumulative_trapezoid(
    y: Array, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Array:
    areas = algebra.scan("add", _trapezoids(y, x, dx, axis), -1)
    if initial is not None:  # SciPy takes only 0
        areas = _pad(areas, [(0, 0)] * (y.ndim - 1) + [(1, 0)])
    return areas.viewed(np.moveaxis, -1, axis)


# Products.

routine("matmul", arrays=2)(algebra.matmul)
routine("cross", arrays=2)(algebra.cross)
routine("outer", arrays=2)(lambda a, b: a.viewed(np.reshape, (-1, 1)) * b.viewed(np.ravel))


@routine("dot", arrays=2)
def _dot(a: Array, b: Array) -> Any:
    if b.ndim > 2:
        raise UntraceableError("it calls dot with more than two axes")
    return algebra.matmul(a, b) if a.ndim and b.ndim else a * b


@routine("trace")
def _trace(x: Array) -> Array:
    return algebra.total(x.viewed(np.diagonal), -1)[..., 0]


routine("convolve", "fftconvolve", arrays=0)(signals.convolve)
routine("interp", arrays=0)(signals.interp)
