"""The model as Python runs it: to check it, and to fit one that cannot be compiled."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import torch

from .. import checks
from ..engine.space import Array

_SINGLE = np.finfo(np.float32).eps


@contextmanager
def quietly() -> Iterator[None]:
    """A search visits parameters at which a model overflows."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), torch.no_grad():
        yield


class PlainModel:
    """`sample` is one curve's x. The model gets NumPy's float64 or, if it refuses that, torch's tensors."""

    def __init__(
        self, function: Callable[..., Any], sample: Array, shared: bool, starts: Array, like: Any, points: int
    ) -> None:
        self.function, self.sample, self.shared, self.shape = (
            function,
            sample,
            shared,
            (points, starts.shape[1]),
        )
        self._device, self.rounding = getattr(like, "device", "cpu") if torch.is_tensor(like) else "cpu", 0.0
        errors, self.probes = [], list[tuple[Array, Array]]()
        flavours: list[Any] = [torch.float64, torch.float32]
        flavours.insert(2 * torch.is_tensor(like), None)
        for self._flavour in flavours:
            for params in starts:
                try:
                    self.probes.append((params, self._one(sample, params)))
                except Exception as error:
                    errors.append(error)
            if self.probes:
                return
        raise errors[0]

    def argument(self, numbers: Any) -> Any:
        if self._flavour is None:
            return numbers.copy()
        return torch.tensor(numbers, dtype=self._flavour, device=self._device)

    def _values(self, output: Any, shape: tuple[int, ...]) -> Array:
        single = str(getattr(output, "dtype", "")).endswith("float32")
        self.rounding, values = (
            max(self.rounding, float(_SINGLE) if single else 2.0**-52),
            checks.reals("the model's values", output),
        )
        if values.shape not in (shape, (*shape[:-1], 1), ()):
            raise ValueError(
                f"the model must give a value for each of a curve's {shape[-1]} points, not {values.shape}"
            )
        return np.broadcast_to(values, shape)

    def _one(self, x: Array, params: Array) -> Array:
        return self._values(self.function(self.argument(x), *self.argument(params)), self.shape[:1])

    def agrees(self, found: Any, wanted: Array) -> bool:
        known = np.isfinite(wanted)
        gaps = abs(np.broadcast_to(found, wanted.shape) - wanted)[known]
        return bool((gaps <= self.rounding**0.5 * (abs(wanted[known]).max(initial=0) + 1e-5)).all())

    def _broadcast(self, x: Array, params: Array) -> Array:
        x = x if self.shared else np.moveaxis(x, 0, -2)
        return self._values(
            self.function(self.argument(x), *self.argument(params.T[..., None])), (len(params), self.shape[0])
        )

    def _mapped(self, x: Array, params: Array) -> Array:
        mapped = torch.func.vmap(lambda x, row: self.function(x, *row), (None if self.shared else 0, 0))
        return self._values(mapped(self.argument(x), self.argument(params)), (len(params), self.shape[0]))

    @cached_property
    def batched(self) -> Callable[[Array, Array], Array] | None:
        """A way to evaluate many curves in one call that gives what a call for each does, if there is one."""
        params, wanted = (
            np.array(each * 2)[: 3 + (self.shape[0] == 3)] for each in zip(*self.probes, strict=True)
        )
        x = self.sample if self.shared else np.stack([self.sample] * len(params))
        for way in (self._broadcast, self._mapped) if len(self.probes) > 1 else ():
            with suppress(Exception):
                if all(map(self.agrees, way(x, params), wanted)):
                    return way
        return None

    def values(self, x: Array, params: Array) -> Array:
        """(curves, points). A curve gets NaN where the model raises."""
        if self.batched:
            with suppress(Exception):
                return self.batched(x, params)
        found = np.full((len(params), self.shape[0]), math.nan)
        for k, row in enumerate(params):
            with suppress(Exception):
                found[k] = self._one(x if self.shared else x[k], row)
        return found

    def slopes(self, x: Array, params: Array, low: Array, high: Array, usual: Array) -> Array:
        """(curves, parameters, points), by central differences that stay inside the bounds."""
        count, size = params.shape
        steps = self.rounding ** (1 / 3) * np.maximum(abs(params), 1e-3 * usual)[:, None] * np.eye(size)
        ends = np.stack((params[:, None] + steps, params[:, None] - steps), 1).clip(
            low[:, None, None], high[:, None, None]
        )
        values = self.values(x if self.shared else x.repeat(2 * size, 0), ends.reshape(-1, size)).reshape(
            count, 2, size, -1
        )
        widths = (ends[:, 0] - ends[:, 1]).diagonal(axis1=1, axis2=2)
        return np.asarray((values[:, 0] - values[:, 1]) / widths[..., None])
