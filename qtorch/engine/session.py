"""One batch on one backend, with the fallback for when a kernel fails."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from .. import memory
from ..objectives import Fusion, Objective
from ..precision import FirstValues
from ..targets import HOST, DeviceFaultError, KernelError
from ..targets.streams import StreamOrder
from . import backends, checkpoint
from .batch import Batch, Evaluation, Request
from .kernel_stepper import FusedStepper, KernelStepper
from .plugin_stepper import PluginStepper
from .result import Result, Status, result_of
from .torch_stepper import TorchStepper

Stepper = KernelStepper | TorchStepper | PluginStepper
_FEW_RUNS = 16  # whose steps are cut to the points that any of them wants
_COPY_SHARE = 0.02  # of the time, at most, goes into copies of the results that outlive a fault of the device
_STEPWISE_COPY_SECONDS = 10.0  # between such copies where each makes the host wait


def _on(batch: Batch, tensor: Tensor | None) -> Tensor | None:
    """Rounded where it is, so that a float32 run puts no float64 on its device."""
    if tensor is None or tensor.device == batch.device:
        return tensor
    return tensor.to(batch.dtype).to(batch.device)


class Session:
    """Points are handed out on `device`. The state lives there too, unless the CPU's kernels stand in."""

    def __init__(
        self, request: Request, backend: str, device: torch.device, objective: Objective | None = None
    ) -> None:
        self.request = request
        self.device = device
        self._wanted_backend = backend
        self._compiled = objective is not None and objective.is_compiled
        self._f_opt = objective.f_opt if objective else 0.0
        self._copy: Result | None = None  # on the host
        self._next_copy = 0.0  # when one is due
        self._faulted = False
        self.backend = backends.choose(backend, device, request.algorithm, self._compiled)
        self._open(None)

    def _open(self, state: Mapping[str, Any] | None) -> None:
        """A new batch on the current backend, from a checkpoint if there is one."""
        request = self.request
        if request.space.low.ndim > 1 and (self.backend.target is None or request.algorithm.batch == 1):
            raise ValueError(
                "bounds for each run need an algorithm that runs in the kernels, and not harmony search"
            )
        self._batch = Batch(request, self.backend.home, self.backend.target)
        self._stepper: Stepper | None = None
        self._order = StreamOrder(self.backend.home)
        self._proposed = False  # whether this generation's points have been made
        self.awaits_values = False  # whether the user's code has the turn, so that the state is whole
        self._left = int(request.budget.max())  # the run that has most to do has at least so much
        self._generation = 0  # no run has begun more
        self._spent = 0  # as far as the host can tell, which short steps put ahead of the truth
        self._size = 0  # of this step's points
        self._first_values = FirstValues(request.sign, request.space.dtype, watching=state is None)
        if state is not None:
            checkpoint.load(self.batch, state)
            self._left = int(self.batch.left().max())
            self._generation = int(state["generation"].max())

    def __getstate__(self) -> dict[str, Any]:
        """A stepper holds addresses, which in a copy would still point into the original."""
        return vars(self) | {"_stepper": None, "_proposed": False}

    @property
    def batch(self) -> Batch:
        """Safe to use on the current stream."""
        inner = self._stepper.inner if isinstance(self._stepper, PluginStepper) else None
        self._order.follow(self, self._batch, self._stepper, inner, self._first_values)
        return self._batch

    @property
    def can_fuse(self) -> bool:
        return self.backend.target is not None and self.request.algorithm.kernel is not None

    @property
    def done(self) -> bool:
        return self._left <= 0

    @property
    def has_begun(self) -> bool:
        return self._generation > 0

    def spent(self) -> int:
        """The evaluations of all budgets that are used up. The host waits for the device only if it must."""
        budget = self.request.budget
        batch = self.batch
        if batch.may_end_early or self._stepper is None or (batch.varies and batch.device.type == "cpu"):
            return int(budget.sum()) - int(batch.left().sum())
        self._spent = max(self._spent, int(budget.clip(max=budget.max() - self._left).sum()))
        return self._spent

    def whole_generations(self) -> int:
        """That every run which goes on has finished."""
        batch = self.batch
        counts = batch.ledger.counts
        sizes = batch.sizes()
        is_within = counts.evaluations + sizes <= counts.generation * batch.job.batch
        return int((counts.generation - is_within.long()).where(sizes > 0, counts.generation.max()).min())

    def restore(self, state: Mapping[str, Any]) -> None:
        """From a checked state."""
        # A generation that an earlier budget cut short still takes a slot of the history.
        unused = int((state["generation"] * self.batch.job.batch - state["evaluations"]).max())
        longest = max(int(state["evaluations"].max()), int(self.request.budget.max()))
        self.request = dataclasses.replace(self.request, seed=state["seed"], horizon=longest + max(unused, 0))
        self._open(state)

    def take_over(self, other: "Session") -> None:
        """Become a session of another dtype, with the first points that this one has handed out."""
        other.points()
        assert isinstance(other._stepper, KernelStepper) and isinstance(self._stepper, KernelStepper)
        other._stepper.work.copy_(self._stepper.work)
        vars(self).update(vars(other))

    # Stepping.

    def _new_stepper(self) -> Stepper:
        memory.keep_freed_pages()
        target = self.backend.target
        if self.batch.algorithm.kernel is None:
            return PluginStepper(self.batch, target)
        return TorchStepper(self.batch) if target is None else KernelStepper(self.batch, target)

    def _next_size(self) -> int:
        """Among many runs of the default, some want a whole batch. A GPU need then not report back."""
        batch = self.batch
        if isinstance(self._stepper, PluginStepper):
            return min(self._stepper.size, self._left)
        is_few = batch.runs <= (_FEW_RUNS if batch.device.type == "cpu" else 1)
        asks = batch.varies and (is_few or not batch.algorithm._can_fill)
        return int(batch.sizes().max()) if asks else min(batch.job.batch, self._left)

    def points(self) -> Tensor:
        """A view (runs, n, D) of this step's points, on the state's device."""
        batch = self.batch
        try:
            if not self._proposed and self._generation >= batch.full_at:
                if batch.device.type == "cpu":  # a GPU would have to report back
                    self._generation = batch.generation
                self._stepper = None if batch.make_room(self._generation) else self._stepper
            self._stepper = self._stepper or self._new_stepper()
            if not self._proposed:
                self._stepper.propose()
                self._size = self._next_size()
        except KernelError as error:
            self._fall_back(error)
            return self.points()
        self._proposed = self.awaits_values = True
        points = self._stepper.points
        return points if self._size == batch.job.batch else points[:, : self._size]

    def ask(self) -> Tensor:
        """A copy of them, on the user's device."""
        points = self.points().clone(memory_format=torch.contiguous_format)
        return points if self.device == self.backend.home else points.to(self.device)

    def expect(self, objectives: int) -> None:
        """Only a function's first results may show how many objectives it has."""
        batch = self.batch
        if objectives and objectives != batch.job.shape.genes:
            if (batch.ledger.best.violation == 0).any():
                raise ValueError(
                    f"the function gives {objectives} objectives, and gave {batch.job.shape.genes} before"
                )
            self.request.algorithm = batch.algorithm = batch.algorithm._with_objectives(objectives)
            batch.grow(batch.job.shape.capacity)
            self._stepper = None
            self._proposed = False

    def tell(self, evaluation: Evaluation) -> None:
        self.expect(evaluation.vectors.objectives)
        self.points()
        self.awaits_values = False
        assert self._stepper is not None
        batch = self.batch
        if (
            values := evaluation.objectives if batch.algorithm._finds_fronts else evaluation.values
        ) is not None:
            self._first_values.add(values)
        self._stepper.accept(Evaluation._make([_on(batch, each) for each in evaluation]))
        # Without a target the host knows how much is left, at least, and need not wait for the device.
        self._left -= self._size
        if batch.may_end_early or (batch.varies and self._left < batch.job.batch):
            self._left = int(batch.left().max())
        self._generation += 1
        self._proposed = False

    def run_fused(self, fusion: Fusion, every_generation: bool) -> Iterator[None]:
        """Yield after each launch, or after each generation, until all runs have stopped."""
        assert self.backend.target is not None
        self.awaits_values = False
        self.expect(fusion.code.vectors.objectives)
        try:
            stepper = FusedStepper(
                self.batch, self.backend.target, fusion.code, fusion.pack(self.batch.device)
            )
            yield from stepper.launches(every_generation)
        except KernelError as error:
            self._fall_back(error)
            yield from self.run_fused(fusion, every_generation)
        self._left = 0

    def finish(self) -> None:
        """Wait for the device, so that a fault of ours does not show later in the user's code."""
        if self.backend.target is not None:
            self.backend.target.finish()

    # Failures.

    def _fall_back(self, error: KernelError) -> None:
        failed = self.backend.target
        if self._wanted_backend != "auto" or failed is None:
            raise error
        self.backend = backends.after_failure(
            error, failed, self.device, self.request.algorithm, self._compiled
        )
        has_begun = self.batch.ledger.counts.generation.any()
        self._open(checkpoint.save(self.batch) if has_begun else None)

    @contextmanager
    def reporting_faults(self) -> Iterator[None]:
        """A kernel's fault shows at whatever waits for the device next, which may be any torch operation."""
        try:
            try:
                yield
            except RuntimeError as error:
                if not isinstance(error, DeviceFaultError):
                    self.finish()
                raise
        except DeviceFaultError as fault:
            self._faulted = True
            if self._stepper is not None:
                fault.add_note(
                    "The objective's work was queued too; CUDA_LAUNCH_BLOCKING=1 tells whose it was."
                )
            raise

    def keep_a_copy(self) -> None:
        """Of the results, now and then. After a fault nothing can be read from the device."""
        if self.backend.home.type == "cuda" and (started := time.monotonic()) >= self._next_copy:
            self._copy = result_of(self.batch, self.backend.name, HOST, self._f_opt, Status.STOPPED)
            pause = (time.monotonic() - started) / _COPY_SHARE
            self._next_copy = started + max(pause, _STEPWISE_COPY_SECONDS if self._stepper else 0.0)

    # Results.

    def give_warnings(self) -> None:
        """Those that were held back, since on a GPU they need a wait."""
        batch = self.batch
        self._first_values.judge()
        batch.complain()

    def result(self, stopped: Status = Status.RUNNING) -> Result:
        """`stopped` is the status of the runs that have not ended."""
        if self._faulted:
            unstarted = Batch(self.request, HOST, None)
            return self._copy or result_of(unstarted, self.backend.name, HOST, self._f_opt, Status.STOPPED)
        if stopped or self.done:
            self.give_warnings()
        return result_of(self.batch, self.backend.name, self.device, self._f_opt, stopped)
