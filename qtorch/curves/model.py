"""The model as Python runs it, one curve at a time. Every faster route is held to that."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import checks
from ..targets import HOST
from . import variables
from .arrays import Array, is_labelled, real_parts
from .data import Data
from .variables import Reading

_PROBES = 4  # sets of parameters at which the model is tried
_PROBE_REACH = 0.4  # of a parameter's size or range
_SEARCHED_FOR_SAMPLE = 1024  # curves at a time
_DOUBLE_ROUNDING = float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


class WrongShapeError(ValueError):
    """The model's values do not match a curve's points."""


@contextmanager
def quietly() -> Iterator[None]:
    """A search visits parameters at which a model overflows. Both settings are the thread's own."""
    with np.errstate(all="ignore"), torch.no_grad():
        yield


class Sample(NamedTuple):
    """A sound curve, and parameters at and near its start."""

    x: Array | None  # its own
    kept: Array
    starts: Array  # (probes, P)


class Probe(NamedTuple):
    params: Array
    values: Array


def _sample(data: Data, reading: Reading) -> Sample:
    for first in range(0, data.count, _SEARCHED_FOR_SAMPLE):
        rows = np.arange(first, min(first + _SEARCHED_FOR_SAMPLE, data.count))
        curves = data.read(reading, rows, torch.float64, HOST)
        merits = curves.sound * (1 + curves.y.isfinite().sum(1))  # the most complete one is best
        if merits.max() > 1:
            break
    k = int(merits.argmax())
    low, high, start = (each[k].numpy() for each in (curves.low, curves.high, curves.start))
    reach = np.where(high - low < math.inf, np.minimum(high - low, abs(start) + 1), abs(start) + (start == 0))
    shares = np.random.default_rng(0).uniform(-_PROBE_REACH, _PROBE_REACH, (_PROBES, len(start)))
    shares[0] = 0
    kept = curves.y[k, : data.points].isfinite().numpy()
    return Sample(
        None if curves.x is None else curves.x[k].numpy(),
        kept | ~kept.any(),
        (start + reach * shares).clip(low, high),
    )


class Model:
    """It gets NumPy's float64, or with a `flavour` tensors of that dtype.

    Attributes:
        probes: Its values for the sample, at those of the starts at which it has any.
        rounding: The epsilon of its own arithmetic.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        data: Data,
        reading: Reading,
        sample: Sample,
        flavour: torch.dtype | None,
        device: torch.device,
    ) -> None:
        self.function = function
        self.data = data
        self.reading = reading
        self.sample = sample
        self.rounding = _DOUBLE_ROUNDING
        self.probes: list[Probe] = []
        self._flavour = flavour
        self._device = device
        self._takes_fewer_points = True
        self._probe()

    def _probe(self) -> None:
        """A model may need all its points, as one with a template does. It then gets the missing ones too."""
        x = self.reading.argument(self.sample.x)
        fewer = self.sample.kept.copy()
        if fewer.all():
            fewer[0] = False
        self._takes_fewer_points = any(self._gives_values(x, fewer, params) for params in self.sample.starts)
        errors = []
        for params in self.sample.starts:
            try:
                self.probes.append(Probe(params, self.alone(self.sample.x, self.sample.kept, params)))
            except Exception as error:
                errors.append(error)
        if not self.probes:
            raise errors[0]

    def _gives_values(self, x: object, kept: Array, params: Array) -> bool:
        with suppress(Exception):
            self._call(x, kept, params)
            return True
        return False

    def argument(self, x: Any) -> Any:
        if self._flavour is None:
            return variables.copied(x)
        return variables.as_tensors(x, self._flavour, self._device)

    def numbers(self, output: Any) -> Array:
        if str(getattr(output, "dtype", "")).endswith(("float32", "complex64")):
            self.rounding = _SINGLE_ROUNDING
        output = output.values if is_labelled(output) else output
        if not self.data.mixing.is_complex:
            return checks.reals("the model's values", output)
        real, *imaginary = (
            checks.reals("the model's values", each) for each in real_parts("the model's values", output)
        )
        return real + 1j * sum(imaginary)

    def _call(self, x: Any, kept: Array, params: Array) -> Array:
        """(points,), with NaN at those that it was not given."""
        count = int(kept.sum())
        if count < len(kept):
            x = variables.only(x, kept)
        values = self.numbers(self.function(self.argument(x), *self.argument(params)))
        if values.shape not in ((count,), (1,), (), *[self.data.axes.grid] * (count == len(kept))):
            raise WrongShapeError(
                f"the model must give a value for each of a curve's {len(kept)} points, not {values.shape}; "
                "ydata has its points on its last axis, unless `axis` names another"
            )
        found = np.full(len(kept), math.nan, values.dtype)
        found[kept] = values.ravel()
        return found

    def alone(self, own_x: Array | None, kept: Array, params: Array) -> Array:
        """One curve's values. A missing point is gone before the model sees x."""
        x = self.reading.argument(own_x)
        found = self._call(x, kept if self._takes_fewer_points else np.ones_like(kept), params)
        return np.where(kept, found, math.nan)

    def one_by_one(self, own_x: Array | None, kept: Array, params: Array) -> Array:
        """(curves, points). A curve gets NaN where the model raises."""
        found = np.full(kept.shape, math.nan, complex if self.data.mixing.is_complex else float)
        for k, row in enumerate(params):
            with suppress(Exception):
                found[k] = self.alone(None if own_x is None else own_x[k], kept[k], row)
        return found

    def agrees(self, found: Array, wanted: Array) -> bool:
        """On the scale of the values themselves, however small that is."""
        known = np.isfinite(wanted)
        gaps = abs(np.broadcast_to(found, wanted.shape) - wanted)[known]
        return bool((gaps <= math.sqrt(self.rounding) * abs(wanted[known]).max(initial=0)).all())


def model_of(function: Callable[..., Any], xdata: object, data: Data) -> Model:
    """With the first reading of `xdata`, and the first kind of array, for which it gives a curve's values."""
    flavours: list[torch.dtype | None] = [None, torch.float64, torch.float32]
    device = HOST
    if isinstance(xdata, torch.Tensor):
        flavours = [torch.float64, torch.float32, None]
        device = xdata.device
    errors: list[Exception] = []
    for reading in variables.readings(xdata, data.axes):
        sample = _sample(data, reading)
        for flavour in flavours:
            try:
                return Model(function, data, reading, sample, flavour, device)
            except Exception as error:
                errors.append(error)
    shapes = (
        f"xdata has shape {getattr(xdata, 'shape', '(unknown)')}, and there are {data.axes.batch or 1} curves"
    )
    if misfit := next((each for each in errors if isinstance(each, WrongShapeError)), None):
        raise ValueError(f"{misfit}. Here {shapes}") from None
    raise errors[0]
