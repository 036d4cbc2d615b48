"""The generation loop, fused or a phase at a time. A task is one run or part of one, and a lane a point.

An algorithm is three functions of (run, settings), with a barrier after each. `propose` fills
`run.trial`, and may be repeated. `select` sees the scores of its own lanes, and `conclude` the whole run.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..lanes import (
    STRIDE_UNIT,
    Layout,
    Opened,
    Reals,
    afresh,
    all_lanes,
    any_lane,
    barrier,
    device_function,
    lane,
    lanes,
    leader,
    section,
    uniform,
    upto,
    where,
)
from ..philox import Stream
from ..progress import Entry, book, champion, is_running
from ..records import (
    CONCLUDE,
    EVALUATE,
    FUSED,
    PROPOSE,
    SELECT,
    Arguments,
    Driver,
    Job,
    Ledger,
    Method,
    Quota,
    Run,
    Terms,
)
from ..scores import (
    Standing,
    beats,
    best_in_tile,
    best_of,
    clear,
    evaluation_fields,
    first_as_good,
    scores_in,
    standing_of,
)
from . import Evaluate, Memory
from .points import opened, points_in, sample_for, snap

WORK = Layout(evaluation_fields)
open_work = WORK.open


class _Place(NamedTuple):
    """Where a task is. All else that a phase needs is worked out from this again."""

    row: int
    step: int
    generation: int  # that it ends in
    size: int  # of the step
    first_lane: int
    end_lane: int


@device_function
def _plant(run: Run, start: Reals) -> None:
    """Make x0 the first individual."""
    for tile in lanes(*run.span):
        for d in upto(len(start)):
            run.trial[d, tile] = where(lane(tile) == 0, start[d], run.trial[d, tile])


@device_function
def _judge(run: Run, sign: int) -> None:
    """Turn raw scores into standings. Lanes past the generation's size rank last."""
    values = run.scores.values
    violations = run.scores.violations
    for tile in lanes(*run.span):
        violations[tile], values[tile] = standing_of(
            values[tile] * sign, violations[tile], lane(tile) < run.quota.size
        )
        for d in upto(len(run.scores.gradient) if sign < 0 else 0):
            run.scores.gradient[d, tile] = -run.scores.gradient[d, tile]


@device_function
def _entry(run: Run, best: Standing) -> Entry:
    size = run.quota.size
    failed = False
    found = best_of(run.scores, size)
    improved = run.stream.generation == 0 or any_lane(beats(found, best))
    for tile in all_lanes(size):
        failed |= any_lane(run.scores.failed[tile] != 0.0)
    position = first_as_good(run.scores, size, best_in_tile(found)) if improved else 0
    return Entry(run.quota.generation, 0, size, improved, position, failed)


def _sizing(method: Method) -> Callable[[Job, int, int, Memory], int]:
    """A device function that gives the points which the algorithm wants in a run's next step."""
    open_state = method.state.open
    first_step = method.first_step

    def whole_batch(job: Job, row: int, step: int, memory: Memory) -> int:
        return job.batch

    def as_wanted(job: Job, row: int, step: int, memory: Memory) -> int:
        wanted = open_state(memory[0], opened(job, row)[0]).wanted if step else first_step
        return min(wanted, job.batch) if wanted > 0 and job.varies else job.batch

    return device_function(as_wanted if first_step else whole_batch)


def _build(method: Method, evaluate: Evaluate) -> Callable[..., None]:
    propose, select, conclude = method.steps
    open_state = method.state.open
    points_wanted = _sizing(method)
    may_vary = method.first_step > 0

    @device_function
    def open_run(job: Job, ledger: Ledger, place: _Place, memory: Memory) -> tuple[Run, Opened]:
        row = afresh(place.row)
        shape, box = opened(job, row)
        state = open_state(memory[0], shape)
        work = open_work(memory[1], shape)
        stream = Stream(job.seed, ledger.given.number[row], place.step)
        quota = Quota(afresh(job.batch), place.size, ledger.given.budget[row], place.generation, job.varies)
        best = section(ledger.best.point, row * shape.width, shape.width)
        tolerance = section(ledger.given.tolerance, row, 1)
        repeats = section(ledger.counts.repeats, row, 1)
        evaluations = section(ledger.counts.evaluations, row, 1)
        terms = Terms(job.has_start, tolerance, repeats, evaluations, points_in(work))
        span = place.first_lane, place.end_lane
        return Run(row, stream, box, quota, span, best, state, work.trial, scores_in(work), terms), work

    def advance(
        arguments: Arguments, settings: tuple[Reals, ...], address: int, row: int, part: int, memory: Memory
    ) -> None:
        launch, job, ledger, problems = arguments
        tiles_per_part = -(-job.shape.stride // (STRIDE_UNIT * launch.parts))
        first_lane = part * (tiles_per_part * STRIDE_UNIT)
        end_lane = min((part + 1) * (tiles_per_part * STRIDE_UNIT), job.batch)
        generations = launch.steps  # that it may yet begin
        while True:
            row = afresh(row)
            if not uniform(is_running(ledger, row)):
                break
            phases = afresh(launch.phases)
            counts = ledger.counts
            begun = counts.generation[row]
            step = begun + counts.short_steps[row] if may_vary else begun
            size = min(
                points_wanted(job, row, step, memory), ledger.given.budget[row] - counts.evaluations[row]
            )
            is_short = may_vary and job.varies != 0 and counts.evaluations[row] + size <= begun * job.batch
            if not (is_short or generations):
                break
            generations = afresh(generations if is_short else generations - 1)
            generation = begun - 1 if is_short else begun
            if may_vary and phases == FUSED:  # elsewhere all lanes are handed out, so all need points
                end_lane = size
            place = _Place(row, step, generation, size, first_lane, end_lane)

            if phases & PROPOSE:
                propose(open_run(job, ledger, place, memory)[0], settings)
            run, work = open_run(job, ledger, place, memory)
            if phases & PROPOSE and step == 0 and job.has_start:
                _plant(run, section(ledger.given.start, row * len(run.best), len(run.best)))
            if phases & PROPOSE and job.shape.snaps:
                snap(run.box, work, first_lane, end_lane)

            if phases & EVALUATE:
                clear(run.scores, job.batch)
                sample = sample_for(problems, row, size, (job.box.offset, job.box.dim), work, run.scores)
                if not evaluate(address, sample):
                    break
            barrier()

            # Across the objective, CUDA then holds these in 32 bits, and nothing that derives from them.
            row = afresh(row)
            phases = afresh(launch.phases)
            size = afresh(size)
            first_lane = afresh(first_lane)
            end_lane = afresh(end_lane)
            place = _Place(row, step, generation, size, first_lane, end_lane)
            run, work = open_run(job, ledger, place, memory)
            best = champion(ledger, row)  # a barrier before the leader changes it
            if phases & SELECT:
                _judge(run, job.books.sign)
                select(run, settings)
            barrier()

            if phases & CONCLUDE:
                entry = _entry(run, best)
                if leader():
                    if is_short:
                        ledger.counts.short_steps[row] += 1
                    book(job, ledger, row, entry, run.scores, points_in(work))
                barrier()
                conclude(open_run(job, ledger, place, memory)[0], settings)
                barrier()
            if phases != FUSED:
                break

    return advance


GENERATIONS = Driver(1, WORK, _build, opens_state=True)
