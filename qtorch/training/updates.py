"""SGD and AdamW for stacked weights, with each copy's own settings."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks

DEFAULTS: dict[str, dict[str, Any]] = {
    "sgd": {"lr": 1e-3, "weight_decay": 0.0, "momentum": 0.0},
    "adamw": {"lr": 1e-3, "weight_decay": 0.01, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8},
}


def rates_of(name: str, value: object) -> Any:
    numbers = checks.reals(name, value)
    limit = 1 if name.startswith("beta") else math.inf
    if numbers.ndim > 1 or not ((numbers >= 0) & (numbers < limit)).all():
        raise ValueError(
            f"{name} must lie in [0, {limit}), and be one number or one for each copy, not {value}"
        )
    return numbers


def settings_of(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    settings = dict(given)
    if kind == "adamw" and "betas" in settings:
        if not isinstance(betas := settings.pop("betas"), tuple | list) or len(betas) != 2:
            raise ValueError("betas must be a pair, each one number or one for each copy")
        settings["beta1"], settings["beta2"] = betas
    for name in settings:
        checks.one_of(f"setting of {kind}", name, [*DEFAULTS[kind], *["betas"] * (kind == "adamw")])
    return {name: rates_of(name, value) for name, value in (DEFAULTS[kind] | settings).items()}


def factors(kind: str, rates: dict[str, Any], step: int, like: Tensor) -> Tensor:
    """(factors, copies), worked out in float64 on the host, as `torch.optim` does."""
    lr = rates["lr"]
    decay = rates["weight_decay"]
    if kind == "sgd":
        rows = [-lr, decay, rates["momentum"]]
    else:
        first = rates["beta1"]
        second = rates["beta2"]
        root = np.sqrt(1 - second**step)
        rows = [1 - lr * decay, 1 - first, 1 - second, rates["eps"] * root, -lr * root / (1 - first**step)]
    # CUDA stages such a copy before it returns. MPS may read the source after it has been freed.
    return (
        torch.from_numpy(np.array(rows))
        .to(like.dtype)
        .to(like.device, non_blocking=like.device.type == "cuda")
    )


def sgd(weights: Tensor, gradient: Tensor, velocity: Tensor, *settings: Tensor) -> None:
    size, decay, momentum = settings
    velocity.mul_(momentum).add_(gradient).addcmul_(weights, decay)
    weights.addcmul_(velocity, size)


def adamw(weights: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, *settings: Tensor) -> None:
    keep, first, second, eps, size = settings
    gradient = gradient.contiguous()
    mean.lerp_(gradient, first)
    square.lerp_(spare := gradient.square(), second)
    weights.mul_(keep).addcmul_(torch.div(mean, torch.sqrt(square, out=spare).add_(eps), out=spare), size)


RULES: dict[str, tuple[Any, int]] = {"sgd": (sgd, 1), "adamw": (adamw, 2)}  # and how many moments each has
