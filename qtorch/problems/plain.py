"""Objectives that are ordinary Python, and checks of what they return."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks


class Pointwise:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise ValueError(f"pointwise takes a function, not {type(function).__name__}")
        self.function = function

    def __call__(self, x: Tensor) -> Tensor:
        points = x.detach().cpu().numpy().astype(np.float64).reshape(-1, x.shape[-1])
        outputs = [self.function(point) for point in points]
        if any(output is None for output in outputs):
            raise ValueError("the function given to pointwise returned None")
        values = checks.reals("what a pointwise function returns", outputs)
        shape = (*x.shape[:-1], *(values.shape[1:] if values.size != len(points) else ()))
        return checks.tensor(values.reshape(shape), x.dtype, x.device)


def pointwise(function: Callable[[Any], Any]) -> Callable[[Tensor], Tensor]:
    """Make an objective or constraint of a function of one point, which it gets as a float64 NumPy array."""
    return Pointwise(function)


def scores(output: Any, shape: torch.Size, who: str, several: bool = False) -> Tensor:
    """Checked values (runs, n), or (runs, n, m) if there may be `several` for each point."""
    if output is None:
        raise ValueError(f"{who} returned None")
    values = (
        output.detach()
        if isinstance(output, Tensor)
        else torch.from_numpy(checks.reals(f"the values of {who}", output))
    )
    if values.is_complex() or (several and values.dtype == torch.bool):
        raise ValueError(f"{who} must return real numbers, not {values.dtype}")
    if values.shape == shape:
        return values[..., None] if several else values
    if several and values.shape[:-1] == shape:
        return values
    wanted = f"{tuple(shape)} or ({shape[0]}, {shape[1]}, m)" if several else tuple(shape)
    raise ValueError(
        f"{who} returned shape {tuple(values.shape)}, but must map points (runs, n, D) to values {wanted}; "
        "reduce over the last axis, or wrap a function of one point in qtorch.pointwise"
    )
