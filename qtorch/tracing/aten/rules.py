"""What the operations of ATen do to one point's arrays. Each rule takes their arguments, in their order.

The result may lack or keep axes of length 1, and is rounded to the result's type afterwards. An operation
with no rule here is decomposed by torch into ones that have.
"""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from qtorch_kernels.mathematics import NAMES, OPERATIONS
from qtorch_kernels.programs import ZERO, Ids, TooLargeError

from .. import algebra
from ..arrays import Array, Tape, choice, rearranged
from ..complexes import Parts
from ..symbols import UntraceableError, call, is_known
from . import alignments
from .alignments import Aligner, along, elementwise

F = TypeVar("F", bound=Callable[..., Any])
Dims = Sequence[int] | int | None
# Each tile of points reads the whole matrix, so a larger one leaves the cache, where BLAS works in blocks.
_LARGEST_MATRIX = 2**16


class Whole(Array):
    """Whole numbers or truths that all points share, so that they can say what the program reads."""

    def __init__(self, graph: Tape, ids: Ids, numbers: Any) -> None:
        super().__init__(graph, ids)
        self.numbers = numbers


class Rule(NamedTuple):
    function: Callable[..., Any]
    signature: inspect.Signature
    aligner: Aligner


_RULES: dict[str, Rule] = {}  # by the operation's name, with its overload if the others differ


def rule(aligner: Aligner, *names: str) -> Callable[[F], F]:
    def register(function: F) -> F:
        _RULES.update(dict.fromkeys(names, Rule(function, inspect.signature(function), aligner)))
        return function

    return register


@functools.cache
def rule_for(operation: Any) -> Rule | None:
    if operation.namespace != "aten":
        return None
    name = operation.overloadpacket.__name__.strip("_").removeprefix("special_")
    if found := _RULES.get(f"{name}.{operation._overloadname}", _RULES.get(name)):
        return found
    given = [each for each in operation._schema.arguments if not each.is_out]
    if name in NAMES and is_known(name) and len(given) == OPERATIONS[NAMES[name]].arity:

        def same_name(x: object, y: object = None) -> Any:
            return call(name, *(x, y)[: len(given)])

        return Rule(same_name, inspect.signature(same_name), elementwise)
    return None


def _axes(dim: Dims) -> Dims:
    return None if dim == () else dim


# Elementwise. The lowering hands these their numbers as arrays, which are data.


@rule(elementwise, "add")
def _add(x: Array, y: Array, alpha: Any = 1) -> Any:
    return x + y * alpha


@rule(elementwise, "sub")
def _sub(x: Array, y: Array, alpha: Any = 1) -> Any:
    return x - y * alpha


@rule(elementwise, "rsub")
def _rsub(x: Array, y: Array, alpha: Any = 1) -> Any:
    return y - x * alpha


@rule(elementwise, "div")
def _div(x: Array, y: Array, rounding_mode: str | None = None) -> Any:
    return x // y if rounding_mode == "floor" else np.trunc(x / y) if rounding_mode else x / y


@rule(elementwise, "pow")
def _pow(x: Array, exponent: Any) -> Any:
    """As products, x^1.5 would have no slope at 0."""
    is_root = isinstance(exponent, float) and exponent % 1 and abs(exponent) > 1
    return x.through("power", exponent) if is_root and not x.is_complex else x**exponent


@rule(elementwise, "clone", "to_copy", "alias_copy", "lift_fresh_copy")
def _clone(x: Array, **how: object) -> Array:
    return x


@rule(elementwise, "copy", "fill")
def _copy(destination: Array, x: Array, non_blocking: bool = False) -> Array:
    return x


@rule(elementwise, "zero")
def _zero(x: Array) -> int:
    return 0


rule(elementwise, "where")(choice)


@rule(elementwise, "masked_fill")
def _masked_fill(x: Array, mask: Array, y: Array) -> Array:
    return choice(mask, y, x)


@rule(elementwise, "clamp", "clamp_min")
def _clamp(x: Array, y: Array | None = None, z: Array | None = None) -> Array:
    """On a bound, all the slope is that of x."""
    x = x if y is None else choice((x < y) | (y != y), y, x)
    return x if z is None else choice((x > z) | (z != z), z, x)


@rule(elementwise, "clamp_max")
def _clamp_max(x: Array, y: Array) -> Array:
    return _clamp(x, None, y)


@rule(elementwise, "max.other")
def _larger(x: Array, y: Array) -> Any:
    return np.maximum(x, y)


@rule(elementwise, "min.other")
def _smaller(x: Array, y: Array) -> Any:
    return np.minimum(x, y)


