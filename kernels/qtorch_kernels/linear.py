"""A matrix that all lanes share, times each lane's own vector."""

from .lanes import Point, Rows, cast, device_function, is_single, section, upto
from .quaternion import Quaternion, add, load, scale, store


@device_function
def multiply(columns: Rows, x: Point, product: Point) -> None:
    """`columns[d]` is column d of the matrix, padded like `product` to whole quaternions."""
    zero = cast(0.0, x)
    blocks = len(product) >> 2
    paired = blocks & -2 if is_single(x) else 0  # eight sums in float64 would not fit in AVX2's registers
    for block in upto(0, paired, 2):
        first = second = Quaternion(zero, zero, zero, zero)
        for d in upto(len(x)):
            entries = section(columns[d], 4 * block, 8)
            first = add(first, scale(x[d], load(entries, 0)))
            second = add(second, scale(x[d], load(entries, 1)))
        store(product, block, first)
        store(product, block + 1, second)
    for block in upto(paired, blocks):
        first = Quaternion(zero, zero, zero, zero)
        for d in upto(len(x)):
            first = add(first, scale(x[d], load(columns[d], block)))
        store(product, block, first)
