"""The generation loop, fused or a phase at a time. A task is one run or part of one, and a lane a point.

An algorithm is three functions of (run, settings), with a barrier after each. `propose` fills
`run.trial`, and may be repeated. `select` sees the scores of its own lanes, and `conclude` the whole run.
"""

from collections.abc import Callable
from typing import Any

from ..lanes import (
    STRIDE_UNIT,
    Layout,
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
from . import Evaluate
from .points import opened, points_in, sample_for, snap

WORK = Layout(evaluation_fields)
open_work = WORK.open


@device_function
def _plant(run: Run, start: Reals) -> None:
    """Make x0 the first individual."""
    for tile in lanes(*run.span):
        for d in upto(len(start)):
            run.trial[d, tile] = where(lane(tile) == 0, start[d], run.trial[d, tile])


@device_function
def _judge(run: Run, sign: int) -> None:
    """Turn raw scores into standings. Lanes that the budget left out rank last."""
    values, violations = run.scores.values, run.scores.violations
    for tile in lanes(*run.span):
        violations[tile], values[tile] = standing_of(
            values[tile] * sign, violations[tile], lane(tile) < run.quota.size
        )


@device_function
def _entry(run: Run, best: Standing) -> Entry:
    size, generation, failed = run.quota.size, run.stream.generation, False
    found = best_of(run.scores, size)
    improved = generation == 0 or any_lane(beats(found, best))
    for tile in all_lanes(size):
        failed |= any_lane(run.scores.failed[tile] != 0.0)
    position = first_as_good(run.scores, size, best_in_tile(found)) if improved else 0
    return Entry(generation, 0, size, improved, position, failed)


def _build(method: Method, evaluate: Evaluate) -> Callable[..., None]:
    (propose, select, conclude), open_state = method.steps, method.state.open

    @device_function
    def open_run(
        job: Job, ledger: Ledger, row: int, now: tuple[int, int], span: Any, memory: Any
    ) -> tuple[Run, Any]:
        row = afresh(row)
        shape, box = opened(job, row)
        state, work = open_state(memory[0], shape), open_work(memory[1], shape)
        stream, quota = (
            Stream(job.seed, ledger.given.number[row], now[0]),
            Quota(job.batch, now[1], ledger.given.budget[row]),
        )
        best = section(ledger.best.point, row * shape.width, shape.width)
        terms = Terms(
            job.has_start, section(ledger.given.tolerance, row, 1), section(ledger.counts.repeats, row, 1)
        )
        return Run(row, stream, box, quota, span, best, state, work.trial, scores_in(work), terms), work

    def advance(arguments: Arguments, settings: Any, address: int, row: int, part: int, memory: Any) -> None:
        """`memory` holds the run's state and its work area."""
        launch, job, ledger, problems = arguments
        phases, share = launch.phases, -(-job.shape.stride // (STRIDE_UNIT * launch.parts)) * STRIDE_UNIT
        span = part * share, min((part + 1) * share, job.batch)
        for _ in upto(launch.steps):
            row = afresh(row)
            if not uniform(is_running(ledger, row)):
                break
            left = ledger.given.budget[row] - ledger.counts.evaluations[row]
            now = ledger.counts.generation[row], min(job.batch, left)
            if phases & PROPOSE:
                propose(open_run(job, ledger, row, now, span, memory)[0], settings)
            run, work = open_run(job, ledger, row, now, span, memory)
            if phases & PROPOSE and now[0] == 0 and job.has_start:
                _plant(run, section(ledger.given.start, row * len(run.best), len(run.best)))
            if phases & PROPOSE and job.shape.snaps:
                snap(run.box, work, *span)
            if phases & EVALUATE:
                clear(run.scores, job.batch)
                if not evaluate(
                    address,
                    sample_for(problems, row, now[1], (job.box.offset, job.box.dim), work, run.scores),
                ):
                    break
            barrier()
            # Across the objective, CUDA then holds these in 32 bits, and nothing that derives from them.
            row = afresh(row)
            now = now[0], afresh(now[1])
            span = afresh(span[0]), afresh(span[1])
            run, work = open_run(job, ledger, row, now, span, memory)
            best = champion(ledger, row)  # a barrier before the leader changes it
            if phases & SELECT:
                _judge(run, job.books.sign)
                select(run, settings)
            barrier()
            if phases & CONCLUDE:
                entry = _entry(run, best)
                if leader():
                    book(job, ledger, row, entry, run.scores, points_in(work))
                barrier()
                conclude(open_run(job, ledger, row, now, span, memory)[0], settings)
                barrier()

    return advance


GENERATIONS = Driver(1, WORK, _build, opens_state=True)
