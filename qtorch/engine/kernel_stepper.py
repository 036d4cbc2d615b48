"""Advances a batch with the kernels, fused or a phase at a time."""

import time
from collections.abc import Iterator

import torch
from torch import Tensor

from qtorch_kernels import drivers
from qtorch_kernels.records import CONCLUDE, FUSED, PROPOSE, SELECT, Objective, Problems

from .. import checks
from ..targets import Program, Target
from .batch import Batch

_LAUNCH_SECONDS = 0.2  # short enough for a progress bar, Ctrl-C and a display's watchdog
_FIRST_LAUNCH_PRODUCTS = 2**28  # multiplications: a guess at that time
_MOST_GROWTH, _MOST_STEPS = 16.0, 2**30


def _program(batch: Batch, objective: Objective | None, problems: Problems) -> Program:
    rows = batch.work_rows(objective is not None and objective.scratch)
    records = batch.job, batch.ledger, problems, batch.settings
    return Program(batch.algorithm.kernel, objective, checks.DTYPES[batch.dtype], batch.tasks, rows, *records)


def _paced(size: int, seconds: float) -> int:
    """The work that takes as long as a launch should, if `size` took so many seconds."""
    return int(size * min(_MOST_GROWTH, _LAUNCH_SECONDS / (seconds + 1e-6)))


class FusedStepper:
    def __init__(self, batch: Batch, target: Target, objective: Objective, problems: Problems) -> None:
        self.batch, self._target = batch, target
        self._program = program = _program(batch, objective, problems)
        self._work = batch.ledger.state.new_empty(
            target.work_slots(program), program.work_rows, batch.job.stride
        )
        self._launch = target.launcher(program, self._work)

    def _first_size(self) -> int:
        """In generations of one task. Nothing is known of what a user's objective costs."""
        job, objective = self.batch.job, self._program.objective
        if objective is None or not objective.cached:
            return 0
        per_point = job.width * (job.width + 16) + self.batch.algorithm.effort(job.width)
        return _FIRST_LAUNCH_PRODUCTS // (job.stride * per_point)

    def _timed(self, steps: int, first: int, count: int) -> float:
        started = time.perf_counter()
        self._launch(FUSED, steps, first, count, 1)
        self._target.finish()
        return time.perf_counter() - started

    def launches(self, one_by_one: bool) -> Iterator[None]:
        """Run to the end, and yield after each launch, or only after each generation.

        Where one generation of all tasks would take too long, a launch takes some of them.
        """
        tasks, size, untried = self.batch.tasks, self._first_size(), True
        while self.batch.left().any():
            steps, first, slowest = 1 if one_by_one else min(max(1, size // tasks), _MOST_STEPS), 0, 0.0
            while first < tasks:
                count = min(tasks, max(size, self._target.wave))
                slowest = max(slowest, seconds := self._timed(steps, first, min(count, tasks - first)))
                first += count
                if untried and first < tasks:  # later a quick launch may only mean that its runs have ended
                    size = _paced(count, seconds)
                if not one_by_one or first >= tasks:
                    yield
            size, untried = _paced(count * steps, slowest), False


class KernelStepper:
    """`propose` leaves the points in `points`, and `accept` takes their scores."""

    def __init__(self, batch: Batch, target: Target) -> None:
        self.batch, job, unread = batch, batch.job, Problems(0, 0, 0, 0)
        program = _program(batch, None, unread)
        self._work = batch.ledger.state.new_zeros(batch.tasks, program.work_rows, job.stride)
        self._parts, self._launcher = target.parts(program), target.launcher(program, self._work)
        self._values, self._violations = (
            self._work[:, drivers.VALUE_ROW],
            self._work[:, drivers.VIOLATION_ROW],
        )
        first = drivers.TRIAL_ROW + job.width * job.snaps + job.offset
        self._points = self._work[:, first : first + job.dim].mT
        if not batch.algorithm.packed:
            self._points = self._points[:, : job.batch]
        self._fill(
            self._points, batch.ledger.best_point[:, None, batch.space.used]
        )  # for runs that have stopped

    def _fill(self, lanes: Tensor, given: Tensor) -> None:
        """Write (runs, n, ...) into (tasks, lanes, ...)."""
        if self.batch.algorithm.packed:
            missing = given[-1:].expand(lanes.shape[:2].numel() - len(given), *given.shape[1:])
            given = torch.cat((given, missing)).view(lanes.shape)
        lanes.copy_(given)

    @property
    def points(self) -> Tensor:
        """(runs, batch, D), not to be written to. A run that has stopped has points of its box."""
        if self.batch.algorithm.packed:
            return self._points.flatten(0, 1)[: self.batch.runs, None]
        return self._points

    def _launch(self, phases: int, parts: int) -> None:
        self._launcher(phases, 1, 0, self.batch.tasks, parts)

    def propose(self) -> None:
        self._launch(PROPOSE, self._parts)

    def accept(self, values: Tensor, violations: Tensor | None) -> None:
        count = None if self.batch.algorithm.packed else values.shape[1]
        self._fill(self._values[:, :count], values)
        if violations is None:
            self._violations.zero_()
        else:
            self._fill(self._violations[:, :count], violations)
        if self._parts == 1:
            self._launch(SELECT | CONCLUDE, 1)
        else:
            self._launch(SELECT, self._parts)
            self._launch(CONCLUDE, 1)
