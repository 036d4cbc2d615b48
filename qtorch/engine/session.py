"""One batch on one backend, with the fallback for when a kernel fails."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.records import Objective, Problems

from .. import checks, memory, precision
from ..targets import HOST, DeviceFaultError, KernelError
from ..targets.streams import StreamOrder
from . import backends, checkpoint
from .batch import Batch, Evaluation, Request, unknown_score
from .kernel_stepper import FusedStepper, KernelStepper
from .result import Result, Status, result_of
from .torch_stepper import TorchStepper

_WATCHED = 16  # values of each run
_COPY_SHARE = 0.02  # of the time, at most, goes into copies of the results that outlive a fault of the device
_STEPWISE_COPY_SECONDS = 10.0  # between such copies where each makes the host wait


def _on(batch: Batch, tensor: Tensor) -> Tensor:
    """Rounded where it is, so that a float32 run puts no float64 on its device."""
    return tensor if tensor.device == batch.device else tensor.to(batch.dtype).to(batch.device)


class Session:
    """`fun` matters only to the choice of a fallback. Points are handed out on `device`."""

    def __init__(self, request: Request, backend: str, device: torch.device, fun: Any = None) -> None:
        self.request, self.device, self._wanted, self._fun = request, device, backend, fun
        self.backend = backends.choose(backend, device, request.algorithm, fun)
        self._copy: Result | None = None
        self._next_copy = 0.0
        self._faulted = False
        self._open(None)

    def _open(self, state: Mapping[str, Any] | None) -> None:
        if self.request.space.low.ndim > 1 and (
            self.backend.target is None or self.request.algorithm.batch == 1
        ):
            raise ValueError(
                "bounds for each run need an algorithm that runs in the kernels, and not harmony search"
            )
        self._batch = Batch(self.request, self.backend.home, self.backend.target)
        self._stepper: KernelStepper | TorchStepper | None = None
        self._order = StreamOrder(self.backend.home)
        self._proposed, self._left = False, int(self.request.budget.max())
        self._first_values: list[Tensor] | None = None if state else []
        if state is not None:
            checkpoint.load(self.batch, state)
            self._left = int(self.batch.left().max())

    @property
    def batch(self) -> Batch:
        """Safe to use on the current stream."""
        self._order.follow(self, self._batch, self._stepper)
        return self._batch

    def spent(self) -> int:
        """The share of all budgets that is used up. The host waits for the device only if it must."""
        budget = self.request.budget
        if self.batch.may_end_early or self._stepper is None:
            return int(budget.sum()) - int(self.batch.left().sum())
        return int(budget.clip(max=budget.max() - self._left).sum())

    def __getstate__(self) -> dict[str, Any]:
        """A stepper holds addresses, which in a copy would still point into the original."""
        return vars(self) | {"_stepper": None, "_proposed": False}

    def restore(self, given: Any) -> None:
        state = checkpoint.checked(self.batch, given)
        # A generation that an earlier budget cut short still takes a slot of the history.
        used = int((state["generation"] * self.batch.job.batch - state["evaluations"]).max())
        spent = max(int(state["evaluations"].max()), int(self.request.budget.max()))
        self.request = dataclasses.replace(self.request, seed=state["seed"], horizon=spent + max(used, 0))
        self._open(state)

    def take_over(self, other: "Session") -> None:
        """Become a session of another dtype, with the first points that this one has handed out."""
        other.points()
        assert isinstance(other._stepper, KernelStepper) and isinstance(self._stepper, KernelStepper)
        other._stepper.work.copy_(self._stepper.work)
        vars(self).update(vars(other))

    def _fall_back(self, error: KernelError) -> None:
        if self._wanted != "auto" or self.backend.target is None:
            raise error
        algorithm = self.request.algorithm
        self.backend = backends.after_failure(error, self.backend.target, self.device, algorithm, self._fun)
        self._open(checkpoint.save(self.batch) if self.batch.ledger.counts.generation.any() else None)

    @property
    def done(self) -> bool:
        return self._left <= 0

    def _new_stepper(self) -> KernelStepper | TorchStepper:
        memory.keep_freed_pages()
        batch, target = self.batch, self.backend.target
        return TorchStepper(batch) if target is None else KernelStepper(batch, target)

    def points(self) -> Tensor:
        """A view (runs, n, D) of this generation's points, on the state's device."""
        size = self.batch.job.batch
        try:
            self._stepper = self._stepper or self._new_stepper()
            if not self._proposed:
                self._stepper.propose()
        except KernelError as error:
            self._fall_back(error)
            return self.points()
        self._proposed = True
        return self._stepper.points if self._left >= size else self._stepper.points[:, : self._left]

    def ask(self) -> Tensor:
        points = self.points().clone(memory_format=torch.contiguous_format)
        return points if self.device == self.backend.home else points.to(self.device)

    def tell(self, evaluation: Evaluation) -> None:
        self.points()
        assert self._stepper is not None
        batch = self.batch
        self._watch(evaluation.values)
        self._stepper.accept(
            Evaluation._make([each if each is None else _on(batch, each) for each in evaluation])
        )
        # Without a target the host knows how much is left, and need not wait for the device.
        self._left = int(batch.left().max()) if batch.may_end_early else self._left - batch.job.batch
        self._proposed = False

    def _watch(self, values: Tensor) -> None:
        """The first values show whether the dtype tells them apart. On a GPU that can wait for the result."""
        if (
            self._first_values is not None
            and (seen := sum(each.shape[1] for each in self._first_values)) < _WATCHED
        ):
            self._first_values.append(values[:: -(-len(values) // 64)].clone())
            if seen + values.shape[1] >= _WATCHED and values.is_cpu:
                self.judge_values()

    def judge_values(self) -> None:
        dtype, watched, self._first_values = self.batch.dtype, self._first_values, None
        if watched:
            values = np.concatenate([checks.reals("values", each) for each in watched], 1)
            values[abs(values) == unknown_score(dtype)] = np.nan
            precision.warn(precision.of_values(self.request.sign * values, dtype), dtype)

    @contextmanager
    def reporting_faults(self) -> Iterator[None]:
        """A kernel's fault shows at whatever waits for the device next, which may be any torch operation."""
        try:
            try:
                yield
            except RuntimeError as error:
                if self.backend.target is not None and not isinstance(error, DeviceFaultError):
                    self.backend.target.finish()
                raise
        except DeviceFaultError as fault:
            self._faulted = True
            if self._stepper is not None:
                fault.add_note(
                    "The objective's work was queued too; CUDA_LAUNCH_BLOCKING=1 tells whose it was."
                )
            raise

    def keep_a_copy(self, f_opt: float) -> None:
        """Of the results, now and then. After a fault nothing can be read from the device."""
        if self.backend.home.type == "cuda" and (started := time.monotonic()) >= self._next_copy:
            self._copy = result_of(self.batch, self.backend.name, HOST, f_opt, Status.STOPPED)
            pause = (time.monotonic() - started) / _COPY_SHARE
            self._next_copy = started + max(pause, _STEPWISE_COPY_SECONDS if self._stepper else 0.0)

    def result(self, f_opt: float = 0.0, stopped: Status = Status.RUNNING) -> Result:
        """`stopped` is the status of the runs that have not ended."""
        if self._faulted:
            unstarted = Batch(self.request, HOST, None)
            return self._copy or result_of(unstarted, self.backend.name, HOST, f_opt, Status.STOPPED)
        if stopped or self.done:
            self.judge_values()
        return result_of(self.batch, self.backend.name, self.device, f_opt, stopped)

    def run_fused(
        self, objective: Objective, pack: Callable[[torch.device], Problems], one_by_one: bool
    ) -> Iterator[None]:
        """Yield after each launch, or after each generation, until all runs have stopped."""
        assert self.backend.target is not None
        try:
            stepper = FusedStepper(self.batch, self.backend.target, objective, pack(self.batch.device))
            yield from stepper.launches(one_by_one)
        except KernelError as error:
            self._fall_back(error)
            yield from self.run_fused(objective, pack, one_by_one)
        self._left = 0
