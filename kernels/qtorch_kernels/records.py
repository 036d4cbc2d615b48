"""What the host hands to a kernel, and what a driver hands to algorithms and objectives.

A point is padded to `width` coordinates, a whole number of quaternions. The padding is pinned at
zero by its bounds, and objectives never see it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .lanes import Ints, Layout, Opened, Reals, Rows, afresh, device_function
from .philox import Stream
from .scores import Scores, Vectors

PROPOSE, EVALUATE, SELECT, CONCLUDE = (1 << bit for bit in range(4))  # the phases of a generation
FUSED = PROPOSE | EVALUATE | SELECT | CONCLUDE
USERS = "user_"  # starts the name of an objective that is made of a user's code
NOTHING, WORK_AREA, BOTH = range(3)  # what a CUDA block has in shared memory; the other is the run's state
WHOLE_BATCH = 2**30  # as the size of a first step
MAX_THREADS = 256  # of a CUDA block
CONTINUOUS, INTEGER, UNIT_QUATERNION = range(3)  # a unit quaternion is marked on its first coordinate
ORDERED, CATEGORY, PERMUTATION, PERMUTED = range(4)  # what an integer is. PERMUTED ones follow the first
OPEN_LOW = 1  # bits for the sides of a box that points may pass
OPEN_HIGH = 2


class Launch(NamedTuple):
    phases: int
    steps: int  # generations, at most
    first: int  # of the runs, or packs of them, that this launch advances
    parts: int  # tasks per run; more than one only for a single phase
    work: Reals  # an area for each run, or for each worker when all phases are fused
    work_size: int


class Shape(NamedTuple):
    """The sizes that layouts go by."""

    width: int
    stride: int  # the lanes of a task, padded to whole tiles
    capacity: int  # individuals that a run's state holds, padded likewise
    population: int
    genes: int = 1  # numbers for each variable
    snaps: int = 0  # whether any coordinate is not CONTINUOUS
    scratch: int = 0  # rows that the objective works in
    constraints: int = 0  # these three are the lengths of an evaluation's vectors
    objectives: int = 0
    gradient: int = 0


class Box(NamedTuple):
    dim: int
    offset: int  # of the first real coordinate in a padded point
    low: Reals
    high: Reals
    kinds: Ints  # of each coordinate
    roles: Ints  # of each integer
    sides: Ints  # which of each coordinate's are open
    odd: int  # whether any kind or side is not 0
    step: int  # from one run's bounds to the next's; 0 if they share them


class Books(NamedTuple):
    """How results are kept."""

    sign: int  # −1 to maximise
    slots: int  # of history per run
    levels: Reals  # falling values whose first hits are recorded
    level_count: int


class Job(NamedTuple):
    """What the runs of a batch share."""

    seed: int
    runs: int
    batch: int  # points per generation
    varies: int  # whether an algorithm that can may ask for fewer at a time
    state_size: int
    has_start: int
    shape: Shape
    box: Box
    books: Books


class Given(NamedTuple):
    number: Ints  # of the run's random stream
    budget: Ints
    target: Reals  # NaN for none
    start: Reals  # x0
    tolerance: Reals  # within which two optima are the same; NaN for a run that never converges


class Counts(NamedTuple):
    generation: Ints  # how many are finished, the first population included
    evaluations: Ints
    improved: Ints  # the generation of the last improvement
    failures: Ints  # evaluations in which a compiled objective raised
    repeats: Ints  # how often it has found its best optimum again
    short_steps: Ints  # those that began no generation


class Champion(NamedTuple):
    value: Reals
    violation: Reals
    point: Reals


class Trace(NamedTuple):
    history: Reals
    hits: Ints  # the evaluation that reached each level
    failed_point: Reals  # the first


class Ledger(NamedTuple):
    """Each table has one entry, or one row, per run."""

    state: Reals  # in the algorithm's layout
    given: Given
    counts: Counts
    best: Champion
    trace: Trace


class Problems(NamedTuple):
    """The objective of each run."""

    function: Ints
    start: Ints  # of the run's data
    size: int  # entries of data that a run may read
    data: Reals


class Arguments(NamedTuple):
    """Of every kernel that advances runs. The algorithm's settings follow."""

    launch: Launch
    job: Job
    ledger: Ledger
    problems: Problems


