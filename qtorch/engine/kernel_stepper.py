"""Advances a batch with the kernels, fused or a phase at a time."""

import time
from collections.abc import Iterator

import torch
from torch import Tensor

from qtorch_kernels import drivers
from qtorch_kernels.records import CONCLUDE, FUSED, PROPOSE, SELECT, Launch, Objective, Problems

from .. import checks
from ..targets import Program, Target
from .batch import Batch

_LAUNCH_SECONDS = 0.2  # short enough for a progress bar and Ctrl-C
_FIRST_LAUNCH_PRODUCTS = 2**28  # coordinates times dimension: a guess at that time for a costly function


def _program(batch: Batch, target: Target, objective: Objective | None, problems: Problems) -> Program:
    words = tuple(target.words(record) for record in (batch.job, batch.ledger, problems, batch.settings))
    return Program(
        batch.algorithm.kernel, objective, checks.DTYPES[batch.dtype], batch.tasks, batch.job, words
    )


class FusedStepper:
    def __init__(self, batch: Batch, target: Target, objective: Objective, problems: Problems) -> None:
        self.batch, self._target, self._problems = batch, target, problems  # kept alive for their addresses
        self._program = _program(batch, target, objective, problems)
        self._rows = batch.work_rows(objective.scratch)
        slots = target.work_slots(self._program, self._rows)
        self._work = batch.ledger.state.new_empty(slots, self._rows, batch.job.stride)

    def advance(self, generations: int) -> None:
        self._target.advance(self._program, Launch(FUSED, generations, 1, self._work, self._rows))
        self._target.finish()

    def launches(self, one_by_one: bool) -> Iterator[None]:
        """Run to the end, and yield after each launch."""
        job = self.batch.job
        steps = max(
            1, _FIRST_LAUNCH_PRODUCTS // (self.batch.tasks * job.stride * job.width * (job.width + 16))
        )
        while self.batch.left().any():
            started = time.perf_counter()
            self.advance(1 if one_by_one else steps)
            steps = max(
                1,
                int(min(steps, 2**26) * min(16.0, _LAUNCH_SECONDS / (time.perf_counter() - started + 1e-6))),
            )
            yield


class KernelStepper:
    """`propose` leaves the points in `points`, and `accept` takes their scores."""

    def __init__(self, batch: Batch, target: Target) -> None:
        self.batch, self._target, job = batch, target, batch.job
        self._program = _program(
            batch, target, None, Problems(job.kinds, job.kinds, 0, job.low)
        )  # never read
        self._rows = batch.work_rows(False)
        self._work = batch.ledger.state.new_zeros(batch.tasks, self._rows, job.stride)
        self._parts = target.parts(self._program)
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
        self._target.advance(self._program, Launch(phases, 1, parts, self._work, self._rows))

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
