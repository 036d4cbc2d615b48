"""The speed workload's DE, as a user would write it in each of the two interfaces."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

import qtorch
from contenders import CR, F


class AsVariant(qtorch.Variant):
    def trial(self, run: Any, x: Any) -> Any:
        a = run.population.random(x)
        b = run.population.random(x, a)
        c = run.population.random(x, a, b)
        return np.where(run.binomial(CR), a + F * (b - c), x)


def _donors(x: Tensor, picks: Tensor) -> Tensor:
    """As in EvoX, members are drawn with replacement."""
    runs, size, _ = x.shape
    rows = (size * picks[..., :3]).long() + size * torch.arange(runs, device=x.device)[:, None, None]
    a, b, c = (x.flatten(0, 1).index_select(0, each.flatten()).view_as(x) for each in rows.unbind(-1))
    return a.add_(b.sub_(c), alpha=F)


def _trials(x: Tensor, picks: Tensor, tosses: Tensor) -> Tensor:
    dim = x.shape[-1]
    forced = torch.arange(dim, device=x.device) == (dim * picks[..., 3:]).long()
    return torch.where((tosses < CR) | forced, _donors(x, picks), x)


@cache
def _compiled_trials() -> Any:
    return torch.compile(_trials)


class InTorch(qtorch.TorchAlgorithm):
    def ask(self, step: qtorch.Step) -> Tensor:
        return _trials(step.population, step.uniform(4), step.uniform(step.dim))


class Compiled(qtorch.TorchAlgorithm):
    def ask(self, step: qtorch.Step) -> Tensor:
        return _compiled_trials()(step.population, step.uniform(4), step.uniform(step.dim))


OWN: dict[str, Any] = {
    "variant": AsVariant,
    "in torch": InTorch,
    "compiled": Compiled,
}
