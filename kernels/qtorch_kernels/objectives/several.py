"""ZDT (Zitzler, Deb and Thiele, 2000) and DTLZ (Deb, Thiele, Laumanns and Zitzler, 2005). They have no data.

In both, the first M − 1 coordinates say where on the front a point is, and g of the rest how far from it.
"""

from ..elementary import cospi, exp, power, sinpi, sinpi_squared
from ..lanes import Point, Real, cast, column, device_function, lanes, maximum, sqrt, upto
from ..records import Objective, Sample
from ..scores import Vectors

DTLZ = 10  # is added to the number of a DTLZ function, for its code. That of a ZDT function is its number
_DTLZ4_BIAS = 100.0  # the power of its angles, which crowds points at the front's edges


@device_function
def _zdt(number: int, x: Point, f: Point) -> None:
    rest = cast(0.0, x)
    for d in upto(1, len(x)):
        rest += x[d] * x[d] + 20.0 * sinpi_squared(2.0 * x[d]) if number == 4 else x[d]
    f1 = x[0]
    g = 1.0 + rest if number == 4 else 1.0 + 9.0 * rest / (len(x) - 1)
    if number == 6:
        wave = sinpi_squared(6.0 * x[0])
        f1 = 1.0 - exp(-4.0 * x[0]) * wave * wave * wave
        g = 1.0 + 9.0 * sqrt(sqrt(rest / (len(x) - 1)))
    is_concave = number == 2 or number == 6
    f2 = g - f1 * f1 / g if is_concave else g - sqrt(f1 * g)
    f[0] = f1
    f[1] = f2 - f1 * sinpi(10.0 * f1) if number == 3 else f2


@device_function
def _distance(number: int, x: Point, first: int) -> Real:
    """DTLZ's g, of the coordinates from `first` on."""
    g = cast(0.0, x)
    for d in upto(first, len(x)):
        z = x[d] - 0.5
        if number == 1 or number == 3:
            g += 100.0 * (z * z + 2.0 * sinpi_squared(10.0 * z))
        elif number == 6:
            g += power(x[d], cast(0.1, x))
        elif number == 7:
            g += 9.0 * x[d] / (len(x) - first)
        else:
            g += z * z
    return g


@device_function
def _dtlz(number: int, x: Point, f: Point) -> None:
    """1 to 6: the front is a plane, or a sphere in polar coordinates."""
    last = len(f) - 1
    g = _distance(number, x, last)
    radius = 0.5 * (1.0 + g) if number == 1 else 1.0 + g
    for j in upto(last):
        t = x[j]
        if number == 4:
            t = power(t, cast(_DTLZ4_BIAS, x))
        if number >= 5 and j > 0:
            t = (0.5 + g * t) / (1.0 + g)
        f[last - j] = radius * (1.0 - t if number == 1 else sinpi(0.5 * t))
        radius *= t if number == 1 else maximum(cospi(0.5 * t), 0.0)
    f[0] = radius


@device_function
def _dtlz7(x: Point, f: Point) -> None:
    last = len(f) - 1
    height = len(f) * (2.0 + _distance(7, x, last))
    for j in upto(last):
        f[j] = x[j]
        height -= x[j] * (1.0 + sinpi(3.0 * x[j]))
    f[last] = height


@device_function
def zdt_and_dtlz(sample: Sample) -> None:
    for tile in lanes(0, sample.size):
        x = column(sample.points, tile)
        f = column(sample.scores.objectives, tile)
        if sample.function < DTLZ:
            _zdt(sample.function, x, f)
        elif sample.function < DTLZ + 7:
            _dtlz(sample.function - DTLZ, x, f)
        else:
            _dtlz7(x, f)
        total = cast(0.0, x)
        for j in upto(len(f)):
            total += f[j]
        sample.scores.values[tile] = total


def with_objectives(count: int) -> Objective:
    """The code is the same for any count."""
    return Objective("zdt-dtlz", zdt_and_dtlz, vectors=Vectors(objectives=count))
