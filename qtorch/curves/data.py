"""The arguments of a fit. They are kept as the user gave them, and read some curves at a time."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import checks

_MOST_VARIABLES = 64


def _array(name: str, value: Any) -> Any:
    """An array, which may be masked, or a tensor that is not on the CPU. Neither is a copy."""
    if isinstance(value, Tensor) and not value.is_complex():
        value = value.detach()
        return (
            value
            if value.device.type != "cpu"
            else (value.float() if value.dtype == torch.bfloat16 else value).numpy()
        )
    return (
        value if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" else checks.reals(name, value)
    )


def _by_parameter(name: str, value: Any, batch: tuple[int, ...]) -> Any:
    """A list that holds arrays is one of curves if its shape says so, and otherwise one of parameters."""
    if isinstance(value, list | tuple) and any(getattr(each, "ndim", 0) for each in value):
        parts = [checks.reals(name, each) for each in value]
        if not all(each.ndim and (len(parts), *each.shape[:-1]) == batch for each in parts):
            with suppress(ValueError):
                return np.stack(np.broadcast_arrays(*parts), -1)
    return _array(name, value)


class Source:
    """An argument with so many axes of its own, and before them any that broadcast to the curves'."""

    def __init__(self, name: str, array: Any, batch: tuple[int, ...], own: tuple[int, ...]) -> None:
        self.array, self._shape, self._batch = array, (*batch, *own), batch
        self.shared = math.prod(array.shape[: max(0, array.ndim - len(own))]) == 1
        with suppress(ValueError):
            if np.broadcast_shapes(tuple(array.shape), self._shape) == self._shape:
                return
        raise ValueError(f"{name} has shape {tuple(array.shape)}, which does not broadcast to {self._shape}")

    def read(self, curves: Any, dtype: torch.dtype, device: torch.device) -> Tensor:
        """(curves, its own axes). A masked entry is NaN."""
        index, array = np.unravel_index(curves, self._batch) if self._batch else None, self.array
        if isinstance(array, Tensor):
            where = index and tuple(torch.from_numpy(each).to(array.device) for each in index)
            signed = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}
            part = (
                array.view(signed.get(array.dtype, array.dtype)).expand(self._shape)[where].view(array.dtype)
            )
            return part.to(device).to(dtype)
        found = np.broadcast_to(np.ma.getdata(array), self._shape)[index].astype(checks.DTYPES[dtype])
        if np.ma.is_masked(array):
            found[np.broadcast_to(array.mask, self._shape)[index]] = math.nan
        return torch.from_numpy(found).to(device)


class Curves(NamedTuple):
    """Some curves, each with a row."""

    y: Tensor  # NaN where a point is left out
    x: Tensor | None  # unless it is shared
    weights: Tensor | None
    low: Tensor
    high: Tensor
    start: Tensor
    sound: Tensor  # whether its arguments are valid


def _names(model: Callable[..., Any]) -> list[str]:
    with suppress(TypeError, ValueError):
        listed = inspect.signature(
            model.forward if isinstance(model, torch.nn.Module) else model
        ).parameters.values()
        return [
            each.name for each in listed if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        ][1:]
    return []


def middle(low: Tensor, high: Tensor) -> Tensor:
    """SciPy's start."""
    beside = torch.where(low.isfinite(), low + 1, torch.where(high.isfinite(), high - 1, 1.0))
    return torch.where((high - low).isfinite(), low + (high - low) / 2, beside)


