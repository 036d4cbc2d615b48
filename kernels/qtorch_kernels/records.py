"""What the host hands to a kernel, and what the driver hands to algorithms and objectives.

A point is padded to `width` coordinates, a whole number of quaternions. The padding is pinned at
zero by its bounds, and objectives never see it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .lanes import Ints, Mask, Real, Reals, Rows, device_function, where
from .philox import Stream

PROPOSE, EVALUATE, SELECT, CONCLUDE = 1, 2, 4, 8
FUSED = PROPOSE | EVALUATE | SELECT | CONCLUDE
CONTINUOUS, INTEGER, UNIT_QUATERNION = 0, 1, 2  # a unit quaternion is marked on its first coordinate


class Launch(NamedTuple):
    phases: int
    steps: int  # generations, at most
    first: int  # of the runs, or packs of them, that this launch advances
    parts: int  # tasks per run; more than one only for a single phase
    work: Reals  # rows for each run, or for each worker when all phases are fused
    work_rows: int


class Job(NamedTuple):
    """What the runs of a batch share."""

    seed: int
    runs: int
    dim: int
    offset: int  # of the first real coordinate in a padded point
    width: int
    population: int
    batch: int  # points per generation
    stride: int  # the lanes of a task, padded to whole tiles
    capacity: int  # individuals that a run's state holds, padded likewise
    state_size: int
    low: Reals
    high: Reals
    kinds: Ints  # of each coordinate
    snaps: int  # whether any coordinate is not CONTINUOUS
    has_start: int
    sign: int  # −1 to maximise
    slots: int  # of history per run
    levels: Reals  # falling values whose first hits are recorded
    level_count: int


class Ledger(NamedTuple):
    """One entry, or one row, per run."""

    state: Reals  # the population, then the algorithm's notes
    number: Ints  # of the run's random stream
    budget: Ints
    target: Reals  # NaN for none
    start: Reals  # x0
    generation: Ints  # how many are finished, the first population included
    evaluations: Ints
    improved: Ints  # the generation of the last improvement
    best_value: Reals
    best_violation: Reals
    best_point: Reals
    history: Reals
    hits: Ints  # the evaluation that reached each level


class Problems(NamedTuple):
    """The objective of each run."""

    function: Ints
    start: Ints  # of the run's data
    size: int  # entries of data that a run may read
    data: Reals


class Sample(NamedTuple):
    """Points for an objective to score. Each lane touches its own column only."""

    function: int
    data: Reals
    size: int
    points: Rows
    scratch: Rows  # twice the padded width
    values: Reals


class Run(NamedTuple):
    """One generation of one run."""

    row: int
    stream: Stream
    dim: int
    offset: int
    batch: int
    size: int  # points that the budget allows in this generation
    budget: int
    first: int  # the lanes of this task
    last: int
    low: Reals
    high: Reals
    best: Reals
    members: Rows  # use read_block and write_block
    notes: Reals
    trial: Rows
    value: Reals
    violation: Reals


class Algorithm(NamedTuple):
    """Three device functions of (run, settings), with a barrier after each."""

    name: str
    settings: Any  # a record of tables with one entry per run
    propose: Callable[..., None]  # fills run.trial, and may be repeated
    select: Callable[..., None]  # sees the scores of its own lanes
    conclude: Callable[..., None]  # sees the whole run


class Pack(NamedTuple):
    """One step of up to STRIDE_UNIT runs that make one point at a time. A lane is a run."""

    row: int  # of the first
    first: int  # the lanes in use
    last: int
    seed: int
    population: int
    capacity: int
    state_size: int
    low: Reals
    high: Reals
    numbers: Ints
    evaluations: Ints
    budgets: Ints
    state: Reals  # of one run after the other
    trial: Rows
    spare: Rows  # four for each coordinate, kept from `propose` to `accept`


class Sequential(NamedTuple):
    """An algorithm that makes one point at a time, its first population too."""

    name: str
    settings: Any
    propose: Callable[..., None]  # (pack, settings): fills pack.trial, and may be repeated
    accept: Callable[..., None]  # (pack, settings, k, standing): in one thread, for the pack's run k


class Objective(NamedTuple):
    name: str
    evaluate: Callable[[Sample], None]
    scratch: bool = False  # whether it needs any
    cached: bool = True  # False for users' code, whose edits we cannot see


class Standing(NamedTuple):
    """Feasibility rules: violation decides, then value. NaN and +inf are stored as infinite in both."""

    violation: Real
    value: Real


@device_function
def beats(a: Standing, b: Standing) -> Mask:
    return (a.violation < b.violation) | ((a.violation == b.violation) & (a.value < b.value))


@device_function
def better(a: Standing, b: Standing) -> Standing:
    wins = beats(a, b)
    return Standing(where(wins, a.violation, b.violation), where(wins, a.value, b.value))
