"""A model whose values and slopes the host works out for the kernel."""

from contextlib import suppress
from typing import Protocol

import numpy as np

from .. import checks
from .arrays import Array
from .batching import Together
from .data import Curves
from .differences import Differences, Slopes
from .model import Model


class Hosted(Protocol):
    """`rows` are positions among the curves that it was made for."""

    def values(self, rows: Array, params: Array) -> Array:
        """(rows, residuals)."""

    def slopes(self, rows: Array, params: Array, values: Array, finest: bool = False) -> Slopes:
        """Given the values there. With `finest`, as exact as they can be had."""


class InPython:
    """The user's function, for many curves at once if `together` can, with differences for slopes."""

    def __init__(self, model: Model, together: Together | None, curves: Curves) -> None:
        self._model = model
        self._together = together
        self._x = None if curves.x is None else checks.reals("xdata", curves.x)
        self._kept = ~curves.y[:, : model.data.points].isnan().cpu().numpy()
        low, high, start = (
            checks.reals("the bounds", each) for each in (curves.low, curves.high, curves.start)
        )
        self._differences = Differences(self.values, low, high, start, model.rounding)

    def values(self, rows: Array, params: Array) -> Array:
        own_x = None if self._x is None else self._x[rows]
        kept = self._kept[rows]
        found = None
        if self._together:
            with suppress(Exception):  # one curve's parameters may make the call for all of them raise
                found = np.where(kept, self._together(own_x, params), np.nan)
        if found is None:
            found = self._model.one_by_one(own_x, kept, params)
        return self._model.data.mixing(found, kept)

    def slopes(self, rows: Array, params: Array, values: Array, finest: bool = False) -> Slopes:
        if finest:
            return self._differences.at(rows, params, values, allowance=1.0)
        return self._differences.at(rows, params, values)
