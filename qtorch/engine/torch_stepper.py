"""Advances a batch in plain torch, on any device. It keeps the same books as the kernels' driver."""

import math

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.records import INTEGER, UNIT_QUATERNION

from ..algorithms.plugin import Step, TorchAlgorithm
from ..algorithms.reference import PROPOSALS, Generation, uniform_start
from .batch import Batch
from .history import slot_of


def _assign(tensor: Tensor, mask: Tensor, new: Tensor) -> None:
    tensor.copy_(torch.where(mask.reshape(*mask.shape, *[1] * (tensor.ndim - mask.ndim)), new, tensor))


def _beats(violation: Tensor, value: Tensor, other_violation: Tensor, other_value: Tensor) -> Tensor:
    return (violation < other_violation) | ((violation == other_violation) & (value < other_value))


class TorchStepper:
    def __init__(self, batch: Batch) -> None:
        self.batch, job, self._started = batch, batch.job, bool(batch.ledger.generation.any())
        self._population = batch.members[:, : job.batch]
        self._values, self._violations = (
            batch.notes[:, start : start + job.batch] for start in (0, job.capacity)
        )
        self._trial = batch.ledger.state.new_zeros(batch.runs, job.batch, job.width)
        self._snapped = self._trial + batch.ledger.best_point[:, None]  # for runs that have stopped
        self.points = self._snapped[..., batch.space.used]

    def _snap(self, trial: Tensor) -> Tensor:
        job = self.batch.job
        points = torch.where(
            job.kinds == INTEGER, trial.round().clamp(job.low + 0.5, job.high - 0.5) + 0, trial
        )
        for d in np.flatnonzero(self.batch.space.kinds == UNIT_QUATERNION):
            q = trial[..., d : d + 4]
            norm = q.norm(dim=-1, keepdim=True)
            points[..., d : d + 4] = torch.where(
                norm > 1e-15, q / norm, torch.eye(1, 4, dtype=q.dtype, device=q.device)
            )
        return points

    def _ask_plugin(self, algorithm: TorchAlgorithm, now: Generation) -> Tensor:
        ledger = self.batch.ledger
        self._step = Step(
            now,
            progress=ledger.evaluations.to(self.batch.dtype) / ledger.budget.to(self.batch.dtype),
            values=self._values.clone(),
            violations=self._violations.clone(),
            state={name: tensor.clone() for name, tensor in self.batch.own.items()},
        )
        if not self._started:
            return uniform_start(now)
        trial = torch.zeros_like(self._trial)
        trial[..., now.used] = algorithm.checked(algorithm.ask(self._step), self._step)
        return now.clip(trial.unflatten(-1, (-1, 4)))

    def propose(self) -> None:
        batch, job, ledger = self.batch, self.batch.job, self.batch.ledger
        low, high, best = (each.unflatten(-1, (-1, 4)) for each in (job.low, job.high, ledger.best_point))
        now = Generation(
            job.seed, ledger.number, ledger.generation, self._population, low, high, best, batch.space.used
        )
        if isinstance(batch.algorithm, TorchAlgorithm):
            self._trial = self._ask_plugin(batch.algorithm, now).flatten(2)
        else:
            self._trial = PROPOSALS[batch.algorithm.family](now, batch.settings).flatten(2)
        if job.has_start:
            _assign(self._trial[:, 0], ledger.generation == 0, ledger.start)
        _assign(self._snapped, batch.left() > 0, self._snap(self._trial))

    def accept(self, values: Tensor, violations: Tensor | None) -> None:
        job, ledger = self.batch.job, self.batch.ledger
        count = self.batch.left().clamp(max=job.batch)
        first = (ledger.generation == 0) & (count > 0)
        within = torch.arange(job.batch, device=count.device) < count[:, None]
        value, violation = torch.zeros_like(self._values), torch.zeros_like(self._values)
        value[:, : values.shape[1]] = values * job.sign
        if violations is not None:
            violation[:, : values.shape[1]] = violations
        valid = (value < math.inf) & (violation < math.inf) & within
        value, violation = torch.where(valid, value, math.inf), torch.where(valid, violation, math.inf)

        if isinstance(algorithm := self.batch.algorithm, TorchAlgorithm):
            algorithm.tell(
                self._step, self._trial[..., self.batch.space.used].clone(), value.clone(), violation.clone()
            )
            self.batch.own = algorithm.merged(self.batch.own, self._step, count > 0)
        wins = (~_beats(self._violations, self._values, violation, value) & within) | first[:, None]
        _assign(self._population, wins, self._trial.unflatten(-1, (-1, 4)))
        _assign(self._values, wins, value)
        _assign(self._violations, wins, violation)

        least = violation.amin(1)
        lowest, position = torch.where(violation == least[:, None], value, math.inf).min(1)
        improved = _beats(least, lowest, ledger.best_violation, ledger.best_value) | first
        if job.level_count:
            reached, where = (value[..., None] <= job.levels).byte().max(1)
            _assign(ledger.hits, reached.bool() & (ledger.hits == 0), ledger.evaluations[:, None] + where + 1)
        _assign(ledger.best_point, improved, self._snapped.take_along_dim(position[:, None, None], 1)[:, 0])
        _assign(ledger.best_value, improved, lowest)
        _assign(ledger.best_violation, improved, least)
        _assign(ledger.improved, improved, ledger.generation)
        self._started = True
        ledger.evaluations.add_(count)
        ledger.generation.add_(count > 0)
        ledger.history.scatter_(1, slot_of(ledger.generation - 1)[:, None], ledger.best_value[:, None])
