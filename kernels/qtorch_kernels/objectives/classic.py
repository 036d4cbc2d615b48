"""Classic test functions. Their data is the shift of each coordinate."""

from ..elementary import sinpi_squared
from ..lanes import cast, column, device_function, lanes, upto
from ..quaternion import load, subtract
from ..records import Objective, Sample

SPHERE, RASTRIGIN = range(2)


@device_function
def classic(sample: Sample) -> None:
    for tile in lanes(0, sample.size):
        x = column(sample.points, tile)
        squares = ripples = cast(0.0, x)
        for block in upto(len(x) >> 2):
            w, i, j, k = subtract(load(x, block), load(sample.data, block))
            squares = squares + w * w + i * i + j * j + k * k
            if sample.function == RASTRIGIN:
                ripples = ripples + sinpi_squared(w) + sinpi_squared(i) + sinpi_squared(j) + sinpi_squared(k)
        for d in upto(len(x) & -4, len(x)):
            z = x[d] - sample.data[d]
            squares += z * z
            if sample.function == RASTRIGIN:
                ripples += sinpi_squared(z)
        sample.scores.values[tile] = squares + 20.0 * ripples


CLASSIC = Objective("classic", classic)
