"""Convolution and linear interpolation of arrays with one axis."""

from typing import Any

import numpy as np

from . import algebra
from .arrays import Array, choice, holds_arrays, tape_of
from .symbols import UntraceableError

_MOST_BLOCKS = 8  # of a convolution's results. Each is a loop of its own, over only the terms that it has
_LEAST_BLOCK = 16  # results
_EVEN = 1e-12  # of the range: knots that are as close as this to an even grid are found by a division


def convolve(a: Any, v: Any, mode: str = "full") -> Array:
    """Result k is Σ a[j]·v[k − j]. As in NumPy, "same" has the length of the longer."""
    tape = tape_of([a, v])
    if holds_arrays(v):  # `v` gets the zeros, and is best a constant
        a, v = v, a
    a = tape.array(a)
    length = len(v)
    shorter, longer = sorted((len(a), length))
    start, count = {
        "full": (0, shorter + longer - 1),
        "same": ((shorter - 1) // 2, longer),
        "valid": (shorter - 1, longer - shorter + 1),
    }[mode]
    if a.ndim != 1 or np.ndim(v) != 1:
        raise UntraceableError("it convolves arrays with several axes")
    padded = tape.array(np.pad(tape.array(v) if holds_arrays(v) else v, len(a) - 1))
    padded = padded.viewed(np.copy) if not holds_arrays(v) else _gathered(padded)
    blocks = []
    for results in np.array_split(start + np.arange(count), np.clip(count // _LEAST_BLOCK, 1, _MOST_BLOCKS)):
        terms = np.arange(max(0, results[0] - length + 1), min(len(a), results[-1] + 1))
        tape.program.require_room(len(results) * len(terms))
        blocks.append(algebra.dot(a[terms], padded[results[:, None] - terms + len(a) - 1]))
    return np.concatenate(blocks)  # type: ignore[return-value]


def _gathered(x: Array) -> Array:
    """A copy whose elements lie side by side, so that a window of it needs no table."""
    return x.viewed(lambda ids: x.graph.program.apply("positive", ids))


def _interval(x: Array, knots: Any) -> Array:
    """The number of the last knot that is not above x, or of the first or last interval."""
    last = len(knots) - 2
    if holds_arrays(knots):
        return algebra.total(x[..., None] >= knots[1:-1], -1)[..., 0]
    span = knots[-1] - knots[0]
    if span and abs(knots - np.linspace(knots[0], knots[-1], len(knots))).max() <= _EVEN * span:
        return np.fmin(np.fmax(np.floor((x - knots[0]) * ((last + 1) / span)), 0), last)
    table = x.graph.of(knots)
    found: Any = 0
    for bit in reversed(range(last.bit_length())):  # a binary search
        further = np.minimum(found + 2**bit, last) * np.ones_like(x)
        found = choice(x >= algebra.take(table, further), further, found)
    return found * np.ones_like(x)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Array:
    """Linear between the knots `xp`, which rise, and constant outside them."""
    tape = tape_of([x, xp, fp, left, right])
    x, xp, fp = (tape.array(each) if holds_arrays(each) else np.asarray(each) for each in (x, xp, fp))
    if len(xp) < 2:
        raise UntraceableError("it interpolates with a single knot")
    slopes = np.diff(fp) / np.diff(xp)
    if holds_arrays([x, xp]):
        x = tape.of(x)
        interval = _interval(x, xp)
        knot, value, slope = (algebra.take(tape.array(each), interval) for each in (xp, fp, slopes))
    else:
        interval = (np.searchsorted(xp, x, "right") - 1).clip(0, len(xp) - 2)
        knot, value, slope = (each[interval] for each in (xp, fp, slopes))
    inside = value + slope * (x - knot)
    inside = choice(tape.of(x == xp[-1]), fp[-1], inside)
    below = choice(tape.of(x < xp[0]), fp[0] if left is None else left, inside)
    return choice(tape.of(x > xp[-1]), fp[-1] if right is None else right, below)
