"""Advances a batch with the kernels, fused or a phase at a time."""

import time
from collections.abc import Iterator
from functools import cached_property

from torch import Tensor

from qtorch_kernels import driver
from qtorch_kernels.records import CONCLUDE, FUSED, PROPOSE, SELECT, Launch, Objective, Problems

from .. import checks
from ..targets import Program, Target
from .batch import Batch

_LAUNCH_SECONDS = 0.2  # short enough for a progress bar and Ctrl-C
_FIRST_LAUNCH_PRODUCTS = 2**28  # coordinates times dimension: a guess at that time for a costly function


def _program(batch: Batch, target: Target, objective: Objective | None, problems: Problems) -> Program:
    words = tuple(target.words(record) for record in (batch.job, batch.ledger, problems, batch.settings))
    return Program(
        batch.algorithm.kernel, objective, checks.DTYPES[batch.dtype], batch.runs, batch.job, words
    )


class FusedStepper:
    def __init__(self, batch: Batch, target: Target, objective: Objective, problems: Problems) -> None:
        self.batch, self._target, self._problems = batch, target, problems  # kept alive for their addresses
        self._program = _program(batch, target, objective, problems)
        self._rows = driver.work_rows(batch.job.width, batch.space.snaps, objective.scratch)
        slots = target.work_slots(self._program, self._rows)
        self._work = batch.ledger.state.new_empty(slots, self._rows, batch.job.stride)

    def advance(self, generations: int) -> None:
        self._target.advance(self._program, Launch(FUSED, generations, 1, self._work, self._rows))
        self._target.finish()

    def launches(self, one_by_one: bool) -> Iterator[None]:
        """Run to the end, and yield after each launch."""
        job = self.batch.job
        steps = max(
            1, _FIRST_LAUNCH_PRODUCTS // (self.batch.runs * job.stride * job.width * (job.width + 16))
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
        self._rows = driver.work_rows(job.width, batch.space.snaps, False)
        self._work = batch.ledger.state.new_zeros(batch.runs, self._rows, job.stride)
        self._parts = target.parts(self._program)
        self._values, self._violations = self._work[:, driver.VALUE_ROW], self._work[:, driver.VIOLATION_ROW]

    @cached_property
    def points(self) -> Tensor:
        """A view (runs, batch, D). A run that has stopped keeps its last points."""
        job = self.batch.job
        return self._work[:, -job.width :, : job.batch][:, self.batch.space.used].mT

    def _launch(self, phases: int, parts: int) -> None:
        self._target.advance(self._program, Launch(phases, 1, parts, self._work, self._rows))

    def propose(self) -> None:
        self._launch(PROPOSE, self._parts)

    def accept(self, values: Tensor, violations: Tensor | None) -> None:
        count = values.shape[1]
        self._values[:, :count] = values
        if violations is None:
            self._violations.zero_()
        else:
            self._violations[:, :count] = violations
        if self._parts == 1:
            self._launch(SELECT | CONCLUDE, 1)
        else:
            self._launch(SELECT, self._parts)
            self._launch(CONCLUDE, 1)
