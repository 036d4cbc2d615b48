"""A matrix that all lanes share, times each lane's own vector."""

from .lanes import Point, Rows, cast, device_function, upto
from .quaternion import Quaternion, add, load, scale, store


@device_function
def multiply(columns: Rows, x: Point, product: Point) -> None:
    """`columns[d]` is column d of the matrix, padded like `product` to whole quaternions."""
    zero, dim = cast(0.0, x), len(x)
    for block in upto(len(product) >> 2):
        # Even and odd columns are summed apart, so that eight multiplications are in flight.
        even = odd = Quaternion(zero, zero, zero, zero)
        for d in upto(0, dim - 1, 2):
            even = add(even, scale(x[d], load(columns[d], block)))
            odd = add(odd, scale(x[d + 1], load(columns[d + 1], block)))
        if dim & 1:
            even = add(even, scale(x[dim - 1], load(columns[dim - 1], block)))
        store(product, block, add(even, odd))