class Sample(NamedTuple):
    """Points for an objective to score. Each lane touches its own column only."""

    function: int
    data: Reals
    size: int
    points: Rows
    scratch: Rows  # as many as the objective asks for
    scores: Scores  # they come cleared


class Quota(NamedTuple):
    batch: int
    size: int  # points in this step, if the budget or the algorithm allows fewer
    budget: int
    generation: int  # that the step ends in
    varies: int  # whether the algorithm's wish for fewer points is heeded


class Terms(NamedTuple):
    """What only some algorithms read: mostly the run's own entries of the ledger."""

    has_start: int
    tolerance: Reals
    repeats: Ints
    evaluations: Ints  # when it concludes, with this step's
    points: Rows  # this step's, as the objective sees them


class Run(NamedTuple):
    """One step of one run, which for most algorithms is a generation."""

    row: int
    stream: Stream
    box: Box
    quota: Quota
    span: tuple[int, int]  # the lanes of this task
    best: Reals
    state: Opened  # the algorithm's layout; for its members use read_block and write_block
    trial: Rows
    scores: Scores
    terms: Terms


@device_function
def renewed(run: Run) -> Run:
    """So that the addresses of one stage's fields hold no CUDA registers in the next."""
    row, stream, box, quota, span, best, state, trial, scores, terms = run
    batch, size, budget, generation, varies = quota
    quota = Quota(afresh(batch), afresh(size), budget, generation, varies)
    return Run(row, stream, box, quota, span, best, afresh(state), trial, scores, terms)


class Pack(NamedTuple):
    """One step of up to STRIDE_UNIT runs that make one point at a time. A lane is a run."""

    row: int  # of the first
    runs: int
    job: Job
    ledger: Ledger
    box: Box
    states: Reals  # of one run after the other
    trial: Rows
    spare: Rows  # four for each coordinate, kept from `propose` to `accept`


class Driver(NamedTuple):
    """A loop that algorithms run in."""

    runs_per_task: int
    work: Layout  # of a task
    build: Callable[..., Callable[..., None]]  # (method, evaluate): the function that advances one task
    opens_state: bool  # whether it works on the copy of a run's state that it is handed


class Method(NamedTuple):
    """An algorithm's device code."""

    name: str
    driver: Driver
    settings: Any  # a record of tables with one entry per run
    state: Layout  # it starts with `members`, (width, capacity)
    steps: tuple[Callable[..., None], ...]  # as its driver describes them
    points: int = 1  # that a generation evaluates for each individual
    # If not 0, it may ask for fewer points at a time: and this many at first.
    # The state's COUNT `wanted` then says how many its next step has, with 0 for all. A generation still
    # stands for a whole batch of evaluations, in any number of steps. Only GENERATIONS heeds it.
    first_step: int = 0


class Routine(NamedTuple):
    """A kernel other than an algorithm's. A task is STRIDE_UNIT lanes, each with its own memory."""

    name: str
    record: Any  # its one argument
    build: Callable[..., Callable[..., None]]  # (evaluate): a function of (record, launcher's address, task)


class Objective(NamedTuple):
    name: str
    evaluate: Callable[[Any], None]
    scratch: bool = False  # whether it needs two rows for each padded coordinate
    cached: bool = True  # whether its name changes with its code, so that it can be kept on disk
    foreign: bool = False  # whether it is a user's, whose cost is unknown
    vectors: Vectors = Vectors()  # that it gives beside the value
    record: Any = Sample  # what it is called with
    held: Any = None  # the owner of memory that its code reads by address
    temporaries: int = 0  # rows of scratch that it needs whatever the width
    effort: int = 0  # the operations for each point, where they are known

    def scratch_rows(self, width: int) -> int:
        return 2 * width * self.scratch + self.temporaries

    @property
    def users(self) -> bool:
        return self.name.startswith(USERS)
