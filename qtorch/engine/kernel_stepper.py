"""Advances a batch with the kernels, fused or a phase at a time."""

import math
import time
from collections.abc import Iterator

import torch
from torch import Tensor

from qtorch_kernels.records import CONCLUDE, FUSED, PROPOSE, SELECT, Objective, Problems
from qtorch_kernels.scores import Vectors

from .. import memory
from ..targets import Target, paced
from .batch import Batch, Evaluation

# A first launch is sized by a count of multiplications, since nothing has been timed yet.
_CPU_PRODUCTS = 2**28  # about what a CPU does in the time of a launch
_BLOCK_PRODUCTS = 2**22  # what one block of a GPU does in far less than that
_BLOCK_GENERATIONS = 128  # however small they are, each is some thousands of instructions in a row
_PRODUCTS_IN_OPERATION = 8  # of a traced function, of which some are sines or exponentials
_MOST_STEPS = 2**30  # the kernels count them in 32 bits


def _first_size(batch: Batch, target: Target, objective: Objective, tasks: int) -> int:
    """In generations of one task. With 0 the launch is as small as can be."""
    if objective.foreign:  # nothing is known of what it costs
        return 0
    shape = batch.job.shape
    evaluation = max(shape.width * (shape.width + 16), _PRODUCTS_IN_OPERATION * objective.effort)
    products = shape.stride * (evaluation + batch.algorithm._effort(shape.width))
    if target.has_watchdog:
        return min(tasks, target.wave) * min(_BLOCK_GENERATIONS, _BLOCK_PRODUCTS // products)
    return _CPU_PRODUCTS // products


class FusedStepper:
    def __init__(self, batch: Batch, target: Target, objective: Objective, problems: Problems) -> None:
        self.batch = batch
        self._target = target
        self._objective = objective
        self._problems = problems
        program = batch.program(objective, problems)
        self._first_size = _first_size(batch, target, objective, program.tasks)
        self._program = program = program._replace(costly=not self._first_size)
        slots = target.work_slots(program)
        what = f"the objective's intermediate values for {batch.runs:,} runs"
        memory.require(slots * program.work_size * batch.dtype.itemsize, batch.device, what, "ask for fewer")
        self._work = batch.ledger.state.new_empty(slots, program.work_size)
        self._launch = target.launcher(program, self._work)

    def _room(self) -> int:
        """The generations that a launch may take before the state must grow again."""
        batch = self.batch
        if batch.full_at == math.inf:
            return _MOST_STEPS
        generation = batch.generation
        if batch.make_room(generation):
            self._program = batch.program(self._objective, self._problems)._replace(
                costly=self._program.costly
            )
            self._work = self._work.new_empty(self._target.work_slots(self._program), self._program.work_size)
            self._launch = self._target.launcher(self._program, self._work)
        return int(min(batch.full_at - generation, _MOST_STEPS))

    def _timed(self, steps: int, first: int, count: int) -> float:
        started = time.perf_counter()
        self._launch(FUSED, steps, first, count, 1)
        self._target.finish()
        return time.perf_counter() - started

    def launches(self, one_by_one: bool) -> Iterator[None]:
        """Run to the end, and yield after each launch, or only after each generation.

        Where one generation of all tasks would take too long, a launch takes some of them.
        """
        tasks = self._program.tasks
        size = self._first_size
        untried = True
        while self.batch.left().any():
            steps = min(1 if one_by_one else max(1, size // tasks), self._room())
            first = 0
            slowest = 0.0
            while first < tasks:
                count = min(tasks, max(size, self._target.wave))
                seconds = self._timed(steps, first, min(count, tasks - first))
                slowest = max(slowest, seconds)
                first += count
                if untried and first < tasks:  # later a quick launch may only mean that its runs have ended
                    size = paced(count, seconds)
                if not one_by_one or first >= tasks:
                    yield
            size = paced(count * steps, slowest)
            untried = False


class KernelStepper:
    """`propose` leaves the points in `points`, and `accept` takes their scores."""

    def __init__(self, batch: Batch, target: Target) -> None:
        self.batch = batch
        self._target = target
        self._open(Vectors())
        best_points = batch.ledger.best.point[:, None, batch.space.used]
        self._fill(self._points, best_points)  # for runs that have stopped

    def _open(self, vectors: Vectors) -> None:
        batch = self.batch
        program = batch.program(None, vectors=vectors)
        self._vectors = vectors
        self.work = batch.ledger.state.new_zeros(program.tasks, program.work_size)
        self._parts = self._target.parts(program)
        self._launch = self._target.launcher(program, self.work)
        fields = batch.method.driver.work.views(self.work, program.job.shape)
        driver = batch.method.driver
        self._tasks = program.tasks
        self._packed = driver.runs_per_task > 1

        def by_run(field: Tensor) -> Tensor:
            """(tasks, runs in each, batch, ...), without the second axis if each task is one run."""
            lanes = field.movedim(-1, 1).unflatten(1, (driver.runs_per_task, -1))[:, :, : batch.job.batch]
            return lanes if self._packed else lanes[:, 0]

        self._scores = [by_run(fields[name]) for name in Evaluation._fields]
        self.trial = by_run(fields["trial"][:, batch.space.used])
        self._points = by_run(fields["snapped" if batch.space.snaps else "trial"][:, batch.space.used])

    def _fill(self, lanes: Tensor, given: Tensor) -> None:
        """Write (runs, n, ...) into the first n points of each run."""
        axis = 1 + self._packed
        count = given.shape[1]
        if self._packed:
            if missing := lanes.shape[0] * lanes.shape[1] - len(given):
                given = torch.cat((given, given[-1:].expand(missing, *given.shape[1:])))
            given = given.unflatten(0, lanes.shape[:2])
        (lanes if count in (1, self.batch.job.batch) else lanes.narrow(axis, 0, count)).copy_(given)

    @property
    def points(self) -> Tensor:
        """(runs, batch, D), not to be written to. A run that has stopped has points of its box."""
        return self._points.flatten(0, 1)[: self.batch.runs] if self._packed else self._points

    def propose(self) -> None:
        self._launch(PROPOSE, 1, 0, self._tasks, self._parts)

    def accept(self, evaluation: Evaluation) -> None:
        if any(evaluation.vectors) and evaluation.vectors != self._vectors:
            earlier = self.work  # the vectors come last in it
            self._open(evaluation.vectors)
            kept = min(earlier.shape[1], self.work.shape[1])
            self.work[:, :kept] = earlier[:, :kept]
        for lanes, given in zip(self._scores, evaluation, strict=True):
            if given is not None:
                self._fill(lanes, given)
        if evaluation.violations is None:  # the kernel leaves its standings there
            self._scores[1].zero_()
        if self._parts > 1:  # concluding needs the whole run
            self._launch(SELECT, 1, 0, self._tasks, self._parts)
            self._launch(CONCLUDE, 1, 0, self._tasks, 1)
        else:
            self._launch(SELECT | CONCLUDE, 1, 0, self._tasks, 1)
