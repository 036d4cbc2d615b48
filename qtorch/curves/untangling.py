"""Goes on with fits whose parameters are too correlated for the normal equations.

The slope and the level of a line over Unix times have a correlation of 1 − 10⁻¹⁴. JᵀJ cannot hold that, but
J can. With J = Q·R, the parameters q in p = p₀ + R⁻¹·q have orthonormal slopes. So the fit goes on in q,
and its covariance C becomes R⁻¹·C·R⁻ᵀ. Where R is singular too, the parameters stay undetermined.
"""

import math

import numpy as np
import torch

from qtorch_kernels.curves.state import Rules

from .arrays import Array
from .data import Curves
from .differences import Slopes
from .errors import marked
from .hosted import Hosted
from .losses import Loss
from .result import FitStatus
from .solution import Solution, solve

_MOST_STEPS = 40  # a fit that needs more is in a curved valley, where errors by slopes mean little
_CLEAR_OF_ERROR = 1000  # times the slopes' own error, that a diagonal entry of R must be
_SAME_COST = 1e-4  # the kernel and NumPy round differently, by much where terms cancel


class _Orthogonal:
    """The model in the parameters q."""

    def __init__(self, model: Hosted, origin: Array, basis: Array) -> None:
        self._model = model
        self._origin = origin
        self._basis = basis  # R⁻¹ for each curve

    def params(self, rows: Array, q: Array) -> Array:
        return np.asarray(self._origin[rows] + np.einsum("nij,nj->ni", self._basis[rows], q))

    def values(self, rows: Array, params: Array) -> Array:
        return self._model.values(rows, self.params(rows, params))

    def slopes(self, rows: Array, params: Array, values: Array, finest: bool = False) -> Slopes:
        slopes, errors = self._model.slopes(rows, self.params(rows, params), values, finest=True)
        return Slopes(self._basis[rows].swapaxes(1, 2) @ np.nan_to_num(slopes, posinf=0, neginf=0), errors)


def _basis(model: Hosted, curves: Curves, params: Array, held: Array) -> tuple[Array, Array]:
    """Each curve's R⁻¹, scaled so that q = 1 moves the model by its own size; and where there is one."""
    rows = np.arange(len(params))
    y = curves.y.numpy()
    weights = 1.0 if curves.weights is None else curves.weights.numpy()
    slopes, errors = model.slopes(rows, params, model.values(rows, params), finest=True)
    jacobian = np.nan_to_num(slopes * np.where(np.isnan(y), 0.0, weights)[:, None], posinf=0, neginf=0)
    sizes = np.linalg.norm(jacobian, axis=2)
    scales = np.where(held | (sizes == 0), 0.0, 1 / sizes)
    identity = np.eye(params.shape[1])
    # A held parameter gets a residual of its own, which keeps it apart from the others.
    columns = np.concatenate([jacobian * scales[..., None], identity * held[..., None]], 2)
    triangle = np.asarray(np.linalg.qr(columns.swapaxes(1, 2), mode="r"))
    least = _CLEAR_OF_ERROR * np.where(held, 0.0, errors).max(1, keepdims=True)
    regular = (abs(triangle.diagonal(axis1=1, axis2=2)) > least).all(1)
    inverse = np.linalg.inv(np.where(regular[:, None, None], triangle, identity))
    size = np.linalg.norm(np.nan_to_num(y * weights), axis=1)
    return scales[..., None] * inverse * size[:, None, None], regular & (size > 0)


def untangled(model: Hosted, rules: Rules, loss: Loss, curves: Curves, before: Solution) -> Solution:
    """`curves` are in float64 on the host. One for which this gains nothing keeps what it had."""
    origin = before.params.double().numpy()
    basis, regular = _basis(model, curves, origin, before.held.numpy())
    budget = min(_MOST_STEPS, rules.budget - int(before.nfev.max()))
    if not regular.any() or budget < 2:
        return before
    orthogonal = _Orthogonal(model, origin, basis)
    reach = torch.where(before.held, 0.0, math.inf).double()
    moved = curves._replace(
        low=-reach, high=reach, start=torch.zeros_like(reach), sound=torch.from_numpy(regular)
    )
    found = solve(orthogonal, rules._replace(budget=budget, patience=0), loss, moved)

    params = torch.from_numpy(orthogonal.params(np.arange(len(origin)), found.params.numpy()))
    covariance = torch.from_numpy(basis @ found.covariance.numpy() @ basis.swapaxes(1, 2))
    too_wide = ~(covariance.diagonal(0, 1, 2).sqrt() < curves.high - curves.low)
    undetermined = torch.where(before.held, before.undetermined, too_wide)
    gained = (found.status == FitStatus.CONVERGED) & ~found.undetermined.any(1)
    gained &= ((curves.low <= params) & (params <= curves.high)).all(1)
    gained &= found.residual <= (1 + _SAME_COST) * before.residual + _rounding_cost(curves, before)
    after = before._replace(
        params=params,
        covariance=marked(covariance, before.at_bound, undetermined, curves.low == curves.high),
        undetermined=undetermined,
        residual=found.residual,
        nfev=before.nfev + found.nfev,
    )
    before.put(gained, Solution(*(each[gained] for each in after)))
    return before


def _rounding_cost(curves: Curves, before: Solution) -> torch.Tensor:
    """Of data with no noise, whose model has lost half its digits to cancellation."""
    weighted = curves.y if curves.weights is None else curves.y * curves.weights
    return torch.finfo(before.params.dtype).eps * weighted.square().nansum(1)
