"""Advances a batch in plain torch, on any device. It keeps the same books as the kernels' driver."""

import math

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.progress import champion
from qtorch_kernels.quaternion import LEAST_NORM
from qtorch_kernels.records import INTEGER, UNIT_QUATERNION
from qtorch_kernels.scores import Standing, beats

from ..algorithms.reference import PROPOSALS, Generation, uniform_start
from .batch import Batch, Evaluation
from .history import slot_of


def _assign(tensor: Tensor, mask: Tensor, new: Tensor) -> None:
    tensor.copy_(torch.where(mask.reshape(*mask.shape, *[1] * (tensor.ndim - mask.ndim)), new, tensor))


def first_best(found: Standing) -> Tensor:
    """Along the last axis, the first position that none beats."""
    least = found.violation.amin(-1, keepdim=True)
    best = Standing(
        least, torch.where(found.violation == least, found.value, math.inf).amin(-1, keepdim=True)
    )
    return (~beats(best, found)).byte().argmax(-1)


def generation_of(batch: Batch) -> Generation:
    job = batch.job
    ledger = batch.ledger
    low, high, best = (each.unflatten(-1, (-1, 4)) for each in (job.box.low, job.box.high, ledger.best.point))
    steps = ledger.counts.generation + ledger.counts.short_steps
    members = batch.state["members"][:, : job.batch]
    return Generation(job.seed, ledger.given.number, steps, members, low, high, best, batch.space.used)


def _widened(given: Tensor | None, size: int, batch: Batch) -> Tensor:
    found = batch.ledger.state.new_zeros(batch.runs, size)
    if given is not None:
        found[:, : given.shape[1]] = given
    return found


def judged(evaluation: Evaluation, counts: Tensor, size: int, batch: Batch) -> Standing:
    """(runs, size), where each run has so many points that count."""
    value = _widened(evaluation.values, size, batch).mul_(batch.job.books.sign)
    violation = _widened(evaluation.violations, size, batch)
    valid = (
        (value < math.inf)
        & (violation < math.inf)
        & (torch.arange(size, device=batch.device) < counts[:, None])
    )
    return Standing(torch.where(valid, violation, math.inf), torch.where(valid, value, math.inf))


class TorchStepper:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        job = batch.job
        self._started = bool(batch.ledger.counts.generation.any())
        self._population, self._values, self._violations = (
            batch.state[name][:, : job.batch] for name in ("members", "values", "violations")
        )
        self._trial = batch.ledger.state.new_zeros(batch.runs, job.batch, job.shape.width)
        self._snapped = self._trial + batch.ledger.best.point[:, None]  # for runs that have stopped
        self.points = self._snapped[..., batch.space.used]

    @property
    def trial(self) -> Tensor:
        """(runs, batch, D), for an algorithm in torch to write to before `propose`."""
        return self._trial[..., self.batch.space.used]

    def _snap(self, trial: Tensor) -> Tensor:
        box = self.batch.job.box
        points = torch.where(
            box.kinds == INTEGER, trial.round().clamp(box.low + 0.5, box.high - 0.5) + 0, trial
        )
        for d in np.flatnonzero(self.batch.space.kinds == UNIT_QUATERNION):
            q = trial[..., d : d + 4]
            norm = q.norm(dim=-1, keepdim=True)
            one = torch.eye(1, 4, dtype=q.dtype, device=q.device)
            points[..., d : d + 4] = torch.where(norm > LEAST_NORM, q / norm, one)
        space = self.batch.space
        for block in space.permutations():
            points[..., space.used][..., block] = (
                trial[..., space.used][..., block].argsort(stable=True).argsort()
            )
        return points

    def _as_written(self, now: Generation) -> Tensor:
        if not self._started:
            return uniform_start(now)
        counted = now.indices(self.batch.job.batch) < self.batch.sizes()[:, None]
        self.batch.state["had_nan"][:, : counted.shape[1]].masked_fill_(
            self._trial.isnan().any(-1) & counted, 1
        )
        return now.clip(self._trial.unflatten(-1, (-1, 4)))

    def propose(self) -> None:
        batch = self.batch
        job = batch.job
        ledger = batch.ledger
        now = generation_of(batch)
        if batch.algorithm.kernel is None:
            self._trial = self._as_written(now).flatten(2)
        else:
            self._trial = PROPOSALS[batch.algorithm.family](now, batch.settings).flatten(2)
        if job.has_start:
            _assign(self._trial[:, 0], ledger.counts.generation == 0, ledger.given.start)
        _assign(self._snapped, batch.left() > 0, self._snap(self._trial))

    def accept(self, evaluation: Evaluation) -> None:
        job = self.batch.job
        count = self.batch.sizes()
        first = (self.batch.ledger.counts.generation == 0) & (count > 0)
        within = torch.arange(job.batch, device=count.device) < count[:, None]
        found = judged(evaluation, count, job.batch, self.batch)
        failed = _widened(evaluation.failed, job.batch, self.batch)
        wins = (~beats(Standing(self._violations, self._values), found) & within) | first[:, None]
        _assign(self._population, wins, self._trial.unflatten(-1, (-1, 4)))
        _assign(self._values, wins, found.value)
        _assign(self._violations, wins, found.violation)
        self._book(found, (failed != 0) & within, count, first)
        self._started = True

    def _point(self, position: Tensor) -> Tensor:
        return self._snapped.take_along_dim(position[:, None, None], 1)[:, 0]

    def _book(self, found: Standing, failed: Tensor, count: Tensor, first: Tensor) -> None:
        """The plain twin of the kernels' `book`."""
        ledger = self.batch.ledger
        position = first_best(found)
        counts = ledger.counts
        best = ledger.best
        trace = ledger.trace
        leading = Standing(*(each.gather(1, position[:, None])[:, 0] for each in found))
        improved = beats(leading, champion(ledger, ...)) | first
        if self.batch.job.books.level_count:
            reached, where = (found.value[..., None] <= self.batch.job.books.levels).byte().max(1)
            _assign(trace.hits, reached.bool() & (trace.hits == 0), counts.evaluations[:, None] + where + 1)
        _assign(best.point, improved, self._point(position))
        _assign(best.value, improved, leading.value)
        _assign(best.violation, improved, leading.violation)
        is_short = (
            counts.evaluations + count <= counts.generation * self.batch.job.batch
        ) & self.batch.varies
        _assign(counts.improved, improved, counts.generation - is_short.long())
        _assign(
            trace.failed_point, failed.any(1) & (counts.failures == 0), self._point(failed.byte().argmax(1))
        )
        counts.failures.add_(failed.sum(1))
        counts.evaluations.add_(count)
        counts.generation.add_((count > 0) & ~is_short)
        counts.short_steps.add_((count > 0) & is_short)
        trace.history.scatter_(1, slot_of(counts.generation - 1)[:, None], best.value[:, None])
