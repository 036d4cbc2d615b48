"""How the lanes of one run share its work: loops, barriers and reductions.

A run's *group* is a thread block on CUDA and a single thread on the CPU. A *tile* is a warp or one
SIMD vector. Reductions are over a tile, so a loop over `all_lanes` before one gives every lane of
the group the same answer with no barrier.
"""

from collections.abc import Iterable
from typing import Any

from .values import Index, Mask, Real, Tile


def lanes(start: int, stop: int) -> Iterable[Tile]:
    """The tiles that cover start..stop, shared out in the group. The last may reach past `stop`."""


def all_lanes(stop: int) -> Iterable[Tile]:
    """The tiles that cover 0..stop, all of them in every warp."""


def threads(stop: int) -> Iterable[int]:
    """The ints 0..stop, shared out in the group, for work that is not done in lanes."""


def upto(*bounds: int) -> Iterable[int]:
    """`range` with a positive step. Numba's keeps two 64-bit counters, which CUDA has no registers for."""


def lane(tile: Tile) -> Index:
    """The position of each lane, as a number."""


def barrier() -> None:
    """Wait until the whole group is here and its writes can be read."""


def leader() -> bool:
    """True in exactly one thread of the group."""


def uniform(value: Mask | Index) -> Any:
    """A mask or index that is the same in every lane, as a plain bool or int."""


def afresh(value: Real | Index) -> Any:
    """The same 32-bit int or opened layout, which the CUDA compiler must take for a new one.

    What is derived from it is then not hoisted out of a loop, where it would fill the registers.
    """


def any_lane(mask: Mask) -> bool:
    """Whether the mask holds anywhere in the tile."""


def needed(mask: Mask) -> bool:
    """Whether to do work that the lanes of the mask need, and that leaves the others as they are.

    On CUDA each thread decides for itself, so unlike `any_lane` it may stand in a user's branches.
    """


def lowest(value: Real | Index) -> Any:
    """The tile's smallest value, in every lane. No lane may hold NaN."""


def highest(value: Real | Index) -> Any:
    """The tile's largest value, in every lane. No lane may hold NaN."""


def total(value: Real | Index) -> Any:
    """The tile's sum, in every lane."""
