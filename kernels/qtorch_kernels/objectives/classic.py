"""Classic test functions. Their data is the shift of each coordinate."""

from ..elementary import sinpi_squared
from ..lanes import Real, cast, column, device_function, lanes, upto
from ..quaternion import load, subtract
from ..records import Objective, Sample

SPHERE, RASTRIGIN = range(2)


@device_function
def rastrigin_term(z: Real) -> Real:
    return z * z + 20.0 * sinpi_squared(z)


@device_function
def _term(function: int, z: Real) -> Real:
    return z * z if function == SPHERE else rastrigin_term(z)


@device_function
def classic(sample: Sample) -> None:
    for tile in lanes(0, sample.size):
        x, value = column(sample.points, tile), cast(0.0, sample.scores.values)
        for block in upto(len(x) >> 2):
            z = subtract(load(x, block), load(sample.data, block))
            if sample.function == SPHERE:
                value = value + z.w * z.w + z.x * z.x + z.y * z.y + z.z * z.z
            else:
                value = (
                    value
                    + rastrigin_term(z.w)
                    + rastrigin_term(z.x)
                    + rastrigin_term(z.y)
                    + rastrigin_term(z.z)
                )
        for d in upto(len(x) & -4, len(x)):
            value += _term(sample.function, x[d] - sample.data[d])
        sample.scores.values[tile] = value


CLASSIC = Objective("classic", classic)
