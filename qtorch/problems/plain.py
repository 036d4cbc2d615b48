"""Objectives that are ordinary Python, and checks of what they return."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import checks

_NO_CONDITIONS = "must return real numbers, not torch.bool or bool: write g(x) <= 0 as g(x)"


class Pointwise:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise ValueError(f"pointwise takes a function, not {type(function).__name__}")
        self.function = function

    def _at(self, point: NDArray[np.float64], conditions: bool) -> Any:
        """A copy, since the function may write its next result into the same buffer."""
        if (output := self.function(point)) is None:
            raise ValueError("the function given to pointwise returned None")
        if isinstance(output, float):
            return output
        if not conditions and _is_boolean(output):
            raise ValueError(f"a constraint {_NO_CONDITIONS}")
        values = checks.reals("what a pointwise function returns", output)
        return values.item() if values.size == 1 else values

    def exact(self, x: Tensor, wanted: Any = None, conditions: bool = True) -> NDArray[np.float64]:
        """The values in float64. Only the `wanted` points are evaluated, and the others get NaN."""
        points = checks.reals("x", x).reshape(-1, x.shape[-1])
        chosen = np.ones(len(points), bool) if wanted is None else wanted.ravel()
        found = checks.reals(
            "what a pointwise function returns", [self._at(each, conditions) for each in points[chosen]]
        )
        values = np.full((len(points), *found.shape[1:]), np.nan)
        values[chosen] = found
        return values.reshape(*x.shape[:-1], *found.shape[1:])

    def __call__(self, x: Tensor) -> Tensor:
        return checks.tensor(self.exact(x), x.dtype, x.device)


def pointwise(function: Callable[[Any], Any]) -> Callable[[Tensor], Tensor]:
    """Make an objective or constraint of a function of one point. As an objective it sees feasible points
    only.

    Args:
        function: Maps a float64 NumPy array (D,) to a number; as a constraint, to one or several.

    Returns:
        A function of points (..., D).

    Raises:
        ValueError: `function` is not callable.
    """
    return Pointwise(function)


def _is_boolean(output: Any) -> bool:
    if isinstance(output, list | tuple):
        return any(map(_is_boolean, output))
    return isinstance(output, bool) or str(getattr(output, "dtype", "")).endswith("bool")


def scores(output: Any, shape: torch.Size, who: str, several: bool = False) -> Tensor:
    """Checked values (runs, n), or (runs, n, m) if there may be `several` for each point."""
    if output is None:
        raise ValueError(f"{who} returned None")
    if several and _is_boolean(output):
        raise ValueError(f"{who} {_NO_CONDITIONS}")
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
    )


class Caller:
    """Calls a user's objective or constraint, and checks what it returns."""

    def __init__(
        self, fun: Callable[[Tensor], Any], who: str, several: bool = False, trusted: bool = False
    ) -> None:
        self._fun, self._who, self._several = fun, who, several
        self._first = not trusted and not isinstance(getattr(fun, "fun", fun), Pointwise)

    def _call(self, x: Tensor, who: str) -> Tensor:
        try:
            output = (
                self._fun.exact(x, conditions=not self._several)
                if isinstance(self._fun, Pointwise)
                else self._fun(x)
            )
        except (IndexError, TypeError, ValueError, RuntimeError) as error:
            if self._first:
                error.add_note(
                    f"{self._who.capitalize()} was given a tensor of shape (runs, n, D) = {tuple(x.shape)}. "
                    "If it is a function of one point, wrap it in qtorch.pointwise."
                )
            raise
        return scores(output, x.shape[:2], who, self._several)

    def __call__(self, x: Tensor) -> Tensor:
        """When n = D a reduction over the wrong axis has the right shape, so the first points go in two
        calls.
        """
        runs, count, dim = x.shape
        if self._first and count == dim > 1:
            who = f"{self._who}, given part of its first {(runs, count)} points so that n differs from D,"
            parts = (part.clone(memory_format=torch.contiguous_format) for part in x.split(count - 1, 1))
            values = torch.cat([self._call(part, who).clone() for part in parts], 1)
        else:
            values = self._call(x, self._who)
        self._first = False
        return values
