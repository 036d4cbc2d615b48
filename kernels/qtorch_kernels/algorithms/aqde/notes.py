"""What a run of adaptive QDE remembers.

Its population has room for `room` individuals, and behind them for as many beaten parents. Each
generation evaluates a *window* of `batch` of them, so runs with populations of different sizes
still ask for the same number of points.
"""

from typing import NamedTuple

from ...lanes import STRIDE_UNIT, Ints, Reals, Rows, device_function, matrix, section
from ...records import Run
from ..evolution import count_at

FULL_MATRIX_WIDTH = 100  # above it the strategy learns only a scale for each coordinate
HISTORY = 6  # remembered means of F, and of CR

# Kinds of episode: the strategy with one window and often a small first step, the strategy with a
# large population, and DE.
LOCAL, WIDE, DIFFERENTIAL = range(3)
KINDS = 3

# The header. Counts are in generations, and stay exact in float32 for as long as they matter.
(
    KIND,
    WINDOWS,  # the population, in windows
    CURSOR,  # the next window
    AGE,  # of the episode
    STALL,  # sweeps of the population since the episode last made progress
    BEST_VIOLATION,  # of the episode
    BEST_VALUE,
    SPREAD,  # the least so far of the episode's values
    RECORD_VIOLATION,  # of all finished episodes
    RECORD_VALUE,
    RECORD_KIND,
    SIGMA,
    OLDEST,  # in the histories of F and CR
    PLAIN_RATE,  # of success, of trials without a rotor
    ROTOR_RATE,
    SPENT,  # one for each kind
) = range(16)
EPISODES = SPENT + KINDS  # one for each kind
MEAN_F = EPISODES + KINDS
MEAN_CR = MEAN_F + HISTORY
HEADER = 2 * STRIDE_UNIT


class Settings(NamedTuple):
    quaternions: Ints


class Notes(NamedTuple):
    header: Reals
    violations: Reals
    values: Reals
    weights: Reals  # of the strategy's samples; in a window of DE, 1 for a success
    f: Reals  # of the window's trials, negated where a rotor was used
    cr: Reals
    mean: Reals  # in units of the box's widths, before it is folded into the box
    shift: Reals  # the weighted mean of the best normal vectors
    step_path: Reals
    shape_path: Reals
    normals: Rows  # a column for each sample
    shape: Rows  # the columns of the matrix that turns a normal vector into a step; or its diagonal
    change: Rows
    spare: Rows


@device_function
def _sizes(width: int) -> tuple[int, int]:
    return (width + STRIDE_UNIT - 1) & -STRIDE_UNIT, width if width <= FULL_MATRIX_WIDTH else 1


def notes_size(width: int, room: int, stride: int) -> int:
    padded, rows = _sizes(width)
    return HEADER + (3 + width) * room + 2 * stride + (4 + 3 * rows) * padded


@device_function
def room_of(run: Run) -> int:
    return len(run.members[0]) >> 1


@device_function
def notes_of(run: Run) -> Notes:
    flat, width, room, stride = run.notes, len(run.low), room_of(run), len(run.value)
    padded, rows = _sizes(width)
    window = HEADER + 3 * room
    vectors = window + 2 * stride
    matrices = vectors + 4 * padded + width * room
    return Notes(
        section(flat, 0, HEADER),
        section(flat, HEADER, room),
        section(flat, HEADER + room, room),
        section(flat, HEADER + 2 * room, room),
        section(flat, window, stride),
        section(flat, window + stride, stride),
        section(flat, vectors, padded),
        section(flat, vectors + padded, padded),
        section(flat, vectors + 2 * padded, padded),
        section(flat, vectors + 3 * padded, padded),
        matrix(flat, vectors + 4 * padded, width, room),
        matrix(flat, matrices, rows, padded),
        matrix(flat, matrices + rows * padded, rows, padded),
        matrix(flat, matrices + 2 * rows * padded, rows, padded),
    )


@device_function
def whole(run: Run, field: int) -> int:
    """A count from the header."""
    return count_at(run.notes, field)
