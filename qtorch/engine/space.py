"""The box to search, and the kind of each coordinate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.records import CONTINUOUS, INTEGER, UNIT_QUATERNION

from .. import checks, precision

Array = NDArray[Any]


@dataclass(frozen=True)
class UnitQuaternion:
    """An entry of `bounds` that stands for four coordinates (w, x, y, z) of norm 1 in every point."""


def pairs_of(bounds: Any, *sized: Any) -> tuple[Array, list[int]]:
    """(D, 2) bounds, and where each unit quaternion starts.

    Scalar bounds take D from the arrays in `sized`.
    """
    if not isinstance(bounds, list | tuple):
        shapes = [checks.reals("x0 and integrality", each).shape for each in sized if each is not None]
        return checks.pairs(bounds, max((shape[-1] for shape in shapes if shape), default=1)), []
    entries: list[Any] = []
    starts = []
    for entry in bounds:
        if isinstance(entry, UnitQuaternion):
            starts.append(len(entries))
            entries += [(-1.0, 1.0)] * 4
        else:
            entries.append(entry)
    return checks.pairs(entries), starts


class Space:
    """Checked bounds. `low`, `high` and `kinds` are padded to whole quaternions and exact in the dtype."""

    def __init__(self, bounds: Any, integrality: Any, dtype: torch.dtype, x0: Any = None) -> None:
        self.pairs, starts = pairs_of(bounds, x0, integrality)
        self.dtype, self.dim = dtype, len(self.pairs)
        self.offset = int(self.dim == 3)  # three coordinates are a pure quaternion
        self.width = -(-self.dim // 4) * 4
        self.used = slice(self.offset, self.offset + self.dim)
        low, high = self.pairs.T
        self._refuse(~(np.isfinite(low) & np.isfinite(high)), "must be finite")
        self._refuse(low > high, "have low > high")
        integer = self._integers(integrality)
        kinds = np.where(integer, INTEGER, CONTINUOUS)
        for start in starts:
            if integer[start : start + 4].any():
                raise ValueError(
                    f"coordinates {start} to {start + 3} are a unit quaternion and cannot be integers"
                )
            kinds[start] = UNIT_QUATERNION
        self.low, self.high = map(self.pad, self._in_dtype(integer))
        self.kinds, self.snaps = self.pad(kinds), bool(kinds.any())

    def lost(self) -> str | None:
        """What the dtype loses of the box."""
        pinned = self.pairs[self.pairs[:, 0] == self.pairs[:, 1], 0]
        coarse = precision.of_bounds(self.pairs, self.dtype, self.kinds[self.used] == INTEGER)
        return coarse or precision.of_digits("the bounds", pinned, self.dtype)

    def _refuse(self, bad: Array, reason: str) -> None:
        if bad.any():
            low, high = self.pairs[bad.argmax()]
            raise ValueError(f"the bounds of coordinate {bad.argmax()}, ({low}, {high}), {reason}")

    def _integers(self, integrality: Any) -> Array:
        flags = checks.reals("integrality", False if integrality is None else integrality)
        if flags.shape not in ((), (1,), (self.dim,)) or not np.isin(flags, (0, 1)).all():
            raise ValueError(f"integrality must be one True or False for each of {self.dim} coordinates")
        return np.broadcast_to(flags == 1, (self.dim,))

    def _in_dtype(self, integer: Array) -> tuple[Array, Array]:
        """Rounds inwards. An integer's box reaches half a unit past each end, so that all are as likely."""
        name, (low, high) = checks.DTYPES[self.dtype], self.pairs.T
        self._refuse(integer & (np.ceil(low) > np.floor(high)), "hold no integer")
        self._refuse(
            integer & (np.maximum(-low, high) >= 1 / np.finfo(name).eps - 1),
            f"are too large for integers in {name}" + "; use dtype=torch.float64" * (name == "float32"),
        )
        low, high = np.where(integer, np.ceil(low) - 0.5, low), np.where(integer, np.floor(high) + 0.5, high)
        with np.errstate(over="ignore", invalid="ignore"):
            inner_low, inner_high = low.astype(name), high.astype(name)
            self._refuse(~np.isfinite(inner_high - inner_low), f"or their width overflow {name}")
        inner_low = np.where((inner_low < low) & (low < high), np.nextafter(inner_low, np.inf), inner_low)
        inner_high = np.where(
            (inner_high > high) & (low < high), np.nextafter(inner_high, -np.inf), inner_high
        )
        self._refuse(inner_low > inner_high, f"hold no {name} number; use dtype=torch.float64")
        return inner_low, inner_high

    def pad(self, points: Array) -> Array:
        padded = np.zeros((*points.shape[:-1], self.width), points.dtype)
        padded[..., self.used] = points
        return padded

    def start(self, x0: Any, runs: int) -> Array:
        """A padded x0 for each run."""
        points = checks.reals("x0", x0)
        if points.shape not in ((self.dim,), (runs, self.dim)):
            raise ValueError(f"x0 must have shape ({self.dim},) or ({runs}, {self.dim}), not {points.shape}")
        (low, high), name = self.pairs.T, checks.DTYPES[self.dtype]
        with np.errstate(over="ignore"):  # a float32 x0 on a bound may have been rounded past it
            rounded = (points == low.astype(name)) | (points == high.astype(name))
        if (outside := np.argwhere(~(((low <= points) & (points <= high)) | rounded))).size:
            d = outside[0, -1]
            raise ValueError(
                f"coordinate {d} of x0, {points[tuple(outside[0])]}, is outside its "
                f"bounds ({low[d]}, {high[d]})"
            )
        precision.warn(None if self.lost() else precision.of_digits("x0", points, self.dtype), self.dtype)
        return np.broadcast_to(self.pad(points).clip(self.low, self.high), (runs, self.width))
