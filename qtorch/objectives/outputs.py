"""Checks of what an objective or a constraint returns."""

import torch
from torch import Tensor

from .. import checks
from .base import Objective

NO_CONDITIONS = "must return real numbers, not torch.bool or bool: write g(x) <= 0 as g(x)"


def is_boolean(output: object) -> bool:
    if isinstance(output, list | tuple):
        return any(map(is_boolean, output))
    return isinstance(output, bool) or str(getattr(output, "dtype", "")).endswith("bool")


def scores(output: object, shape: torch.Size, who: str, several: bool = False) -> Tensor:
    """Checked values (runs, n), or (runs, n, m) if there may be `several` for each point."""
    if output is None:
        raise ValueError(f"{who} returned None")
    if several and is_boolean(output):
        raise ValueError(f"{who} {NO_CONDITIONS}")
    if isinstance(output, Tensor):
        values = output.detach() if output.requires_grad else output
    else:
        values = torch.from_numpy(checks.reals(f"the values of {who}", output))
    if values.is_complex():
        raise ValueError(f"{who} must return real numbers, not {values.dtype}")
    if values.shape == shape:
        return values[..., None] if several else values
    if values.shape[:-1] == shape and (several or values.shape[-1] == 1):
        return values if several else values[..., 0]
    wanted = f"{tuple(shape)} or ({shape[0]}, {shape[1]}, m)" if several else tuple(shape)
    raise ValueError(
        f"{who} returned shape {tuple(values.shape)}, but must map points (runs, n, D) to values {wanted}; "
        "reduce over the last axis, or wrap a function of one point in qtorch.pointwise"
        + "; for several objectives, use qtorch.pareto"
        * (values.shape[:-1] == shape)
    )


class Caller:
    """Calls a user's objective or constraint on batches, and checks what it returns."""

    def __init__(self, function: Objective, who: str, as_constraint: bool = False) -> None:
        self._function = function
        self._who = who
        self._as_constraint = as_constraint
        self._unproven = function.sees_batches  # until it has taken one

    def _call(self, x: Tensor, who: str) -> Tensor:
        try:
            output = self._function.output(x, self._as_constraint)
        except (IndexError, TypeError, ValueError, RuntimeError) as error:
            if self._unproven:
                error.add_note(
                    f"{self._who.capitalize()} was given a tensor of shape (runs, n, D) = {tuple(x.shape)}. "
                    "If it is a function of one point, wrap it in qtorch.pointwise."
                )
            raise
        return scores(output, x.shape[:2], who, several=self._as_constraint)

    def __call__(self, x: Tensor) -> Tensor:
        runs, count, dim = x.shape
        if self._unproven and count == dim > 1:
            # A reduction over the wrong axis would have the right shape, so the points go in two calls.
            who = f"{self._who}, given part of its first {(runs, count)} points so that n differs from D,"
            parts = (part.clone(memory_format=torch.contiguous_format) for part in x.split(count - 1, 1))
            values = torch.cat([self._call(part, who).clone() for part in parts], 1)
        else:
            values = self._call(x, self._who)
        self._unproven = False
        return values
