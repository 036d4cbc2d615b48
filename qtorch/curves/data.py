"""The arguments of a fit, checked, and read some curves at a time."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import checks
from ..arguments import Bounds, Numbers
from .arrays import Array, Source, Stored, real_parts, stored
from .axes import Axes
from .mixing import Mixing, is_covariance
from .variables import Reading


class Curves(NamedTuple):
    """Some curves, each with a row."""

    y: Tensor  # as `Mixing` gives it, with NaN where a point is left out
    x: Tensor | None  # unless it is shared
    weights: Tensor | None  # 1/sigma
    low: Tensor
    high: Tensor
    start: Tensor
    sound: Tensor  # whether its arguments are valid


def _parameter_names(model: Callable[..., Any]) -> list[str]:
    with suppress(TypeError, ValueError):  # some callables have no signature
        function = model.forward if isinstance(model, torch.nn.Module) else model
        listed = inspect.signature(function).parameters.values()
        positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        names = [each.name for each in listed if each.kind in positional]
        return names[1:]  # the first is x
    return []


def _middle(low: Tensor, high: Tensor) -> Tensor:
    """SciPy's start: the middle of the bounds, or 1 inside the only one, or 1."""
    beside = torch.where(low.isfinite(), low + 1, torch.where(high.isfinite(), high - 1, 1.0))
    return torch.where((high - low).isfinite(), low + (high - low) / 2, beside)


def _low_and_high(bounds: Any) -> tuple[Any, Any]:
    if bounds is None:
        return -math.inf, math.inf
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(
            "bounds must be (low, high), as in SciPy's curve_fit, and not a pair for each parameter"
        )
    if bounds[0] is None or bounds[1] is None:
        raise ValueError("a bound cannot be None; use -inf or inf")
    return bounds[0], bounds[1]


def _by_parameter(name: str, value: Any, axes: Axes) -> Stored:
    """(..., P). A list that holds arrays has a map for each parameter, or all parameters for each curve."""
    if not (isinstance(value, list | tuple) and any(getattr(each, "ndim", 0) for each in value)):
        return stored(name, value)
    parts = [checks.reals(name, axes.in_order(each, with_points=False)) for each in value]
    as_maps = None
    with suppress(ValueError):
        as_maps = np.stack(np.broadcast_arrays(*parts), -1)
    if not all(each.ndim and (len(parts), *each.shape[:-1]) == axes.batch for each in parts):
        return stored(name, value) if as_maps is None else as_maps
    as_curves = stored(name, value)
    if as_maps is None or as_maps.shape != as_curves.shape or np.array_equal(as_maps, as_curves):
        return as_curves
    is_start = name == "p0"  # a list of starts is often one of earlier fits
    checks.warn(
        f"{name} is a list of {len(parts)} arrays, and there are as many curves as parameters; "
        f"it is read as one for each {'curve' if is_start else 'parameter'}. "
        "To be sure, give one array (curves, parameters)"
    )
    return as_curves if is_start else as_maps


