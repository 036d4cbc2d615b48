"""Calls the `ask` and `tell` of a `TorchAlgorithm`, and leaves the rest of a step to another stepper."""

from functools import partial

import torch
from torch import Tensor

from qtorch_kernels.algorithms.hosted import NO_OBJECTIVE, UNIFORM, Draws
from qtorch_kernels.lanes import STRIDE_UNIT

from .. import checks
from ..algorithms.base import padded
from ..algorithms.plugin import Step, TorchAlgorithm
from ..targets import Target
from .batch import Batch, Evaluation
from .kernel_stepper import KernelStepper
from .torch_stepper import TorchStepper, generation_of, judged


def _copy(view: Tensor) -> Tensor:
    return view.clone(memory_format=torch.contiguous_format)


class PluginStepper:
    def __init__(self, batch: Batch, target: Target | None) -> None:
        assert isinstance(batch.algorithm, TorchAlgorithm)
        self.batch = batch
        self._algorithm = batch.algorithm
        self._target = target
        self.inner = TorchStepper(batch) if target is None else KernelStepper(batch, target)
        self._state = batch.state
        self._started = bool(batch.ledger.counts.generation.any())
        self._end_together = not batch.may_end_early and len(batch.left().unique()) == 1
        self._living = batch.algorithm._living(self._state)
        self.size = self._living  # of the step that is proposed

    @property
    def points(self) -> Tensor:
        return self.inner.points

    def _uniform(self, steps: Tensor, first: int, count: int, individuals: int) -> Tensor:
        """(runs, individuals, 4·count), from so many draws. They follow those of the first population."""
        batch = self.batch
        first += batch.space.width // 4
        if self._target is None:
            now = generation_of(batch)._replace(generation=steps)
            return now.uniform(first + now.indices(count))[:, :individuals].flatten(2)
        found = batch.ledger.state.new_empty(batch.runs, 4 * padded(individuals * count))
        if count:
            draws = Draws(
                batch.job.seed, batch.ledger.given.number, steps, first, count, found.shape[1], found
            )
            effort = found.shape[1] // STRIDE_UNIT
            self._target.each(UNIFORM, NO_OBJECTIVE, checks.DTYPES[batch.dtype], draws, batch.runs, effort)
        return found[:, : 4 * individuals * count].unflatten(1, (individuals, 4 * count))

    def _population(self) -> Tensor:
        members = self._state["members"][:, : self._living]
        return _copy(members).flatten(2)[..., self.batch.space.used].contiguous()

    def _new_step(self) -> Step:
        batch = self.batch
        ledger = batch.ledger
        used = batch.space.used
        steps = ledger.counts.generation + ledger.counts.short_steps
        low, high = (_copy(each[..., used]) for each in (batch.job.box.low, batch.job.box.high))
        return Step(
            partial(self._uniform, steps),
            dim=batch.space.dim,
            low=low if low.ndim == 1 else low[:, None],
            high=high if high.ndim == 1 else high[:, None],
            generation=steps.clone(),
            progress=ledger.counts.evaluations.to(batch.dtype) / ledger.given.budget.to(batch.dtype),
            best=_copy(ledger.best.point[:, used]),
            population=self._population(),
            values=_copy(self._state["values"][:, : self._living]),
            violations=_copy(self._state["violations"][:, : self._living]),
            state={name: tensor.clone() for name, tensor in batch.own.items()},
        )

    def propose(self) -> None:
        """It changes nothing that a checkpoint holds, so it may be repeated."""
        self._step = step = self._new_step()
        if self._started:
            points = self._algorithm.asked(step)
            self.size = points.shape[1]
            trial = self.inner.trial[:, : self.size]
            if not self._end_together:  # those that have stopped keep points of their box
                points = torch.where(self.batch.left()[:, None, None] > 0, points, trial)
            trial.copy_(points)
        self.inner.propose()
        if self.batch.device.type == "cpu":
            self.batch.complain()

    def _shrink(self, kept: Tensor) -> None:
        for name in ("members", "values", "violations"):
            field = self._state[name]
            field[:, : self.size] = field.take_along_dim(kept.view(*kept.shape, *[1] * (field.ndim - 2)), 1)
        self._state["wanted"].fill_(self.size)
        self._living = self.size

    def accept(self, evaluation: Evaluation) -> None:
        batch = self.batch
        step = self._step
        tells = type(self._algorithm).tell is not TorchAlgorithm.tell
        counts = batch.sizes().clamp_(max=self.size) if tells or step.state else None
        if counts is not None and tells:
            found = judged(evaluation, counts, self.size, batch)
            self._algorithm.tell(step, _copy(self.inner.trial[:, : self.size]), found.value, found.violation)
        batch.own = {} if counts is None else self._algorithm.merged(batch.own, step, counts > 0)
        if step._kept is not None:
            self._shrink(step._kept)
        self.inner.accept(evaluation)
        self._started = True
