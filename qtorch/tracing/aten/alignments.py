"""Which axis of an operand becomes which axis of a result.

That is all there is to know of how an operation treats the runs and the points: their axes must pass
through it, and a constant's axis that meets one of them holds data for each. Axes are counted from the end.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

Arguments = dict[str, Any]  # a rule's, by name. Tensors have a `shape` and a `dtype`
Becomes = Sequence[int | None]  # for each axis of an operand, that of the result, or None if it is worked on


class Alignment(NamedTuple):
    """An operand with fewer axes takes the last of its list."""

    usual: Becomes
    special: dict[str, Becomes]  # by the argument's name

    def of(self, name: str, ndim: int) -> Becomes:
        becomes = self.special.get(name, self.usual)
        return [*[None] * ndim, *becomes][len(becomes) :]


Aligner = Callable[[Arguments, int], Alignment]  # of the arguments, and the number of the result's axes


def _except(ndim: int, worked: Sequence[int]) -> list[int | None]:
    worked = [each % ndim - ndim for each in worked]
    return [None if axis in worked else axis for axis in range(-ndim, 0)]


def elementwise(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment(range(-ndim, 0), {})


def along(arguments: Arguments, ndim: int) -> Alignment:
    """It works along `dim`, or along all axes if that names none. A reduction may drop them."""
    before = len(arguments["x"].shape) if "x" in arguments else ndim
    dims = np.atleast_1d(() if arguments["dim"] is None else arguments["dim"]).tolist() or range(before)
    becomes = _except(before, dims)
    left = iter(range(-ndim, 0))
    return Alignment(becomes if before == ndim else [each and next(left) for each in becomes], {})


def selecting(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment(along(arguments, ndim).usual, {"index": [None]})


def gathering(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment(along(arguments, ndim).usual, {"index": range(-ndim, 0)})


def stacking(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment([each for each in _except(ndim, [arguments["dim"]]) if each], {})


def padding(arguments: Arguments, ndim: int) -> Alignment:
    pads = np.reshape(arguments["pad"], (-1, 2))
    return Alignment(_except(ndim, [-1 - k for k, pair in enumerate(pads) if pair.any()]), {})


def repeating(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment(_except(ndim, [k for k, count in enumerate(arguments["repeats"]) if count != 1]), {})


def on_matrices(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment(_except(ndim, [-2, -1]), {})


def multiplying(arguments: Arguments, ndim: int) -> Alignment:
    """The matrix product of `a` and `b`, to which anything else is added."""
    if len(arguments["b"].shape) == 1:
        return Alignment(range(-ndim, 0), {"a": [-1, None], "b": [None]})
    return Alignment(range(-ndim, 0), {"a": [-3, -2, None], "b": [-3, None, -1]})


def measuring(arguments: Arguments, ndim: int) -> Alignment:
    """The distances from each row of `a` to each of `b`."""
    batch = range(-ndim, -2)
    return Alignment([], {"a": [*batch, -2, None], "b": [*batch, -1, None]})


def convolving(arguments: Arguments, ndim: int) -> Alignment:
    return Alignment([], {"x": [-ndim, *[None] * (ndim - 1)]})


class Indexed(NamedTuple):
    """What NumPy's and torch's advanced indexing does with the axes."""

    axes: list[int]  # that are indexed, from the front
    start: int  # in the result, of the axes that the indices broadcast to
    ndim: int  # of those


def indexed(indices: Sequence[Any], is_mask: Callable[[Any], bool]) -> Indexed:
    axes: list[int] = []
    counts = []
    axis = 0
    for each in indices:
        width = len(each.shape) if each is not None and is_mask(each) else 1
        if each is not None:
            axes += range(axis, axis + width)
            counts.append(1 if is_mask(each) else len(each.shape))
        axis += width
    adjacent = axes[-1] - axes[0] == len(axes) - 1
    return Indexed(axes, axes[0] if adjacent else 0, max(counts))


def _after_indexing(arguments: Arguments) -> tuple[list[int | None], range]:
    """What the axes of `x` become, and the axes of the indices."""
    before = len(arguments["x"].shape)
    axes, start, count = indexed(arguments["indices"], lambda each: each.dtype == torch.bool)
    ndim = before - len(axes) + count
    block = range(start - ndim, start + count - ndim)
    left = (each for each in range(-ndim, 0) if each not in block)
    return [None if axis in axes else next(left) for axis in range(before)], block


def indexing(arguments: Arguments, ndim: int) -> Alignment:
    becomes, block = _after_indexing(arguments)
    return Alignment(becomes, {"indices": block})


def putting(arguments: Arguments, ndim: int) -> Alignment:
    """`values` has the axes that indexing would give. One number under a mask is an elementwise choice."""
    mask, *others = (each for each in arguments["indices"] if each is not None)
    becomes, block = _after_indexing(arguments)
    if not others and mask.dtype == torch.bool and not arguments["values"].shape:
        covered = [axis - ndim for axis, each in enumerate(becomes) if each is None]
        return Alignment(range(-ndim, 0), {"indices": covered})
    origins = {each: axis - ndim for axis, each in enumerate(becomes) if each}
    values = [origins.get(each) for each in range(-len(origins) - len(block), 0)]
    kept = [each and axis - ndim for axis, each in enumerate(becomes)]
    return Alignment(kept, {"indices": [], "values": values})