class Data:
    """`points` counts those of a curve, and `residuals` the real numbers that they become."""

    def __init__(
        self,
        model: Callable[..., Any],
        xdata: object,
        ydata: Numbers,
        p0: Numbers | None,
        sigma: Numbers | None,
        bounds: Bounds | None,
        axis: int | str | tuple[int | str, ...] | None,
    ) -> None:
        parts = real_parts("ydata", ydata)
        self.axes = axes = Axes(xdata, ydata, tuple(parts[0].shape), axis)
        self.points = axes.points
        self.residuals = len(parts) * axes.points
        self.count = math.prod(axes.batch)
        self._y = [Source("ydata", axes.points_last(each), axes.batch, (self.points,)) for each in parts]
        self._read_parameters(model, p0, bounds)
        covariance = self._covariance(sigma)
        self.mixing = Mixing(len(parts) == 2, covariance)
        self._sigma = self._deviations(sigma) if covariance is None else []

    @property
    def weighted(self) -> bool:
        return bool(self._sigma)

    def _read_parameters(self, model: Callable[..., Any], p0: Numbers | None, bounds: Bounds | None) -> None:
        names = _parameter_names(model)
        limits = {
            name: _by_parameter(name, each, self.axes)
            for name, each in zip(("the lower bound", "the upper bound"), _low_and_high(bounds), strict=True)
        }
        start = None if p0 is None else _by_parameter("p0", p0, self.axes)
        sizes = [start.shape[-1]] if start is not None and start.ndim else []
        sizes += [each.shape[-1] for each in limits.values() if each.ndim and each.shape[-1] > 1]
        sizes.append(len(names) if start is None else 1)  # the signature's, or a single number's
        size = sizes[0]
        if not size:
            raise ValueError("cannot tell how many parameters the model has; give p0, or bounds for each")
        self.names = tuple(names[i] if i < len(names) else f"p{i}" for i in range(size))
        self._start = None if start is None else Source("p0", start, self.axes.batch, (size,))
        self._low, self._high = (
            Source(name, each, self.axes.batch, (size,)) for name, each in limits.items()
        )

    def _covariance(self, sigma: Numbers | None) -> Array | None:
        """`sigma`, if it is one. With as many curves as points, only its content can tell."""
        if sigma is None or (array := real_parts("sigma", sigma)[0]).shape != (self.points, self.points):
            return None
        matrix = checks.reals("sigma", array)
        if self.points > 1 and is_covariance(matrix):
            return matrix
        if self.axes.batch[-1:] == (self.points,) or self.points == 1:
            return None
        raise ValueError("sigma is a covariance of the points, so it must be symmetric and positive definite")

    def _deviations(self, sigma: Numbers | None) -> list[Source]:
        """For each part of the values. A complex sigma has one for each."""
        parts = [] if sigma is None else real_parts("sigma", self.axes.in_order(sigma))
        if len(parts) > len(self._y):
            raise ValueError("sigma must be real numbers, as ydata is")
        sources = [
            Source("sigma", self.axes.points_last(each), self.axes.batch, (self.points,)) for each in parts
        ]
        return sources * len(self._y) if len(sources) == 1 else sources

    def _valid(self, message: str, valid: Tensor, *sources: Source | None) -> Tensor:
        """For each curve. A fault in what all curves share is an error."""
        if all(each is None or each.shared for each in sources) and not valid.all():
            raise ValueError(message.format(repr(self.names[int((~valid[0]).nonzero()[0])])))
        return valid.all(1)

    def _mixed(self, parts: list[Tensor], missing: Tensor) -> Tensor:
        y = parts[0]
        if not self.mixing.is_identity:
            values = checks.reals("ydata", parts)
            values = values[0] + 1j * values[1] if self.mixing.is_complex else values[0]
            y = checks.tensor(self.mixing(values, ~missing.cpu().numpy()), y.dtype, y.device)
        return y.masked_fill(missing.repeat(1, len(parts)) if len(parts) > 1 else missing, math.nan)

    def read(self, reading: Reading, curves: Array, dtype: torch.dtype, device: torch.device) -> Curves:
        parts = [each.read(curves, dtype, device) for each in self._y]
        sigmas = [each.read(curves, dtype, device) for each in self._sigma]
        x, missing = reading.read(curves, dtype, device)
        for gaps in (*(each.isnan() for each in parts), *(~each.isfinite() for each in sigmas)):
            missing = missing | gaps
        y = self._mixed(parts, missing)

        low = self._low.read(curves, dtype, device)
        high = self._high.read(curves, dtype, device)
        start = self._start.read(curves, dtype, device) if self._start else _middle(low, high)
        ordered = (low <= high) & (low < math.inf) & (high > -math.inf)
        inside = (low <= start) & (start <= high) & start.isfinite()
        sound = self._valid(
            "the bounds of {} must be numbers with low <= high", ordered, self._low, self._high
        )
        sound &= self._valid(
            "p0 of {} must be finite and within its bounds", inside, self._start, self._low, self._high
        )
        for part in parts:
            sound &= ~(part.isinf() & ~missing).any(1)
        if not sigmas:
            return Curves(y, x, None, low, high, start, sound)
        sigma = torch.cat(sigmas, 1)
        if self._sigma[0].shared and (sigma <= 0).any():
            raise ValueError("sigma must be above 0")
        return Curves(y, x, 1 / sigma, low, high, start, sound & ~((sigma <= 0) & ~y.isnan()).any(1))
