"""What a batch of runs found."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from qtorch_kernels.progress import REPEATS, has_reached, is_running
from qtorch_kernels.scores import Standing

from . import history
from .batch import Batch, unknown_score
from .torch_stepper import first_best


class Status(IntEnum):
    """Why a run stopped."""

    RUNNING = 0
    TARGET_REACHED = 1
    BUDGET_SPENT = 2
    TARGET_MISSED = 3
    STOPPED = 4
    INFEASIBLE = 5
    NO_FINITE_VALUE = 6
    CONVERGED = 7
    OUT_OF_TIME = 8


_MESSAGES = {
    Status.RUNNING: "still running",
    Status.TARGET_REACHED: "reached the target",
    Status.BUDGET_SPENT: "spent its budget",
    Status.TARGET_MISSED: "spent its budget, or converged, without reaching the target",
    Status.STOPPED: "was stopped before its budget was spent",
    Status.CONVERGED: "converged: its restarts kept finding the same optimum",
    Status.OUT_OF_TIME: "ran out of time",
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
    """What the runs found, as tensors on their device.

    Attributes:
        x: (runs, D), each run's best point.
        fun: (runs,), its value.
        violation: (runs,), summed over the constraints; 0 if it is feasible.
        nfev: (runs,) evaluations.
        nit: (runs,) generations after the first population.
        status: (runs,) values of `Status`.
        seed: Replays the call.
        backend: "kernels" or "torch".
    """

    x: Tensor
    fun: Tensor
    violation: Tensor
    nfev: Tensor
    nit: Tensor
    status: Tensor
    seed: int
    backend: str
    _history: Tensor = field(repr=False)
    _finished: Tensor = field(repr=False)
    _sign: int = field(repr=False)

    @property
    def success(self) -> Tensor:
        """The point is feasible and its value finite, and the target, if there was one, was reached."""
        ended = (self.status == Status.BUDGET_SPENT) | (self.status == Status.CONVERGED)
        return (self.status == Status.TARGET_REACHED) | ended

    @cached_property
    def message(self) -> list[str]:
        """Each run's status in words."""
        return [_MESSAGES[code] for code in self.status.tolist()]

    @cached_property
    def best(self) -> Best:
        """The `x` (D,), `fun` and `run` of the best run."""
        run = int(first_best(Standing(self.violation, self._sign * self.fun)))
        return Best(self.x[run], self.fun[run], run)

    @cached_property
    def _filled(self) -> tuple[Tensor, Tensor]:
        return history.filled(self._history, self._finished)

    @property
    def history(self) -> Tensor:
        """(runs, columns): the best point's value after each of `history_generations`."""
        return self._filled[1]

    @property
    def history_generations(self) -> Tensor:
        """Every generation below 128, then 64 of them for each doubling."""
        return self._filled[0]


def result_of(batch: Batch, backend: str, device: torch.device, f_opt: float, stopped: Status) -> Result:
    _, given, counts, best, trace = batch.ledger
    sign = batch.job.books.sign
    status = torch.full_like(given.budget, Status.TARGET_MISSED if batch.has_target else Status.BUDGET_SPENT)
    if not batch.has_target:
        status.masked_fill_(counts.repeats >= REPEATS, Status.CONVERGED)
    status.masked_fill_(has_reached(batch.ledger, ...), Status.TARGET_REACHED)
    running = is_running(batch.ledger, ...)
    if batch.cut_short is not None:
        running |= batch.cut_short.to(batch.device) & ~has_reached(batch.ledger, ...)
    status.masked_fill_(running, stopped)
    status.masked_fill_(best.violation > 0, Status.INFEASIBLE)
    status.masked_fill_(best.violation == math.inf, Status.NO_FINITE_VALUE)
    status.masked_fill_(counts.evaluations == 0 if stopped else running, stopped)

    def shown(scores: Tensor) -> Tensor:
        scores = scores.masked_fill(scores == unknown_score(batch.dtype), math.inf)
        return scores.mul_(sign).add_(f_opt).to(device)

    return Result(
        x=best.point[:, batch.space.used].to(device, copy=True).contiguous(),
        fun=shown(best.value),
        violation=best.violation.to(device, copy=True),
        nfev=(counts.evaluations - batch.skipped).to(device),
        nit=(counts.generation - 1).clamp(min=0).to(device),
        status=status.to(device),
        seed=batch.job.seed,
        backend=backend,
        _history=shown(trace.history),
        _finished=counts.generation.to(device, copy=True),
        _sign=sign,
    )
