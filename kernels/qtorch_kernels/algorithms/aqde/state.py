"""What a run of adaptive QDE remembers.

Its population has room for `room` individuals, and behind them for as many beaten parents. Each
generation evaluates a *window* of `batch` of them, so runs with populations of different sizes
still ask for the same number of points.
"""

from typing import NamedTuple

from ...lanes import COUNT, REAL, STRIDE_UNIT, Fields, Ints, Layout
from ...records import Shape

FULL_MATRIX_WIDTH = 100  # above it the strategy learns only a scale for each coordinate
HISTORY = 6  # remembered means of F, and of CR

# Kinds of episode: the strategy with one window and often a small first step, the strategy with a
# large population, and DE.
LOCAL, WIDE, DIFFERENTIAL = range(3)
KINDS = 3


class AqdeSettings(NamedTuple):
    quaternions: Ints


def _fields(shape: Shape) -> Fields:
    """Counts are in generations, and stay exact in float32 for as long as they matter."""
    room, padded = shape.capacity >> 1, (shape.width + (STRIDE_UNIT - 1)) & -STRIDE_UNIT
    matrix = 1 + (shape.width + -1) * (shape.width <= FULL_MATRIX_WIDTH), padded
    population = {"members": (shape.width, shape.capacity), "violations": room, "values": room}
    # Of a window's trials: their F and CR, whether a rotor turned them, and whether they succeeded.
    window = dict.fromkeys(("f", "cr", "turned", "succeeded"), shape.stride)
    strategy = {
        "weights": room,  # of the samples
        "mean": padded,  # in units of the box's widths, before it is folded into the box
        "shift": padded,  # the weighted mean of the best normal vectors
        "step_path": padded,
        "shape_path": padded,
        "normals": (shape.width, room),  # a column for each sample
        "shape": matrix,  # the columns of the matrix that turns a normal vector into a step; or its diagonal
        "change": matrix,
        "spare": matrix,
        "sigma": REAL,
    }
    differential = {
        "mean_f": HISTORY,
        "mean_cr": HISTORY,
        "oldest": COUNT,  # in those histories
        "plain_rate": REAL,  # of success, of trials without a rotor
        "rotor_rate": REAL,
    }
    episode = {
        "kind": COUNT,
        "windows": COUNT,  # the population, in windows
        "cursor": COUNT,  # the next window
        "age": REAL,
        "stall": REAL,  # sweeps of the population since it last made progress
        "best_violation": REAL,
        "best_value": REAL,
        "spread": REAL,  # the least so far of its values
    }
    finished = {
        "record_violation": REAL,
        "record_value": REAL,
        "record_kind": COUNT,
        "spent": KINDS,
        "episodes": KINDS,
    }
    return population | window | strategy | differential | episode | finished


STATE = Layout(_fields)
