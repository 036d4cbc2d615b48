"""Four things at a time: a member's quaternion, entries of a view, sums, and neighbouring lanes."""

from typing import Any

from .values import Index, Point, Real, Reals, Rows, Tile

Four = tuple[Real, Real, Real, Real]


def read_block(rows: Rows, block: int, at: Tile | Index | int) -> tuple[Real, Real, Real, Real]:
    """The four components of a block, at a tile, an index per lane, or one position."""


def write_block(
    rows: Rows, block: int, at: Tile | Index | int, components: tuple[Real, Real, Real, Real]
) -> None:
    """Write a block at a tile or one position."""


def read_four(view: Reals | Point, block: int) -> Four:
    """Entries 4·block and on. A table must start on a multiple of 16 bytes, as CUDA reads them at once."""


def write_four(view: Reals | Point, block: int, values: Four) -> None:
    """The reverse."""


def totals(values: Four) -> Real:
    """Lane k gets the tile's sum of `values[k % 4]`, for under half the work of four `total`s."""


def write_totals(view: Reals | Rows, block: int, value: Real) -> None:
    """The group's first four lanes write entries 4·block and on of a table, or of a matrix's first column."""


def swap_in_fours(values: Four) -> Any:
    """Among each four lanes, value k of lane r becomes value r of lane k."""


def neighbours(value: Real) -> Four:
    """In lane r, the values of lanes r, r ^ 1, r ^ 2 and r ^ 3."""
