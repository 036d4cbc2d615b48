"""The numbers that may differ between copies, in one table by name.

| Name | Number |
|---|---|
| `lr` | A setting |
| `lr in group 0` | The same, for some parameters |
| `attribute encoder.dropout.p` | One of the module's |
| `loss label_smoothing` | One of the loss's |
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..engine.space import Array
from .updates import DEFAULTS, Rates

ATTRIBUTE = "attribute "
LOSS = "loss "
FOR_ALL_PARAMETERS = {"max_grad_norm": math.inf, "accumulate": 1.0, "warmup": 0.0, "total_steps": math.inf}
# The share of the rate that is left, by the share of the steps after the warm-up that has passed.
SCHEDULES: dict[str, Callable[[Array], Array]] = {
    "constant": np.ones_like,
    "linear": lambda passed: 1 - passed,
    "cosine": lambda passed: (1 + np.cos(math.pi * passed)) / 2,
}


def in_group(setting: str, group: int) -> str:
    return f"{setting} in group {group}"


def rates_of(name: str, value: object) -> Array:
    """One number, or one for each copy."""
    numbers = checks.reals(
        name, math.inf if value is None and name in ("max_grad_norm", "total_steps") else value
    )
    if name.startswith((ATTRIBUTE, LOSS)):
        wanted, is_valid = "be a number", ~np.isnan(numbers)
    elif name == "accumulate":
        wanted, is_valid = "be whole and at least 1", (numbers >= 1) & (numbers % 1 == 0)
    elif name.startswith("nesterov"):
        wanted, is_valid = "be True or False", np.isin(numbers, (0, 1))
    elif name in ("max_grad_norm", "total_steps"):
        wanted, is_valid = "be above 0, or None", numbers > 0
    else:
        limit = 1 if name.startswith("beta") else math.inf
        wanted, is_valid = f"lie in [0, {limit})", (numbers >= 0) & (numbers < limit)
    if numbers.ndim > 1 or not np.all(is_valid):
        raise ValueError(f"{name} must {wanted}, and be one number or one for each copy, not {value}")
    return numbers


def as_dict(name: str, given: object) -> dict[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{name} must be a dict, not {str(given)[:60]}")
    return dict(given or {})


def settings_of(kind: str, given: Mapping[str, Any], also: Mapping[str, float]) -> dict[str, Any]:
    """With `betas` taken apart. Each must be the optimizer's, or one of `also`."""
    settings = dict(given)
    known = DEFAULTS[kind]
    if "beta1" in known and "betas" in settings:
        if not isinstance(betas := settings.pop("betas"), tuple | list) or len(betas) != 2:
            raise ValueError("betas must be a pair, each one number or one for each copy")
        settings["beta1"], settings["beta2"] = betas
    for name in settings:
        checks.one_of(f"setting of {kind}", name, [*known, *["betas"] * ("beta1" in known), *also])
    return settings


def named(rates: Rates, prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): each for name, each in rates.items() if name.startswith(prefix)}


def scheduled(schedule: str, rates: Rates, updates: Array) -> Array:
    """The share of its rate that each copy takes after so many updates, as in Hugging Face's schedules."""
    warmup = rates["warmup"]
    passed = ((updates - warmup) / np.maximum(rates["total_steps"] - warmup, 1)).clip(0, 1)
    return np.where(updates < warmup, updates / np.maximum(warmup, 1), SCHEDULES[schedule](passed))
