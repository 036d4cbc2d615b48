"""The types of the kernel language, as names for annotations.

What holds them at run time differs by target, so they are dynamic to mypy.
"""

from typing import Annotated, Any, TypeAlias

Real: TypeAlias = Any  # a float32 or float64 per lane
Index: TypeAlias = Any  # an int32 per lane
Word: TypeAlias = Any  # a uint32 or uint64 per lane
Mask: TypeAlias = Any  # a bool per lane
Tile: TypeAlias = Any  # the position of each lane in a row
Reals: TypeAlias = Annotated[Any, "reals"]  # table[k], table[tile], table[index]
Ints: TypeAlias = Annotated[Any, "ints"]  # table[k] is a plain int, table[index] a gather
Rows: TypeAlias = Annotated[Any, "rows"]  # rows[d] is a table; rows[d, tile] reads it
Point: TypeAlias = Any  # point[d] is a Real
Opened: TypeAlias = Any  # a `Layout` over some memory, with an attribute for each field

STRIDE_UNIT = 32  # rows are padded to a multiple of this, so that every target reads whole tiles
