"""What a batch of runs found."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from . import history
from .batch import Batch


class Status(IntEnum):
    """Why a run stopped."""

    RUNNING = 0
    TARGET_REACHED = 1
    BUDGET_SPENT = 2
    TARGET_MISSED = 3
    STOPPED = 4
    INFEASIBLE = 5
    NO_FINITE_VALUE = 6


_MESSAGES = {
    Status.RUNNING: "still running",
    Status.TARGET_REACHED: "reached the target",
    Status.BUDGET_SPENT: "spent its budget",
    Status.TARGET_MISSED: "spent its budget without reaching the target",
    Status.STOPPED: "was stopped before its budget was spent",
    Status.INFEASIBLE: "found no feasible point; x is the least violating one",
    Status.NO_FINITE_VALUE: (
        "found no finite value: the objective or a constraint was NaN or infinite at every point"
    ),
}


class Best(NamedTuple):
    """The best of all runs."""

    x: Tensor
    fun: Tensor
    run: int


@dataclass(frozen=True, eq=False)
class Result:
    """Tensors with one row or entry for each run."""

    x: Tensor
    fun: Tensor
    violation: Tensor  # summed over the constraints; 0 if feasible
    nfev: Tensor
    nit: Tensor  # generations after the first population
    status: Tensor  # values of `Status`
    seed: int
    backend: str
    _history: Tensor = field(repr=False)
    _sign: int = field(repr=False)

    @property
    def success(self) -> Tensor:
        """The point is feasible and its value finite, and the target, if there was one, was reached."""
        return (self.status == Status.TARGET_REACHED) | (self.status == Status.BUDGET_SPENT)

    @cached_property
    def message(self) -> list[str]:
        return [_MESSAGES[code] for code in self.status.tolist()]

    @cached_property
    def best(self) -> Best:
        contenders = self.violation == self.violation.min()
        run = int(torch.where(contenders, self._sign * self.fun, math.inf).argmin())
        return Best(self.x[run], self.fun[run], run)

    @cached_property
    def _filled(self) -> tuple[Tensor, Tensor]:
        return history.filled(self._history, self.nit + (self.nfev > 0))

    @property
    def history(self) -> Tensor:
        """(runs, columns): the best point's value after each of `history_generations`."""
        return self._filled[1]

    @property
    def history_generations(self) -> Tensor:
        """Every generation below 128, then 64 of them for each doubling."""
        return self._filled[0]


def result_of(batch: Batch, backend: str, device: torch.device, f_opt: float, stopped: bool) -> Result:
    ledger, sign = batch.ledger, batch.job.sign
    status = torch.full_like(ledger.budget, Status.TARGET_MISSED if batch.has_target else Status.BUDGET_SPENT)
    status.masked_fill_(batch.reached_target(), Status.TARGET_REACHED)
    running = batch.left() > 0
    status.masked_fill_(running, Status.STOPPED)
    status.masked_fill_(ledger.best_violation > 0, Status.INFEASIBLE)
    status.masked_fill_(ledger.best_violation == math.inf, Status.NO_FINITE_VALUE)
    status.masked_fill_(
        ledger.evaluations == 0 if stopped else running, Status.STOPPED if stopped else Status.RUNNING
    )
    return Result(
        x=ledger.best_point[:, batch.space.used].to(device, copy=True).contiguous(),
        fun=(sign * ledger.best_value + f_opt).to(device),
        violation=ledger.best_violation.to(device, copy=True),
        nfev=ledger.evaluations.to(device, copy=True),
        nit=(ledger.generation - 1).clamp(min=0).to(device),
        status=status.to(device),
        seed=batch.job.seed,
        backend=backend,
        _history=(sign * ledger.history).add_(f_opt).to(device),
        _sign=sign,
    )
