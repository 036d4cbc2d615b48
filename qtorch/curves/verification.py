"""Holds fits to the model as it is written, which is called for one curve at a time at the fitted parameters.

The kernel reports a cost, not values. So the test is whether values within rounding of Python's could have
that cost. Rounding is measured on the curve's own scale, with no absolute floor.
"""

import numpy as np
import torch

from ..precision import TOLERANCES
from .arrays import Array
from .data import Curves
from .hosted import InPython
from .losses import Loss
from .model import Model
from .result import FitStatus
from .solution import Solution

_CURVES_PER_CHECK = 200  # a call in Python costs about what two compiled fits do
_FEWEST_CHECKS = 3  # so that more than the worst fit is seen
_MOST_CHECKS = 16  # a fault of the route is the same for most curves
_MODEL_ROUNDINGS = 1000  # that a model in float32 may be off by


def samples(solution: Solution) -> Array:
    """The curves likeliest to show a fault: the worst fit, each parameter's extremes, and some others."""
    fitted = np.flatnonzero(solution.status.numpy() <= FitStatus.MAX_NFEV)
    if not fitted.size:
        return fitted
    count = int(np.clip(len(fitted) // _CURVES_PER_CHECK, _FEWEST_CHECKS, _MOST_CHECKS))
    params = solution.params.numpy()[fitted]
    extremes = np.stack([params.argmin(0), params.argmax(0)], 1).ravel()
    likeliest = [solution.residual.numpy()[fitted].argmax(), len(fitted) - 1, *extremes]
    spread = np.linspace(0, len(fitted) - 1, count).astype(int)
    return fitted[list(dict.fromkeys(np.concatenate([likeliest, spread]).tolist()))[:count]]


def disagree(model: Model, loss: Loss, curves: Curves, solution: Solution) -> Array:
    """For each of these curves, which are in float64 on the host.

    One that had no finite cost disagrees if Python has one at its start.
    """
    fitted = (solution.status <= FitStatus.MAX_NFEV).numpy()
    params = np.where(fitted[:, None], solution.params.numpy(), curves.start.numpy())
    values = InPython(model, None, curves).values(np.arange(len(params)), params)
    y = curves.y.numpy()
    weights = 1.0 if curves.weights is None else curves.weights.numpy()
    tolerance = max(TOLERANCES[solution.params.dtype], _MODEL_ROUNDINGS * model.rounding)
    slack = tolerance * np.nan_to_num(np.fmax(abs(y), abs(values))).max(1, keepdims=True)

    def total(costs: Array) -> Array:
        return np.asarray(np.where(np.isnan(y), 0.0, costs).sum(1))

    least = total(loss.costs(y, y.clip(values - slack, values + slack), weights))
    most = total(np.maximum(loss.costs(y, values - slack, weights), loss.costs(y, values + slack, weights)))
    claimed = solution.residual.double().numpy()
    agrees = ((1 - tolerance) * least <= claimed) & (claimed <= (1 + tolerance) * most)
    has_a_cost = total(loss.costs(y, values, weights)) < torch.finfo(torch.float64).max
    return np.asarray(np.where(fitted, ~agrees, has_a_cost))
