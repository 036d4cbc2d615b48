"""The small language that the kernels are written in.

Kernel code reads as the work of one individual. A *lane value* (`Real`, `Index`, `Word`, `Mask`)
is a SIMD vector on the CPU and one thread's scalar on CUDA.
Plain ints are the same in every lane and steer the control flow; lanes choose with `where`.
A Python number beside a lane value takes that value's type, so float32 code stays float32.

A primitive here is a signature with no body. Its LLVM code is in `compiler/primitives`.
"""

from .arithmetic import (
    cast,
    clip,
    copysign,
    epsilon,
    floor,
    fused_multiply_add,
    is_single,
    maximum,
    minimum,
    next_after,
    rint,
    split_exponent,
    sqrt,
    tiniest,
    two_to,
    where,
)
from .declarations import device_function
from .fours import (
    neighbours,
    read_block,
    read_four,
    swap_in_fours,
    totals,
    write_block,
    write_four,
    write_totals,
)
from .groups import (
    afresh,
    all_lanes,
    any_lane,
    barrier,
    highest,
    lane,
    lanes,
    leader,
    lowest,
    needed,
    threads,
    total,
    uniform,
    upto,
)
from .layout import COUNT, REAL, Fields, Layout
from .memory import column, flat, from_column, matrix, own_column, section, table_of
from .polynomials import interpolant, series
from .values import STRIDE_UNIT, Index, Ints, Mask, Opened, Point, Real, Reals, Rows, Tile, Word
from .words import mixed, wide_product

__all__ = [
    "COUNT",
    "REAL",
    "STRIDE_UNIT",
    "Fields",
    "Index",
    "Ints",
    "Layout",
    "Mask",
    "Opened",
    "Point",
    "Real",
    "Reals",
    "Rows",
    "Tile",
    "Word",
    "afresh",
    "all_lanes",
    "any_lane",
    "barrier",
    "cast",
    "clip",
    "column",
    "copysign",
    "device_function",
    "epsilon",
    "flat",
    "floor",
    "from_column",
    "fused_multiply_add",
    "highest",
    "interpolant",
    "is_single",
    "lane",
    "lanes",
    "leader",
    "lowest",
    "matrix",
    "maximum",
    "minimum",
    "mixed",
    "needed",
    "neighbours",
    "next_after",
    "own_column",
    "read_block",
    "read_four",
    "rint",
    "section",
    "series",
    "split_exponent",
    "sqrt",
    "swap_in_fours",
    "table_of",
    "threads",
    "tiniest",
    "total",
    "totals",
    "two_to",
    "uniform",
    "upto",
    "where",
    "wide_product",
    "write_block",
    "write_four",
    "write_totals",
]
