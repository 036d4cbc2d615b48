"""Torch's SGD, Adam and AdamW for stacked weights.

`torch.optim` takes one number for each setting, so it would need a call for each copy. These are its rules
with a column of numbers in each place, and the tests hold them to it.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array

Rates = Mapping[str, Array]  # each is (copies,)


def columns(rows: list[Array], like: Tensor) -> Tensor:
    """Numbers are worked out in float64 on the host, as `torch.optim` does."""
    # CUDA stages such a copy before it returns. MPS may read the source after it has been freed.
    table = torch.from_numpy(np.array(rows)).to(like.dtype)
    return table.to(like.device, non_blocking=like.device.type == "cuda")


def _sgd_factors(rates: Rates, steps: Array, due: Array) -> list[Array]:
    momentum = rates["momentum"]
    rows = [-rates["lr"] * due, rates["weight_decay"] * due, np.where(due, momentum, 1.0)]
    looks_ahead = rates["nesterov"] > 0
    return rows + [np.where(looks_ahead, momentum, 1.0), 1.0 * looks_ahead] * bool(looks_ahead.any())


def _sgd(weights: Tensor, gradient: Tensor, velocity: Tensor, *factors: Tensor) -> None:
    size, decay, momentum, *nesterov = factors
    gradient = torch.addcmul(gradient, weights, decay)
    torch.addcmul(gradient, velocity, momentum, out=velocity)
    if nesterov:
        velocity_share, gradient_share = nesterov
        velocity = gradient.mul_(gradient_share).addcmul_(velocity, velocity_share)
    weights.addcmul_(velocity, size)


def _adam_factors(rates: Rates, steps: Array, due: Array) -> list[Array]:
    first = rates["beta1"]
    second = rates["beta2"]
    root = np.sqrt(1 - second**steps)
    size = -rates["lr"] * root / (1 - first**steps)
    eps = np.where(due, rates["eps"] * root, 1.0)
    return [rates["weight_decay"] * due, (1 - first) * due, (1 - second) * due, eps, size * due]


def _adamw_factors(rates: Rates, steps: Array, due: Array) -> list[Array]:
    decay, *others = _adam_factors(rates, steps, due)
    return [1 - rates["lr"] * decay, *others]


def _adapt(weights: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, *factors: Tensor) -> None:
    first, second, eps, size = factors
    gradient = gradient.contiguous()
    mean.lerp_(gradient, first)
    square.lerp_(spare := gradient.square(), second)
    weights.addcmul_(torch.div(mean, torch.sqrt(square, out=spare).add_(eps), out=spare), size)


def _adam(weights: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, *factors: Tensor) -> None:
    _adapt(weights, torch.addcmul(gradient, weights, factors[0]), mean, square, *factors[1:])


def _adamw(weights: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, *factors: Tensor) -> None:
    _adapt(weights.mul_(factors[0]), gradient, mean, square, *factors[1:])


class Rule(NamedTuple):
    moments: int
    # Of the settings, each copy's steps with this one, and whether it takes it. One that does not stays put.
    factors: Callable[[Rates, Array, Array], list[Array]]
    apply: Callable[..., None]  # to the weights, their gradient, their moments, and the factors


_ADAM = {"lr": 1e-3, "weight_decay": 0.0, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8}
DEFAULTS = {
    "sgd": {"lr": 1e-3, "weight_decay": 0.0, "momentum": 0.0, "nesterov": 0.0},
    "adam": _ADAM,
    "adamw": _ADAM | {"weight_decay": 0.01},
}
RULES = {
    "sgd": Rule(1, _sgd_factors, _sgd),
    "adam": Rule(2, _adam_factors, _adam),
    "adamw": Rule(2, _adamw_factors, _adamw),
}


def factors(kind: str, rates: Rates, steps: Array, like: Tensor, due: Array | None = None) -> Tensor:
    """(factors, copies), for the copies' next update. By default all are due."""
    due = np.ones(len(rates["lr"]), bool) if due is None else due
    return columns(RULES[kind].factors(rates, np.maximum(steps, 1), due), like)
