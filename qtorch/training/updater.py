"""The optimizer of all copies: it accumulates their gradients, clips them, and updates their weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array
from . import recipe, updates

_NORM_EPS = 1e-6  # as in `clip_grad_norm_`


def _real(tensor: Tensor) -> Tensor:
    """As in `torch.optim`, each part of a complex number is a weight of its own."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def _shaped(columns: Tensor, like: Tensor) -> Tensor:
    return columns.view(*columns.shape, *[1] * (like.ndim - 1))


def _clipped(gradients: dict[str, Tensor], limits: Array) -> dict[str, Tensor]:
    """Each copy's, by the norm of all of them together."""
    norms = [torch.linalg.vector_norm(each.reshape(len(each), -1), dim=1) for each in gradients.values()]
    total = torch.linalg.vector_norm(torch.stack([each.to(norms[0].device) for each in norms]), dim=0)
    (limit,) = updates.columns([limits], total)
    shares = (limit / (total + _NORM_EPS)).clamp_(max=1).masked_fill_(limit.isinf(), 1)
    return {name: each * _shaped(shares.to(each), each) for name, each in gradients.items()}


@dataclass
class Updater:
    """Each array and tensor has a first axis for the copies. The dicts are by a parameter's name."""

    kind: str
    schedule: str
    rates: dict[str, Array]  # the table of recipe.py
    groups: dict[str, dict[str, str]]  # where in it a parameter's settings are, if not under their own names
    steps: dict[str, Array]  # the updates that it has had
    updates: Array
    batches: Array  # since the last update
    moments: dict[str, list[Tensor]] = field(default_factory=dict)
    sums: dict[str, Tensor] = field(default_factory=dict)  # of the gradients of those batches
    is_summed: dict[str, Array] = field(default_factory=dict)  # whether any of them gave one

    def take(self, rows: Array) -> None:
        """Copy k becomes what copy rows[k] was."""
        index = torch.from_numpy(rows)
        self.moments = {
            name: [each[index.to(each.device)] for each in pair] for name, pair in self.moments.items()
        }
        self.sums = {name: each[index.to(each.device)] for name, each in self.sums.items()}
        for table in (self.rates, self.steps, self.is_summed):
            table.update({name: each[rows] for name, each in table.items()})
        self.updates = self.updates[rows]
        self.batches = self.batches[rows]

    def _accumulated(
        self, gradients: dict[str, Tensor], due: Array
    ) -> tuple[dict[str, Tensor], dict[str, Array]]:
        """The sums of the copies that are due, with zeros for the others; and which have any."""
        if due.all() and not self.sums:
            return gradients, dict.fromkeys(gradients, due)
        for name, gradient in gradients.items():
            self.sums[name] = self.sums[name].add_(gradient) if name in self.sums else gradient.clone()
            self.is_summed[name] = np.ones_like(due)
        if not due.any():
            return {}, {}
        ready = {}
        stepping = {name: each & due for name, each in self.is_summed.items()}
        for name, total in self.sums.items():
            is_due = _shaped(torch.from_numpy(due).to(total.device), total)
            ready[name] = total.masked_fill(~is_due, 0)
            total.masked_fill_(is_due, 0)
            self.is_summed[name] = self.is_summed[name] & ~due
        if due.all():
            self.sums = {}
            self.is_summed = {}
        return ready, stepping

    @torch.no_grad()
    def update(self, weights: Mapping[str, Tensor], gradients: dict[str, Tensor], lr_scale: Array) -> None:
        """After one batch. A parameter that it did not use has no gradient."""
        rates = self.rates
        self.batches = self.batches + 1
        due = self.batches >= rates["accumulate"]
        gradients, stepping = self._accumulated({name: _real(each) for name, each in gradients.items()}, due)
        if gradients and rates["max_grad_norm"].min() < math.inf:
            gradients = _clipped(gradients, rates["max_grad_norm"])
        if self.schedule != "constant" or rates["warmup"].any():
            lr_scale = lr_scale * recipe.scheduled(self.schedule, rates, self.updates)
        self._apply(weights, gradients, stepping, lr_scale)
        self.updates = self.updates + due
        self.batches = self.batches * ~due

    def _apply(
        self,
        weights: Mapping[str, Tensor],
        gradients: dict[str, Tensor],
        stepping: dict[str, Array],
        lr_scale: Array,
    ) -> None:
        rule = updates.RULES[self.kind]
        factors: dict[object, Tensor] = {}  # most parameters share them
        for name, gradient in gradients.items():
            own = _real(weights[name])
            due = stepping[name]
            steps = self.steps[name] = self.steps[name] + due
            group = self.groups.get(name, {})
            key = steps.tobytes(), due.tobytes(), tuple(group.values()), own.dtype, own.device
            if key not in factors:
                rates = {each: self.rates[group.get(each, each)] for each in updates.DEFAULTS[self.kind]}
                rates["lr"] = rates["lr"] * lr_scale
                factors[key] = updates.factors(self.kind, rates, steps, own, due)
            if name not in self.moments:
                self.moments[name] = [torch.zeros_like(own) for _ in range(rule.moments)]
            rule.apply(own, gradient, *self.moments[name], *_shaped(factors[key], own).unbind())
