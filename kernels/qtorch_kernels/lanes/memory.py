"""Views of memory.

`table[k]` is one element for all lanes, `table[tile]` consecutive elements, `table[index]` a gather.
`rows[d, ...]` does the same in row d. Subscripts stay below 2³¹; a `section` of a table may start further on.
"""

from typing import Any

from .values import Point, Real, Reals, Rows, Tile


def section(view: Reals | Rows | Point, start: int, length: int) -> Any:
    """`length` entries of a table or point, or rows of a matrix, from `start`."""


def flat(rows: Rows) -> Reals:
    """All rows as one table."""


def matrix(table: Reals, start: int, rows: int, stride: int) -> Rows:
    """`rows` rows of `stride` entries, from entry `start` of a table."""


def column(rows: Rows, tile: Tile) -> Point:
    """Each lane's own column."""


def own_column(rows: Rows, tile: Tile, like: Real) -> Point:
    """Memory of each lane's own, in the type of `like`, which lasts only until the next tile's turn.

    It lies closer together than a `column`, and the CPU uses the same for every tile. In float64, two rows
    of float32 make one entry.
    """


def from_column(rows: Rows, first: int) -> Rows:
    """The matrix that starts at a column. Its rows keep their length, and so reach into the next."""


def table_of(array: Any) -> Reals:
    """A contiguous one-dimensional array as a table."""
