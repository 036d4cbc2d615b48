"""The loop for algorithms that make one point at a time. A task is a pack of runs, and a lane a run.

Proposing and evaluating fill the lanes. What follows touches one run's own memory and is mostly a
single comparison, so it is done a run at a time: in a thread each on CUDA, in turn on the CPU.
The whole first population counts as generation 0.
"""

from collections.abc import Callable
from typing import Any

from ..lanes import (
    STRIDE_UNIT,
    Mask,
    Reals,
    Rows,
    afresh,
    all_lanes,
    any_lane,
    barrier,
    device_function,
    lane,
    lanes,
    matrix,
    minimum,
    section,
    threads,
    uniform,
    upto,
    where,
)
from ..progress import history_slot, levels_reached
from ..records import (
    EVALUATE,
    PROPOSE,
    SELECT,
    Job,
    Launch,
    Ledger,
    Pack,
    Problems,
    Sample,
    Sequential,
    Standing,
    beats,
)
from .generations import TRIAL_ROW, VALUE_ROW, VIOLATION_ROW, snap, standing_of


@device_function
def _is_running(ledger: Ledger, row: Any) -> Mask:
    reached = (ledger.best_violation[row] == 0.0) & (ledger.best_value[row] <= ledger.target[row])
    return ~reached & (ledger.evaluations[row] < ledger.budget[row])


@device_function
def _any_running(ledger: Ledger, row: int, count: int) -> bool:
    found = False
    for tile in all_lanes(count):
        found = found or any_lane(_is_running(ledger, row + minimum(lane(tile), count - 1)))
    return found


@device_function
def _plant(pack: Pack, starts: Reals) -> None:
    """Make x0 each run's first point."""
    for tile in lanes(0, pack.last):
        k, width = minimum(lane(tile), pack.last - 1), len(pack.low)
        for d in upto(width):
            pack.trial[d, tile] = where(pack.evaluations[k] == 0, starts[k * width + d], pack.trial[d, tile])


@device_function
def _end_of_stretch(problems: Problems, row: int, start: int, count: int) -> int:
    """Where the runs that share the problem of the pack's run `start` end."""
    function, data, stop = problems.function[row + start], problems.start[row + start], start + 1
    while stop < count and problems.function[row + stop] == function and problems.start[row + stop] == data:
        stop += 1
    return stop


@device_function
def _book(job: Job, ledger: Ledger, row: int, points: Rows, k: int, found: Standing) -> None:
    evaluations = ledger.evaluations[row] + 1
    generation = max(0, evaluations - job.population)
    best = Standing(ledger.best_violation[row], ledger.best_value[row])
    if evaluations == 1 or uniform(beats(found, best)):
        for d in upto(job.width):
            ledger.best_point[row * job.width + d] = points[d, k]
        for level in upto(levels_reached(job, best.value), levels_reached(job, found.value)):
            ledger.hits[row * job.level_count + level] = evaluations
        best, ledger.improved[row] = found, generation
        ledger.best_violation[row], ledger.best_value[row] = best
    ledger.history[row * job.slots + history_slot(generation)] = best.value
    ledger.generation[row], ledger.evaluations[row] = generation + 1, evaluations


def build(algorithm: Sequential, evaluate: Callable[[int, Sample], None]) -> Callable[..., None]:
    propose, accept = algorithm.propose, algorithm.accept

    def advance(
        launch: Launch,
        job: Job,
        ledger: Ledger,
        problems: Problems,
        settings: Any,
        address: int,
        task: int,
        part: int,
        state: Reals,
        work: Reals,
    ) -> None:
        row, width, phases = task * STRIDE_UNIT, job.width, launch.phases
        count = min(STRIDE_UNIT, job.runs - row)
        for _ in upto(launch.steps):
            if not _any_running(ledger, row, count):
                break
            row, width = afresh(row), afresh(width)
            rows, used = matrix(work, 0, launch.work_rows, STRIDE_UNIT), TRIAL_ROW + width * (1 + job.snaps)
            values, violations, points = (
                rows[VALUE_ROW],
                rows[VIOLATION_ROW],
                section(rows, used - width, width),
            )
            pack = Pack(
                row,
                0,
                count,
                job.seed,
                job.population,
                job.capacity,
                job.state_size,
                section(job.low, 0, width),
                section(job.high, 0, width),
                section(ledger.number, row, count),
                section(ledger.evaluations, row, count),
                section(ledger.budget, row, count),
                section(ledger.state, row * job.state_size, count * job.state_size),
                section(rows, TRIAL_ROW, width),
                section(rows, used, 4 * width),
            )
            if phases & PROPOSE:
                propose(pack, settings)
                if job.has_start:
                    _plant(pack, section(ledger.start, row * width, count * width))
                if job.snaps:
                    snap(job, pack, points)
            start = 0
            while phases & EVALUATE and start < count:  # an objective scores one problem at a time
                stop = _end_of_stretch(problems, row, start, count)
                data = section(problems.data, problems.start[row + start], problems.size)
                seen = section(points, job.offset, job.dim)
                scratch = section(rows, used + 4 * width, len(rows) - used - 4 * width)
                evaluate(
                    address, Sample(problems.function[row + start], data, stop, seen, scratch, violations)
                )
                for tile in lanes(0, stop):
                    values[tile] = where(lane(tile) < start, values[tile], violations[tile])
                    violations[tile] = 0.0
                start = stop
            barrier()
            if phases & SELECT:
                for k in threads(count):
                    if uniform(_is_running(ledger, row + k)):
                        found = standing_of(values[k] * job.sign, violations[k], True)
                        accept(pack, settings, k, found)
                        _book(job, ledger, row + k, points, k, found)
            barrier()

    return advance
