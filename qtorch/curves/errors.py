"""Covariances, and which parameters have none.

The covariance is s²·(JᵀJ)⁻¹, where J holds the weighted slopes at the fit and s² is the variance of a
weighted residual. JᵀJ is inverted as a matrix of correlations, so the parameters' units do not matter.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qtorch_kernels.curves.state import POISSON, SQUARES

from .losses import Loss

_SWAY = 0.02  # a variance that a change of the curvature by its rounding error moves by more is not known
_FAR = 1e6  # times a parameter's size: a change that must have an effect, if it has any
_CLEAR_OF_ROUNDING = 100  # times the cost that rounding makes
_BELOW_FLOOR = 256  # that cost allows for 16 roundings of each value, and the least variance for one
_MOST_INFLATION = 1e9  # of a variance by correlations, beyond which JᵀJ in float64 keeps few digits


class Errors(NamedTuple):
    """Each flag is (curves, P)."""

    covariance: Tensor
    at_bound: Tensor
    undetermined: Tensor
    held: Tensor  # fixed, on a bound, or without effect
    tangled: Tensor  # so close to a combination of the others that JᵀJ does not resolve it


def _variance(fields: dict[str, Tensor], loss: Loss, points: Tensor, dof: Tensor) -> Tensor:
    """Of a weighted residual. For a robust loss it is Huber's, with his correction for few points."""
    if loss.knows_noise:
        return torch.full_like(
            fields["cost"], 1.0 if loss.kind in (SQUARES, POISSON) else loss.normal_variance()
        )
    if loss.kind == SQUARES:
        return torch.where(dof > 0, fields["cost"].maximum(fields["floor"] / _BELOW_FLOOR) / dof, math.inf)
    # The means of ψ², ψ′ and ψ′², where ψ is a residual's influence.
    influence, slope, slope_squared = (fields["sums"] / points[:, None]).unbind(1)
    correction = 1 + (points - dof) / points * (slope_squared / slope**2 - 1)
    return torch.where(
        (dof > 0) & (slope > 0), (correction / slope) ** 2 * influence * points / dof, math.inf
    )


def _full(triangle: Tensor, size: int) -> Tensor:
    """Symmetric matrices, from their lower triangles row by row."""
    order = torch.arange(size, device=triangle.device)
    row = torch.maximum(order[:, None], order)
    column = torch.minimum(order[:, None], order)
    return triangle[:, row * (row + 1) // 2 + column]


def marked(covariance: Tensor, at_bound: Tensor, undetermined: Tensor, fixed: Tensor) -> Tensor:
    for flagged, value in ((at_bound, math.nan), (undetermined, math.inf), (fixed, 0.0)):
        covariance.masked_fill_(flagged[:, :, None] | flagged[:, None], value)
    return covariance


def errors_of(fields: dict[str, Tensor], loss: Loss, points: Tensor, dof: Tensor) -> Errors:
    """A parameter on a bound is held there for the others' errors. One that is not determined is not."""
    x = fields["point"]
    low, high = fields["low"], fields["high"]
    limits = torch.finfo(x.dtype)
    curvature = _full(fields["curvature"], x.shape[1])
    diagonal = curvature.diagonal(0, 1, 2)

    fixed = low == high
    at_bound = ((x <= low) | (x >= high)) & ~fixed
    reach = torch.minimum(high - low, _FAR * (x.abs() + 1))
    lost_in_rounding = diagonal * reach**2 < _CLEAR_OF_ROUNDING * fields["floor"][:, None]
    idle = (diagonal < limits.tiny / limits.eps) | lost_in_rounding
    free = ~(fixed | at_bound | idle)

    rounding = limits.eps * (4 + math.sqrt(fields["observed"].shape[1]))  # of a sum over the points
    scales = torch.where(free, diagonal.rsqrt(), 0.0)
    correlation = curvature * scales[:, :, None] * scales[:, None]
    correlation.diagonal(0, 1, 2).fill_(1 + rounding)
    inverse = torch.linalg.inv_ex(correlation.nan_to_num(0, 0, 0))[0]
    inflation = inverse.diagonal(0, 1, 2)
    known = rounding * inverse.square().sum(2) < _SWAY * inflation

    variance = _variance(fields, loss, points, dof)
    covariance = inverse * scales[:, :, None] * scales[:, None] * variance[:, None, None]
    within_range = covariance.diagonal(0, 1, 2).sqrt() < high - low
    undetermined = (free & ~(known & within_range)) | (idle & ~fixed)
    tangled = free & ~(known & (inflation < _MOST_INFLATION))
    return Errors(marked(covariance, at_bound, undetermined, fixed), at_bound, undetermined, ~free, tangled)