class Data:
    def __init__(self, model: Callable[..., Any], x: Any, y: Any, p0: Any, sigma: Any, bounds: Any) -> None:
        if (y := _array("ydata", y)).ndim == 0 or y.shape[-1] == 0:
            raise ValueError(f"ydata must have shape (..., points), not {tuple(y.shape)}")
        self.batch, self.points = tuple(y.shape[:-1]), y.shape[-1]
        self.count, self._y = math.prod(self.batch), Source("ydata", y, self.batch, (self.points,))
        bounds = (
            (bounds.lb, bounds.ub)
            if hasattr(bounds, "lb")
            else (-math.inf, math.inf)
            if bounds is None
            else bounds
        )
        if not hasattr(bounds, "__len__") or len(bounds) != 2:
            raise ValueError(
                "bounds must be (low, high), as in SciPy's curve_fit, and not a pair for each parameter"
            )
        given = {"p0": p0, "the lower bound": bounds[0], "the upper bound": bounds[1]}
        arrays = {
            name: _by_parameter(name, each, self.batch) for name, each in given.items() if each is not None
        }
        sizes = [
            each.shape[-1]
            for name, each in arrays.items()
            if each.ndim and (name == "p0" or each.shape[-1] > 1)
        ]
        names = _names(model)
        if not (size := sizes[0] if sizes else len(names) if p0 is None else 1):
            raise ValueError("cannot tell how many parameters the model has; give p0, or bounds for each")
        self.names = tuple(names[i] if i < len(names) else f"p{i}" for i in range(size))
        self._params = {name: Source(name, each, self.batch, (size,)) for name, each in arrays.items()}
        if len(self._params) != 2 + (p0 is not None):
            raise ValueError("a bound cannot be None; use -inf or inf")
        self.sigma = (
            None if sigma is None else Source("sigma", _array("sigma", sigma), self.batch, (self.points,))
        )
        self.x = self._variables(model, _array("xdata", x), isinstance(x, tuple))

    def _variables(self, model: Callable[..., Any], x: Any, is_tuple: bool) -> Source:
        shape, wanted = tuple(x.shape), (*self.batch, self.points)
        if not shape or shape[-1] != self.points:
            raise ValueError(
                f"xdata has shape {shape} and ydata {wanted}; both must have the points on their last axis"
            )
        if len(shape) > 2 and shape[1:] == wanted and (is_tuple or shape[:-2] != self.batch):
            x = x.movedim(0, -2) if isinstance(x, Tensor) else np.moveaxis(x, 0, -2)
        several = x.ndim > len(wanted) or (x.ndim == 2 and (is_tuple or shape != wanted))
        if (
            x.ndim == 2 and not several and len(x) <= _MOST_VARIABLES
        ):  # only the model knows what the rows are
            for kind in (np.asarray, torch.as_tensor):
                with suppress(Exception):
                    several = (
                        tuple(model(kind(checks.reals("xdata", x)), *kind(np.ones(len(self.names)))).shape)
                        == shape[1:]
                    )
                    break
        return Source("xdata", x, self.batch, tuple(x.shape[-2 if several else -1 :]))

    def read(self, curves: Any, dtype: torch.dtype, device: torch.device) -> Curves:
        """A fault that all curves share is an error."""
        y, x = (
            self._y.read(curves, dtype, device),
            self.x.read(curves[:1] if self.x.shared else curves, dtype, device),
        )
        *start, low, high = (each.read(curves, dtype, device) for each in self._params.values())
        y = y.masked_fill(x.isnan().view(len(x), -1, self.points).any(1), math.nan)
        first, weights = start[0] if start else middle(low, high), None
        sound = self._sound(
            "the bounds of {} must be numbers with low <= high",
            (low <= high) & (low < math.inf) & (high > -math.inf),
            1,
        )
        sound &= self._sound(
            "p0 of {} must be finite and within its bounds",
            (low <= first) & (first <= high) & first.isfinite(),
            0,
        )
        if self.sigma:
            sigma = self.sigma.read(curves, dtype, device)
            if self.sigma.shared and (sigma <= 0).any():
                raise ValueError("sigma must be above 0")
            y, weights = y.masked_fill(~sigma.isfinite(), math.nan), 1 / sigma
            sound &= ~((sigma <= 0) & ~y.isnan()).any(1)
        return Curves(y, None if self.x.shared else x, weights, low, high, first, sound & ~y.isinf().any(1))

    def _sound(self, message: str, valid: Tensor, bounds_only: int) -> Tensor:
        if all(each.shared for each in list(self._params.values())[-2 * bounds_only :]) and not valid.all():
            raise ValueError(message.format(repr(self.names[int((~valid[0]).nonzero()[0])])))
        return valid.all(1)
