"""The generation loop, fused or a phase at a time. A task is one run or part of one, and a lane a point."""

import math
from collections.abc import Callable
from typing import Any

from ..lanes import (
    STRIDE_UNIT,
    Mask,
    Real,
    Reals,
    Rows,
    afresh,
    barrier,
    column,
    device_function,
    lane,
    lanes,
    matrix,
    maximum,
    minimum,
    rint,
    section,
    sqrt,
    uniform,
    upto,
    where,
)
from ..philox import Stream
from ..progress import record
from ..quaternion import Quaternion, choose, dot, load, scale, store
from ..records import (
    CONCLUDE,
    EVALUATE,
    INTEGER,
    PROPOSE,
    SELECT,
    UNIT_QUATERNION,
    Algorithm,
    Job,
    Launch,
    Ledger,
    Pack,
    Problems,
    Run,
    Sample,
    Standing,
)

VALUE_ROW, VIOLATION_ROW, TRIAL_ROW = 0, 1, 2  # then snapped points, a pack's spare rows, and scratch


def work_rows(width: int, snaps: bool, packed: bool, scratch: bool) -> int:
    return TRIAL_ROW + width * (1 + snaps + 4 * packed + 2 * scratch)


@device_function
def _plant(run: Run, start: Reals) -> None:
    """Make x0 the first individual."""
    for tile in lanes(run.first, run.last):
        for d in upto(len(start)):
            run.trial[d, tile] = where(lane(tile) == 0, start[d], run.trial[d, tile])


@device_function
def snap(job: Job, run: Run | Pack, points: Rows) -> None:
    """The points that the objective sees: integers rounded, and unit quaternions normalised."""
    for tile in lanes(run.first, run.last):
        trial, point = column(run.trial, tile), column(points, tile)
        for d in upto(job.width):
            point[d] = trial[d]
        for d in upto(job.width):
            if job.kinds[d] == INTEGER:  # its box reaches half a unit past each end
                point[d] = minimum(maximum(rint(trial[d]), run.low[d] + 0.5), run.high[d] - 0.5) + 0.0
            elif job.kinds[d] == UNIT_QUATERNION:
                q = load(section(trial, d, 4), 0)
                norm = sqrt(dot(q, q))
                zero = norm - norm
                q = choose(norm > 1e-15, scale(1.0 / norm, q), Quaternion(zero + 1.0, zero, zero, zero))
                store(section(point, d, 4), 0, q)


@device_function
def standing_of(value: Real, violation: Real, counts: Mask | bool) -> Standing:
    valid = (value < math.inf) & (violation < math.inf) & counts
    return Standing(where(valid, violation, math.inf), where(valid, value, math.inf))


@device_function
def _judge(run: Run, sign: int, fused: bool) -> None:
    """Turn raw scores into standings. Lanes that the budget left out rank last."""
    for tile in lanes(run.first, run.last):
        violation = where(fused, 0.0, run.violation[tile])
        standing = standing_of(run.value[tile] * sign, violation, lane(tile) < run.size)
        run.violation[tile], run.value[tile] = standing


@device_function
def _open(
    job: Job,
    ledger: Ledger,
    row: int,
    generation: int,
    size: int,
    span: tuple[int, int],
    state: Reals,
    work: Reals,
) -> Run:
    """Each phase opens the run afresh, so that no address holds a CUDA register from one to the next."""
    row, width, stride = afresh(row), afresh(job.width), afresh(job.stride)
    capacity = afresh(job.capacity)
    return Run(
        row,
        Stream(job.seed, ledger.number[row], generation),
        job.dim,
        job.offset,
        job.batch,
        size,
        ledger.budget[row],
        span[0],
        span[1],
        section(job.low, 0, width),
        section(job.high, 0, width),
        section(ledger.best_point, row * width, width),
        matrix(state, 0, width, capacity),
        section(state, width * capacity, job.state_size - width * capacity),
        matrix(work, TRIAL_ROW * stride, width, stride),
        section(work, VALUE_ROW * stride, stride),
        section(work, VIOLATION_ROW * stride, stride),
    )


@device_function
def _points(job: Job, run: Run, work: Reals) -> Rows:
    width, stride = len(run.low), len(run.value)
    return matrix(work, (TRIAL_ROW + width * job.snaps) * stride, width, stride)


def build(algorithm: Algorithm, evaluate: Callable[[int, Sample], None]) -> Callable[..., None]:
    propose, select, conclude = algorithm.propose, algorithm.select, algorithm.conclude

    def advance(
        launch: Launch,
        job: Job,
        ledger: Ledger,
        problems: Problems,
        settings: Any,
        address: int,
        row: int,
        part: int,
        state: Reals,
        work: Reals,
    ) -> None:
        phases, span = launch.phases, -(-job.stride // (STRIDE_UNIT * launch.parts)) * STRIDE_UNIT
        mine = part * span, min((part + 1) * span, job.batch)
        best = Standing(ledger.best_violation[row], ledger.best_value[row])
        if phases & EVALUATE:  # an objective leaves out the lanes past the budget
            for tile in lanes(0, job.batch):
                scores = matrix(work, 0, TRIAL_ROW, job.stride)
                scores[VALUE_ROW, tile], scores[VIOLATION_ROW, tile] = 0.0, 0.0
            barrier()
        for _ in upto(launch.steps):
            row = afresh(row)
            generation, size = (
                ledger.generation[row],
                min(job.batch, ledger.budget[row] - ledger.evaluations[row]),
            )
            if size <= 0 or uniform((best.violation == 0.0) & (best.value <= ledger.target[row])):
                break
            if phases & PROPOSE:
                propose(_open(job, ledger, row, generation, size, mine, state, work), settings)
            run = _open(job, ledger, row, generation, size, mine, state, work)
            width, stride, points = len(run.low), len(run.value), _points(job, run, work)
            if phases & PROPOSE and generation == 0 and job.has_start:
                _plant(run, section(ledger.start, row * width, width))
            if phases & PROPOSE and job.snaps:
                snap(job, run, points)
            if phases & EVALUATE:
                data = section(problems.data, problems.start[row], problems.size)
                used = TRIAL_ROW + width * (1 + job.snaps)
                scratch = matrix(work, used * stride, launch.work_rows - used, stride)
                seen = section(points, job.offset, job.dim)
                evaluate(address, Sample(problems.function[row], data, size, seen, scratch, run.value))
            barrier()
            run = _open(job, ledger, row, generation, size, mine, state, work)
            if phases & SELECT:
                _judge(run, job.sign, (phases & EVALUATE) != 0)
                select(run, settings)
            barrier()
            if phases & CONCLUDE:
                best = record(job, ledger, run, _points(job, run, work), best)
                barrier()
                conclude(_open(job, ledger, row, generation, size, mine, state, work), settings)
                barrier()

    return advance