@rule(elementwise, "softplus")
def _softplus(x: Array, beta: float = 1, threshold: float = 20) -> Array:
    return choice(x * beta > threshold, x, (x * beta).through("softplus") / beta)


@rule(elementwise, "isnan")
def _isnan(x: Array) -> Any:
    return (x.real != x.real) | (x.imag != x.imag)


@rule(elementwise, "bitwise_not")
def _not(x: Array) -> Any:
    return ~x


@rule(elementwise, "logical_xor", "bitwise_xor")
def _xor(x: Array, y: Array) -> Any:
    return (x != 0) != (y != 0)


@rule(elementwise, "complex")
def _complex(x: Array, y: Array) -> Array:
    return x.graph.complex(Parts(x, y))


@rule(elementwise, "polar")
def _polar(x: Array, y: Array) -> Array:
    return _complex(x * np.cos(y), x * np.sin(y))


@rule(elementwise, "angle")
def _angle(x: Array) -> Any:
    return call("angle", x)


@rule(elementwise, "conj_physical")
def _conjugate(x: Array) -> Any:
    return call("conj", x)


# Reductions and scans.


def _reduction(function: Callable[[Array, Any], Any], *names: str) -> None:
    @rule(along, *names)
    def reduce(x: Array, dim: Dims = None, keepdim: bool = False, dtype: object = None) -> Any:
        return function(x, _axes(dim))


def _extreme(function: Callable[[Array, Any], Array], name: str) -> None:
    def with_position(x: Array, dim: int) -> tuple[Array, Array]:
        """Of equal entries, the first has all the slope."""
        position = algebra.position_of(x, function(x, dim), dim)
        return algebra.take(algebra.last(x, dim), position.viewed(np.squeeze, dim)), position

    _reduction(function, f"a{name}", f"{name}.default")
    _reduction(with_position, f"{name}.dim")
    _reduction(lambda x, dim: with_position(algebra.last(x, dim), -1)[1], f"arg{name}")


_reduction(algebra.total, "sum")
_reduction(algebra.mean, "mean")
_reduction(algebra.product, "prod")
_reduction(lambda x, dim: algebra.total(x != 0, dim), "any", "count_nonzero")
_reduction(lambda x, dim: algebra.total(x == 0, dim) == 0, "all")
_extreme(algebra.largest, "max")
_extreme(algebra.smallest, "min")


@rule(along, "var.correction")
def _var(x: Array, dim: Dims = None, correction: float | None = None, keepdim: bool = False) -> Array:
    return algebra.variance(x, _axes(dim), 1 if correction is None else correction)


@rule(along, "std.correction")
def _std(x: Array, dim: Dims = None, correction: float | None = None, keepdim: bool = False) -> Any:
    return _var(x, dim, correction).through("length")


@rule(along, "linalg_vector_norm")
def _norm(x: Array, ord: float = 2, dim: Dims = None, keepdim: bool = False, dtype: object = None) -> Array:
    return algebra.norm(x, ord, _axes(dim))


def _below_largest(x: Array, dim: int) -> Any:
    """The shift changes no value, so it needs no slope."""
    return x - algebra.largest(x, dim).through("stop_gradient")


@rule(along, "softmax", "safe_softmax")
def _softmax(x: Array, dim: int, half_to_float: object = False) -> Any:
    weights = np.exp(_below_largest(x, dim))
    return weights * (1 / algebra.total(weights, dim))


@rule(along, "log_softmax")
def _log_softmax(x: Array, dim: int, half_to_float: object = False) -> Any:
    shifted = _below_largest(x, dim)
    return shifted - np.log(algebra.total(np.exp(shifted), dim))


def _scan(name: str, operation: str) -> None:
    @rule(along, name)
    def scan(x: Array, dim: int, dtype: object = None) -> Array:
        return algebra.scan(operation, x, dim)


def _running_extreme(name: str, comparison: str) -> None:
    @rule(along, name)
    def scan(x: Array, dim: int) -> tuple[Array, ...]:
        """Of equal entries, the last counts."""
        first, *others = x.viewed(np.moveaxis, dim, 0)
        values = [first]
        positions = [x.graph.of(np.zeros(first.shape))]
        for position, each in enumerate(others, 1):
            is_new = call(comparison, each, values[-1]) | (each != each)
            values.append(choice(is_new, each, values[-1]))
            positions.append(choice(is_new, position, positions[-1]))
        return tuple(x.graph.array(each).viewed(np.moveaxis, 0, dim) for each in (values, positions))


