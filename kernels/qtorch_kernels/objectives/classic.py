"""Classic test functions. Their data is the shift of each coordinate."""

from ..elementary import sinpi_squared
from ..lanes import Real, cast, column, device_function, lanes, upto
from ..records import Objective, Sample

SPHERE, RASTRIGIN = range(2)


@device_function
def rastrigin_term(z: Real) -> Real:
    return z * z + 20.0 * sinpi_squared(z)


@device_function
def classic(sample: Sample) -> None:
    for tile in lanes(0, sample.size):
        x, value = column(sample.points, tile), cast(0.0, sample.scores.values)
        if sample.function == SPHERE:
            for d in upto(len(x)):
                z = x[d] - sample.data[d]
                value += z * z
        else:
            for d in upto(len(x)):
                value += rastrigin_term(x[d] - sample.data[d])
        sample.scores.values[tile] = value


CLASSIC = Objective("classic", classic)
