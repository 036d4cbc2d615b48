"""Calls a model that is not compiled on many curves at once, where that gives what a call for each gives."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import torch

from .arrays import Array
from .model import Model

Together = Callable[[Array | None, Array], Array]  # of each curve's x and parameters: (curves, points)
_FAR = 1e3  # times the usual parameters, at which a curve outweighs all others


def _checked(model: Model, output: object, count: int) -> Array:
    values = model.numbers(output)
    if values.shape not in ((count, model.data.points), (count, 1)):
        raise ValueError(f"it gives {values.shape} for {count} curves")
    return np.broadcast_to(values, (count, model.data.points))


def _broadcast(model: Model, own_x: Array | None, params: Array) -> Array:
    """Each parameter is a column."""
    x = model.reading.argument(None) if own_x is None else np.moveaxis(own_x, 0, -2)
    output = model.function(model.argument(x), *model.argument(params.T[..., None]))
    return _checked(model, output, len(params))


def _mapped(model: Model, own_x: Array | None, params: Array) -> Array:
    x = model.reading.argument(None) if own_x is None else own_x
    mapped = torch.func.vmap(lambda x, row: model.function(x, *row), (None if own_x is None else 0, 0))
    return _checked(model, mapped(model.argument(x), model.argument(params)), len(params))


def _trial_batch(model: Model) -> tuple[Array | None, Array]:
    """Curves that differ in all they have. A sum or a maximum over the whole batch then shows."""
    usual = np.array([each.params for each in model.probes])
    params = np.concatenate([usual, _FAR * usual[-1:], usual[-1:] / _FAR, -usual[-1:]])
    if len(params) == model.data.points:  # an axis taken for the other must not fit
        params = params[:-1]
    if (x := model.sample.x) is None:
        return None, params
    shifts = np.linspace(0, 1, len(params)).reshape(-1, *[1] * x.ndim)
    return x * (1 + shifts) + shifts * np.nanmax(abs(x)), params


def _keeps_curves_apart(model: Model, together: Together) -> bool:
    own_x, params = _trial_batch(model)
    everything = np.ones((len(params), model.data.points), bool)
    wanted = model.one_by_one(own_x, everything, params)
    sound = np.isfinite(wanted).any(1)  # the model may raise at the far ones
    own_x = None if own_x is None else own_x[sound]
    if sound.sum() < 2 or not all(map(model.agrees, together(own_x, params[sound]), wanted[sound])):
        return False
    # A curve of NaN spoils the others through any reduction, even one whose result is the same for all.
    poisoned = np.concatenate([np.full_like(params[:1], math.nan), params[sound]])
    own_x = None if own_x is None else np.concatenate([np.full_like(own_x[:1], math.nan), own_x])
    try:
        beside_nan = together(own_x, poisoned)[1:]
    except Exception:
        return True
    return all(map(model.agrees, beside_nan, wanted[sound]))


def way_to_batch(model: Model) -> Together | None:
    for way in (_broadcast, _mapped):
        with suppress(Exception):
            if _keeps_curves_apart(model, partial(way, model)):
                return partial(way, model)
    return None
