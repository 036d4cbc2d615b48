"""The box to search, and the kind of each coordinate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from qtorch_kernels.records import (
    CATEGORY,
    CONTINUOUS,
    INTEGER,
    OPEN_HIGH,
    OPEN_LOW,
    ORDERED,
    PERMUTATION,
    PERMUTED,
    UNIT_QUATERNION,
)

from .. import checks, precision
from ..arguments import Bounds, Numbers
from ..objectives import Setting

Array = NDArray[Any]
_MOST_LABELS = 2**22  # float32 holds so many, and the halves between them
_FRAME = 5  # times |x0|, or 1 if that is more: how far an open side is taken to lie


@dataclass(frozen=True)
class UnitQuaternion:
    """An entry of `bounds` that stands for four coordinates (w, x, y, z) of norm 1 in every point."""


@dataclass(frozen=True)
class Categories:
    """An entry of `bounds` that stands for coordinates of which each is one of some options, in no order.

    Args:
        options: How many. A coordinate holds the number of one, from 0 to `options` − 1.
        size: The coordinates.

    Raises:
        ValueError: Either is not a whole number of at least 1.
    """

    options: int
    size: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", checks.whole("options", self.options, 1, _MOST_LABELS))
        object.__setattr__(self, "size", checks.whole("size", self.size, 1, _MOST_LABELS))


@dataclass(frozen=True)
class Permutation:
    """An entry of `bounds` that stands for coordinates which hold 0 to `size` − 1, each once, in every point.

    Args:
        size: The coordinates.

    Raises:
        ValueError: It is not a whole number of at least 1.
    """

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", checks.whole("size", self.size, 1, _MOST_LABELS))


class Entries(NamedTuple):
    pairs: Array  # (D, 2) or (runs, D, 2)
    rotations: list[int]  # where each unit quaternion starts
    roles: dict[int, int]  # of the coordinates of categories and permutations


def entries_of(bounds: Bounds, *sized: Any) -> Entries:
    """Scalar bounds take D from the arrays in `sized`."""
    if isinstance(bounds, UnitQuaternion | Categories | Permutation):
        bounds = [bounds]
    if not isinstance(bounds, list | tuple):
        shapes = [checks.reals("x0 and integrality", each).shape for each in sized if each is not None]
        dim = max((shape[-1] for shape in shapes if shape), default=1)
        return Entries(checks.pairs(bounds, dim, True), [], {})
    pairs: list[Any] = []
    rotations = []
    roles: dict[int, int] = {}
    for entry in bounds:
        if isinstance(entry, UnitQuaternion):
            rotations.append(len(pairs))
            pairs += [(-1.0, 1.0)] * 4
        elif isinstance(entry, Categories):
            roles |= dict.fromkeys(range(len(pairs), len(pairs) + entry.size), CATEGORY)
            pairs += [(0, entry.options - 1)] * entry.size
        elif isinstance(entry, Permutation):
            roles |= dict.fromkeys(range(len(pairs), len(pairs) + entry.size), PERMUTED) | {
                len(pairs): PERMUTATION
            }
            pairs += [(0, entry.size - 1)] * entry.size
        else:
            pairs.append(entry)
    return Entries(checks.pairs(pairs, per_run=True), rotations, roles)


class Space:
    """Checked bounds. `low`, `high`, `kinds` and `sides` are padded to whole quaternions.

    `low` and `high` are exact in the dtype, and have a row for each run if the runs' boxes differ. In place
    of an infinite bound they hold a frame about x0, which gives the search its scale. `pairs` is the first
    run's finite box.
    """

    def __init__(
        self, bounds: Bounds, integrality: Numbers | None, dtype: torch.dtype, x0: Numbers | None = None
    ) -> None:
        self.given, starts, roles = entries_of(bounds, x0, integrality)
        self.dtype = dtype
        self.dim = self.given.shape[-2]
        self.offset = int(self.dim == 3)  # three coordinates are a pure quaternion
        self.width = -(-self.dim // 4) * 4
        self.used = slice(self.offset, self.offset + self.dim)
        low, high = np.moveaxis(self.given, -1, 0)
        self._refuse(~((low < np.inf) & (high > -np.inf)), "must be finite, or -inf for low and inf for high")
        self._refuse(low > high, "have low > high")
        role = (
            np.array([roles.get(d, ORDERED) for d in range(self.dim)]) if roles else np.zeros(self.dim, int)
        )
        self.roles = self.pad(role)
        integer = self._integers(integrality) | (role != ORDERED)
        sides = OPEN_LOW * np.isinf(low) + OPEN_HIGH * np.isinf(high)
        self._refuse((sides > 0) & (x0 is None), "must be finite unless there is an x0, and one objective")
        self._refuse((sides > 0) & integer, "must be finite for an integer")
        first = sides.reshape(-1, self.dim)[0]
        self._refuse(sides != first, "must be finite, or infinite on the same side in every run")
        if sides.any():
            points = self._checked(x0, len(low) if low.ndim > 1 else None)
            reach = _FRAME * np.maximum(abs(points), 1)
            low = np.where(np.isinf(low), points - reach, low)
            high = np.where(np.isinf(high), points + reach, high)
        self.pairs = np.stack((low, high), -1).reshape(-1, self.dim, 2)[0]
        self.sides = self.pad(first)
        kinds = np.where(integer, INTEGER, CONTINUOUS)
        for start in starts:
            if integer[start : start + 4].any():
                raise ValueError(
                    f"coordinates {start} to {start + 3} are a unit quaternion and cannot be integers"
                )
            kinds[start] = UNIT_QUATERNION
        self.low, self.high = map(self.pad, self._in_dtype(low, high, integer))
        self.kinds = self.pad(kinds)
        self.snaps = bool(kinds.any())

    def lost(self) -> str | None:
        """What the dtype loses of the box."""
        pinned = self.pairs[self.pairs[:, 0] == self.pairs[:, 1], 0]
        coarse = precision.of_bounds(self.pairs, self.dtype, self.kinds[self.used] == INTEGER)
        return coarse or precision.of_digits("the bounds", pinned, self.dtype)

    def _refuse(self, bad: Array, reason: str) -> None:
        if bad.any():
            *run, d = np.argwhere(bad)[0]
            low, high = np.broadcast_to(self.given, (*bad.shape, 2))[(*run, d)]
            where = f" in run {run[0]}" if run else ""
            raise ValueError(f"the bounds of coordinate {d}{where}, ({low}, {high}), {reason}")

    def _integers(self, integrality: Numbers | None) -> Array:
        flags = checks.reals("integrality", False if integrality is None else integrality)
        if flags.shape not in ((), (1,), (self.dim,)) or not np.isin(flags, (0, 1)).all():
            raise ValueError(f"integrality must be one True or False for each of {self.dim} coordinates")
        return np.broadcast_to(flags == 1, (self.dim,))

    def _in_dtype(self, low: Array, high: Array, integer: Array) -> tuple[Array, Array]:
        """Rounds inwards. An integer's box reaches half a unit past each end, so that all are as likely."""
        name = checks.DTYPES[self.dtype]
        self._refuse(integer & (np.ceil(low) > np.floor(high)), "hold no integer")
        self._refuse(
            integer & (np.maximum(-low, high) >= 1 / np.finfo(name).eps - 1),
            f"are too large for integers in {name}" + "; use dtype=torch.float64" * (name == "float32"),
        )
        low, high = np.where(integer, np.ceil(low) - 0.5, low), np.where(integer, np.floor(high) + 0.5, high)
        with np.errstate(over="ignore", invalid="ignore"):
            inner_low = low.astype(name)
            inner_high = high.astype(name)
            self._refuse(~np.isfinite(inner_high - inner_low), f"or their width overflow {name}")
        inner_low = np.where((inner_low < low) & (low < high), np.nextafter(inner_low, np.inf), inner_low)
        inner_high = np.where(
            (inner_high > high) & (low < high), np.nextafter(inner_high, -np.inf), inner_high
        )
        self._refuse(inner_low > inner_high, f"hold no {name} number; use dtype=torch.float64")
        return inner_low, inner_high

    def permutations(self) -> list[slice]:
        """Their coordinates, in a point that is not padded."""
        starts = np.flatnonzero(self.roles[self.used] == PERMUTATION).tolist()
        return [slice(start, start + int(self.pairs[start, 1]) + 1) for start in starts]

    def pad(self, points: Array) -> Array:
        padded = np.zeros((*points.shape[:-1], self.width), points.dtype)
        padded[..., self.used] = points
        return padded

    def limits(self) -> tuple[Array, Array]:
        """`low` and `high`, but infinite where the bounds are."""
        low = np.where(self.sides & OPEN_LOW, -np.inf, self.low)
        high = np.where(self.sides & OPEN_HIGH, np.inf, self.high)
        return low, high

    def probes(self, count: int) -> Array:
        """Points of the first run's box that are always the same."""
        low, high = self.pairs.T
        return self._spread(low, high, (count,))

    def probes_of(self, runs: int, count: int) -> Array:
        """(runs, count, D), each in its own run's box."""
        low, high = (each[..., None, self.used].astype(float) for each in (self.low, self.high))
        return self._spread(low, high, (runs, count))

    def _spread(self, low: Array, high: Array, shape: tuple[int, ...]) -> Array:
        points = low + np.random.default_rng(0).random((*shape, self.dim)) * (high - low)
        kinds = self.kinds[self.used]
        for start in np.flatnonzero(kinds == UNIT_QUATERNION):
            quaternions = points[..., start : start + 4]
            quaternions /= np.linalg.norm(quaternions, axis=-1, keepdims=True)
        for block in self.permutations():
            points[..., block] = points[..., block].argsort().argsort()
        return np.where(kinds == INTEGER, points.round().clip(np.ceil(low), np.floor(high)), points)

    def setting(self, runs: int, device: torch.device) -> Setting:
        def points(count: int) -> torch.Tensor:
            return checks.tensor(self.probes_of(runs, count), self.dtype, device)

        return Setting(runs, self.dim, self.dtype, points)

    def _checked(self, x0: Numbers | None, runs: int | None) -> Array:
        points = checks.reals("x0", x0)
        name = checks.DTYPES[self.dtype]
        if points.shape not in ((self.dim,), (runs or points.size // self.dim, self.dim)):
            raise ValueError(
                f"x0 must have shape ({self.dim},) or ({runs or 'runs'}, {self.dim}), not {points.shape}"
            )
        points, low, high = np.broadcast_arrays(points, *np.moveaxis(self.given, -1, 0))
        with np.errstate(over="ignore"):  # a float32 x0 on a bound may have been rounded past it
            rounded = (points == low.astype(name)) | (points == high.astype(name))
        inside = (((low <= points) & (points <= high)) | rounded) & np.isfinite(points)
        if not inside.all():
            at = tuple(np.argwhere(~inside)[0])
            raise ValueError(
                f"coordinate {at[-1]} of x0, {points[at]}, is outside its bounds ({low[at]}, {high[at]})"
            )
        return points

    def start(self, x0: Numbers | None, runs: int) -> Array:
        """A padded x0 for each run."""
        points = self._checked(x0, runs)
        for block in self.permutations():
            if (np.sort(points[..., block]) != np.arange(block.stop - block.start)).any():
                raise ValueError(f"coordinates {block.start} to {block.stop - 1} of x0 must be a permutation")
        precision.warn(None if self.lost() else precision.of_digits("x0", points, self.dtype), self.dtype)
        return np.broadcast_to(self.pad(points).clip(self.low, self.high), (runs, self.width))
