"""One batch on one backend, with the fallback for when a kernel fails."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from qtorch_kernels.records import Objective, Problems

from ..targets import KernelError
from ..targets.streams import StreamOrder
from . import backends, checkpoint, memory
from .batch import Batch, Request
from .kernel_stepper import FusedStepper, KernelStepper
from .torch_stepper import TorchStepper


class Session:
    """`fun` matters only to the choice of a fallback. Points are handed out on `device`."""

    def __init__(self, request: Request, backend: str, device: torch.device, fun: Any = None) -> None:
        self.request, self.device, self._wanted, self._fun = request, device, backend, fun
        self.backend = backends.choose(backend, device, request.algorithm, fun)
        self._open(None)

    def _open(self, state: Mapping[str, Any] | None) -> None:
        self._batch = Batch(self.request, self.backend.home, self.backend.target)
        self._stepper: KernelStepper | TorchStepper | None = None
        self._order = StreamOrder(self.backend.home)
        self._proposed, self._left = False, int(self.request.budget.max())
        if state is not None:
            checkpoint.load(self.batch, state)
            self._left = int(self.batch.left().max())

    @property
    def batch(self) -> Batch:
        """Safe to use on the current stream."""
        self._order.follow(self._batch, self._stepper)
        return self._batch

    def spent(self) -> int:
        """The share of all budgets that is used up. The host waits for the device only if it must."""
        budget = self.request.budget
        if self.batch.has_target or self._stepper is None:
            return int(budget.sum()) - int(self.batch.left().sum())
        return int(budget.clip(max=budget.max() - self._left).sum())

    def __getstate__(self) -> dict[str, Any]:
        """A stepper holds addresses, which in a copy would still point into the original."""
        return vars(self) | {"_stepper": None, "_proposed": False}

    def restore(self, state: Mapping[str, Any]) -> None:
        checkpoint.check(self.batch, state)
        # A generation that an earlier budget cut short still takes a slot of the history.
        used = int((state["generation"] * self.batch.job.batch - state["evaluations"]).max())
        spent = max(int(state["evaluations"].max()), int(self.request.budget.max()))
        self.request = dataclasses.replace(self.request, seed=state["seed"], horizon=spent + max(used, 0))
        self._open(state)

    def _fall_back(self, error: KernelError) -> None:
        self.backend = backends.after_failure(
            error, self._wanted, self.device, self.request.algorithm, self._fun
        )
        self._open(checkpoint.save(self.batch) if self.batch.ledger.generation.any() else None)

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
        return self.points().to(self.device, copy=True, memory_format=torch.contiguous_format)

    def tell(self, values: Tensor, violations: Tensor | None) -> None:
        self.points()
        assert self._stepper is not None
        self._stepper.accept(values.to(self.batch.device), violations)
        # Without a target the host knows how much is left, and need not wait for the device.
        self._left = (
            int(self.batch.left().max()) if self.batch.has_target else self._left - self.batch.job.batch
        )
        self._proposed = False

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