_scan("cumsum", "add")
_scan("cumprod", "multiply")
_scan("logcumsumexp", "logaddexp")
_running_extreme("cummax", "ge")
_running_extreme("cummin", "le")


@rule(along, "sort")
def _sort(x: Array, dim: int = -1, descending: bool = False, stable: bool | None = None) -> tuple[Array, ...]:
    return tuple(each.viewed(np.moveaxis, -1, dim) for each in algebra.sort(algebra.last(x, dim), descending))


@rule(along, "topk")
def _topk(x: Array, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> tuple[Array, ...]:
    return tuple(each.viewed(np.take, range(k), dim) for each in _sort(x, dim, largest))


@rule(along, "median.dim")
def _median(x: Array, dim: int, keepdim: bool = False) -> tuple[Array, ...]:
    values, positions = (each.viewed(np.take, [(x.shape[dim] - 1) // 2], dim) for each in _sort(x, dim))
    return choice(algebra.total(x != x, dim), math.nan, values), positions


# Products.


@rule(alignments.multiplying, "mm", "bmm", "mv", "dot")
def _matmul(a: Array, b: Array) -> Array:
    if max(a.size, b.size) > _LARGEST_MATRIX:
        raise TooLargeError(f"it multiplies by a matrix of over {_LARGEST_MATRIX:,} entries")
    return algebra.matmul(a, b)


@rule(alignments.multiplying, "addmm", "baddbmm", "addmv")
def _addmm(x: Array, a: Array, b: Array, beta: float = 1, alpha: float = 1) -> Any:
    return _matmul(a, b) * alpha + (x * beta if beta else 0)


@rule(along, "linalg_cross")
def _cross(a: Array, b: Array, dim: int = -1) -> Array:
    return algebra.cross(algebra.last(a, dim), algebra.last(b, dim)).viewed(np.moveaxis, -1, dim)


@rule(alignments.measuring, "cdist_forward", "euclidean_dist")
def _cdist(a: Array, b: Array, p: float = 2, compute_mode: object = None) -> Array:
    return algebra.norm(a[..., :, None, :] - b[..., None, :, :], p, -1)


@rule(alignments.convolving, "convolution")
def _convolution(
    x: Array,
    weight: Array,
    bias: Array | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: object,
    groups: int,
) -> Any:
    if transposed or groups != 1:
        raise UntraceableError("there is no code for a transposed or grouped convolution")
    ndim = x.ndim - 2
    stride, padding, dilation = (np.resize(each, ndim).tolist() for each in (stride, padding, dilation))
    padded = _pad(x, np.repeat(padding[::-1], 2).tolist())
    reach = [gap * (size - 1) + 1 for gap, size in zip(dilation, weight.shape[2:], strict=True)]
    windows = padded.viewed(np.lib.stride_tricks.sliding_window_view, reach, range(2, x.ndim))
    windows = windows[(..., *(slice(None, None, each) for each in (*stride, *dilation)))]
    patches = algebra.last(windows, [1, *range(-ndim, 0)])  # (batch, *positions, channels × kernel)
    found = algebra.dot(patches[..., None, :], algebra.last(weight, range(1, x.ndim)))
    return (found if bias is None else found + bias).viewed(np.moveaxis, -1, 1)


# Moving elements.


@rule(along, "cat")
def _cat(tensors: Sequence[Array], dim: int = 0) -> Array:
    return rearranged(
        lambda *ids: np.concatenate(ids, dim), *(each for each in tensors if each.shape != (0,))
    )


@rule(alignments.stacking, "stack")
def _stack(tensors: Sequence[Array], dim: int = 0) -> Array:
    return rearranged(lambda *ids: np.stack(ids, dim), *tensors)


@rule(along, "flip")
def _flip(x: Array, dim: Sequence[int]) -> Array:
    return x.viewed(np.flip, dim)


@rule(along, "roll")
def _roll(x: Array, shifts: Sequence[int], dim: Sequence[int] = ()) -> Array:
    return x.viewed(np.roll, shifts, dim or None)


@rule(alignments.repeating, "repeat")
def _repeat(x: Array, repeats: Sequence[int]) -> Array:
    return x.viewed(np.tile, repeats)


@rule(alignments.padding, "constant_pad_nd")
def _pad(x: Array, pad: Sequence[int], value: float = 0) -> Array:
    """A negative width cuts."""
    widths = np.reshape([*pad, *[0] * (2 * x.ndim - len(pad))], (-1, 2))[::-1]
    cut = x[tuple(slice(max(-before, 0), after if after < 0 else None) for before, after in widths)]
    return rearranged(
        lambda ids, filling: np.pad(ids, widths.clip(0), constant_values=filling), cut, x.graph.array(value)
    )


@rule(alignments.on_matrices, "tril")
def _tril(x: Array, diagonal: int = 0) -> Array:
    return _kept_where(np.tril(np.ones(x.shape[-2:], bool), diagonal), x)


@rule(alignments.on_matrices, "triu")
def _triu(x: Array, diagonal: int = 0) -> Array:
    return _kept_where(np.triu(np.ones(x.shape[-2:], bool), diagonal), x)


def _kept_where(mask: Any, x: Array) -> Array:
    return x.viewed(lambda ids: np.where(mask, ids, ZERO))


@rule(alignments.selecting, "index_select")
def _index_select(x: Array, dim: int, index: Array) -> Array:
    return _index(x, [*[None] * (dim % x.ndim), index])


@rule(alignments.gathering, "gather")
def _gather(x: Array, dim: int, index: Array, sparse_grad: bool = False) -> Array:
    x = x[tuple(slice(None if axis == dim % x.ndim else size) for axis, size in enumerate(index.shape))]
    if isinstance(index, Whole):
        return x.viewed(np.take_along_axis, index.numbers, dim)
    return algebra.take(x[..., None].viewed(np.swapaxes, dim % x.ndim, -1), index)


def _is_mask(index: Array) -> bool:
    return isinstance(index, Whole) and index.numbers.dtype == bool


def _key(indices: Sequence[Array | None]) -> tuple[Any, ...] | None:
    """For NumPy, if they are the same for all points."""
    if not all(each is None or isinstance(each, Whole) for each in indices):
        return None
    return tuple(slice(None) if each is None else each.numbers for each in indices)


@rule(alignments.indexing, "index", "unsafe_index")
def _index(x: Array, indices: Sequence[Array | None]) -> Array:
    if (key := _key(indices)) is not None:
        return x[key]
    axes, start, count = alignments.indexed(indices, _is_mask)
    position: Any = 0
    for axis, index in zip(axes, [each for each in indices if each is not None], strict=True):
        length = x.shape[axis]
        inside = choice((index >= -length) & (index < length), index + length * (index < 0), math.nan)
        position = position * length + inside
    found = algebra.take(algebra.last(x, axes)[(..., *[None] * count, slice(None))], position)
    return found.viewed(np.moveaxis, range(-count, 0), range(start, start + count))


@rule(alignments.putting, "index_put", "index_put_impl")
def _index_put(
    x: Array, indices: Sequence[Array | None], values: Array, accumulate: bool = False, unsafe: bool = False
) -> Array:
    key = _key(indices)
    if key is None:  # the lowering lets only a computed mask with one number through
        axis, mask = next((k, each) for k, each in enumerate(indices) if each is not None)
        mask = mask[(..., *[None] * (x.ndim - axis - mask.ndim))]
        return choice(mask, x + values if accumulate else values, x)
    if accumulate:
        return algebra.added_at(x, np.arange(x.size).reshape(x.shape)[key], values)
    found = x.viewed(np.copy)
    found[key] = values
    return found


def _scattering(name: str, accumulate: bool) -> None:
    @rule(along, *name.split())
    def scatter(x: Array, dim: int, index: Array, y: Array) -> Array:
        if not isinstance(index, Whole):
            raise UntraceableError("it scatters to positions that differ between points")
        key = list(np.indices(index.shape))
        key[dim] = index.numbers
        values = y[tuple(map(slice, index.shape))] if y.ndim else y
        return _index_put(x, [Whole(x.graph, index.ids, each) for each in key], values, accumulate)


_scattering("scatter.src scatter.value", accumulate=False)
_scattering("scatter_add", accumulate=True)


def unsupported(name: str, arguments: dict[str, Any], is_computed: Callable[[Any], bool]) -> str | None:
    """Uses that a rule would get wrong, which show in the tensors' types."""
    indices = [each for each in arguments.get("indices", ()) if each is not None]
    masks = [each for each in indices if each.dtype == torch.bool]
    if "put" in name and len(indices) == len(masks) == 1 and not arguments["values"].shape:
        return None
    if any(map(is_computed, masks)):
        return "it selects by a mask that depends on the points, where torch.where would be compiled"
    if "put" in name and any(map(is_computed, indices)):
        return "it writes to positions that depend on the points"
    if name.strip("_").startswith(("bitwise", "and", "or")) and arguments["x"].dtype != torch.bool:
        return f"there is no code for {name} on integers"
    return None
