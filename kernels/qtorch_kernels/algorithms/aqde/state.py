"""What a run of adaptive QDE remembers.

Its population has room for `room` individuals, and behind them for as many beaten parents. The host adds
room as the run goes on. Each step evaluates a *window* of at most `batch` of them, so runs with populations
of different sizes share a launch.
"""

from typing import NamedTuple

from ...lanes import COUNT, REAL, STRIDE_UNIT, Fields, Ints, Layout
from ...records import Shape

FULL_MATRIX_WIDTH = 100  # above it the strategy learns only a scale for each coordinate
HISTORY = 6  # remembered means of F, and of CR
MULTIPLIERS = 128  # with more constraint values than this, the strategy ranks by feasibility alone

# Kinds of episode: the strategy with one window and often a small first step, the strategy with a
# large population, DE, a quasi-Newton search, scans along the axes through the run's best point, DE with a
# shrinking population, annealing of the integers, a descent after a change of them, and hops between basins.
LOCAL, WIDE, DIFFERENTIAL, NEWTON, AXES, SHRINKING, ANNEALING, SWITCH, HOPS = range(KINDS := 9)
# Phases of an episode: the strategy, DE or annealing; finding the scale at x0; quasi-Newton steps on central
# differences; scanning; a descent's line search and differences; and asking for a point again, to test noise.
EVOLVE, PROBE, POLISH, SCAN, LINE, SLOPES, REPEAT, SPENT = range(8)
# The quasi-Newton step on trial: none yet, the model's own, or one whose length a line search chose.
NO_STEP, MODEL_STEP, LINE_STEP = range(3)
FEW_SEEDS = 8  # points, from which a descent sets out
MOST_COUNTED = 20  # episodes of a kind. The count shifts a 32-bit number of windows
_SHORT = ("mean_f", "mean_cr", "spent", "episodes")
# From so many generations for each coordinate on, a population may have so many windows. Later it has any.
GROWTH = ((8, 1), (32, 4))


class AqdeSettings(NamedTuple):
    quaternions: Ints
    kinds: Ints  # a bit for each kind of episode that it runs


def fields_of(shape: Shape) -> Fields:
    """Counts are in steps, and stay exact in float32 for as long as they matter."""
    room = shape.capacity >> 1
    padded = (shape.width + (STRIDE_UNIT - 1)) & -STRIDE_UNIT
    matrix_rows = 1 + (shape.width + -1) * (shape.width <= FULL_MATRIX_WIDTH)  # a layout cannot branch
    matrix = matrix_rows, padded
    # Values are kept for a population, for its elite, and for pairs of points, which need no other room.
    judged = 2 * room + ((2 * matrix_rows + STRIDE_UNIT + 3) & -STRIDE_UNIT)
    population = {"members": (shape.width, shape.capacity), "violations": judged, "values": judged}
    # Of a window's trials: their F and CR, whether a rotor turned them, and whether they succeeded.
    window = dict.fromkeys(("f", "cr", "turned", "succeeded"), shape.stride)
    strategy = {
        "weights": room,  # of the samples
        "mean": padded,  # in units of the box's widths, before it is folded into the box
        "anchor": padded,  # the unit quaternions that the mean's turns start from
        "shift": padded,  # the weighted mean of the best normal vectors
        "step_path": padded,
        "shape_path": padded,
        "normals": (shape.width, room),  # a column for each sample
        "shape": matrix,  # the columns of the matrix that turns a normal vector into a step; or its diagonal
        "change": matrix,
        "sigma": REAL,
        "narrow": REAL,  # the step below which it is time to polish
        "multipliers": MULTIPLIERS,
        "penalties": MULTIPLIERS,
    }
    newton = {  # in the symbols of newton.py and bfgs.py
        "basis": matrix,  # the columns of B
        "gradient": padded,  # g, at the mean
        "last_step": padded,  # in the basis before its update
        "scales": padded,  # D
        "update_step": padded,  # s
        "update_factor": padded,  # u
        "householder": padded,  # v
        "rank": COUNT,  # n, the columns in the basis
        "step_kind": COUNT,  # that is on trial
        "steps": COUNT,
        "step_length": REAL,  # α, the share of the model's step that is tried
        "spacing": REAL,  # h, the distance of a pair from the centre, in columns
        "mean_value": REAL,  # the objective at the mean
        "refusals": REAL,  # a fading count of refused steps
        "patience": REAL,  # how many of them are borne
    }
    descent = {
        "constraints": MULTIPLIERS,  # their values at the best point of the line
        "merit": REAL,  # at the mean
        "slope": REAL,  # of the merit along the line
        "best_length": REAL,  # these three are of the best point of the line
        "best_merit": REAL,
        "line_value": REAL,
        "tries": COUNT,  # along this line
        "last_gain": REAL,  # of the last of them
        "jumps": COUNT,  # tries that met one
    }
    differential = {
        "mean_f": HISTORY,
        "mean_cr": HISTORY,
        "oldest": COUNT,  # in those histories
        "plain_rate": REAL,  # of success, of trials without a rotor
        "rotor_rate": REAL,
    }
    shrinking = {
        "order": room,  # the positions of the elite, from the best
        "size": COUNT,  # of the newest, and of the elite
        "newest": COUNT,  # the position that the next success takes
        "successes": REAL,  # in this sweep
        "success_rate": REAL,  # of the last
        "cr_sum": REAL,
        "cr_squares": REAL,
    }
    annealing = {
        "temperature": REAL,
        "penalty": REAL,  # of a unit of violation
        "mean_violation": REAL,
    }
    episode = {
        "kind": COUNT,
        "phase": COUNT,
        "windows": COUNT,  # the population of this phase, in windows
        "last_window": COUNT,  # the points in the last of them
        "wanted": COUNT,  # and in the next step
        "breadth": COUNT,  # the population of EVOLVE, in points
        "axis": COUNT,  # that is scanned next
        "gained": COUNT,  # whether this sweep has improved on the episode's best
        "cursor": COUNT,  # the next window
        "age": REAL,  # in steps
        "cost": REAL,  # the same, where a short step counts for less
        "plan": REAL,  # the steps that it may take, if it is of a kind that plans
        "stall": REAL,  # sweeps of the population since it last made progress
        "best_violation": REAL,
        "best_value": REAL,
        "spread": REAL,  # the least so far of its values
    }
    finished = {
        "record_violation": REAL,
        "record_value": REAL,
        "record_kind": COUNT,
        "noisy": COUNT,  # whether one point was seen to give different values
        "futile": REAL,  # the share of recent hops that the gradient did not help
        "spent": KINDS,  # the cost, by each kind
        "episodes": KINDS,  # of each kind that have begun
    }
    fields = (
        population
        | window
        | strategy
        | newton
        | descent
        | differential
        | shrinking
        | annealing
        | episode
        | finished
    )
    return in_order(fields)


def in_order(fields: Fields) -> Fields:
    """Single numbers and short tables go last, so that the others start on whole blocks."""
    return dict(sorted(fields.items(), key=lambda field: field[0] in _SHORT or isinstance(field[1], str)))


STATE = Layout(fields_of)
