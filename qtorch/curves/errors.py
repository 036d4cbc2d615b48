"""Covariances, and which parameters have none."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qtorch_kernels.curves.state import POISSON, SQUARES

_SWAY = 0.02  # a variance that a change of the curvature by its rounding error moves by more is not known


class Errors(NamedTuple):
    covariance: Tensor
    at_bound: Tensor
    undetermined: Tensor


def _variance(fields: dict[str, Tensor], loss: int, absolute: bool, points: Tensor, dof: Tensor) -> Tensor:
    """Of a weighted residual. For a robust loss it is Huber's, with his correction for few points."""
    if loss == POISSON or (loss == SQUARES and absolute):
        return torch.ones_like(fields["cost"])
    if loss == SQUARES:
        return torch.where(dof > 0, fields["cost"].maximum(fields["floor"] / 256) / dof, math.inf)
    influence, bend, square = (fields["sums"] / points[:, None]).unbind(1)
    correction = 1 + (points - dof) / points * (square / bend**2 - 1)
    return torch.where((dof > 0) & (bend > 0), (correction / bend) ** 2 * influence * points / dof, math.inf)


def errors_of(fields: dict[str, Tensor], loss: int, absolute: bool, points: Tensor, dof: Tensor) -> Errors:
    """A parameter on a bound is held there for the others' errors. One that is not determined is not."""
    x, low, high = fields["point"], fields["low"], fields["high"]
    order, fixed = torch.arange(x.shape[1], device=x.device), low == high
    later, earlier = torch.maximum(order[:, None], order), torch.minimum(order[:, None], order)
    curvature, at_bound = (
        fields["curvature"][:, later * (later + 1) // 2 + earlier],
        ((x <= low) | (x >= high)) & ~fixed,
    )
    diagonal, eps = curvature.diagonal(0, 1, 2), torch.finfo(x.dtype).eps
    # It is idle if a change across its range, or by a million times its size, would be lost in rounding.
    reach = torch.minimum(high - low, 1e6 * (x.abs() + 1))
    idle = (diagonal < torch.finfo(x.dtype).tiny / eps) | (
        diagonal * reach**2 < 100 * fields["floor"][:, None]
    )
    free, rounding = ~(fixed | at_bound | idle), eps * (4 + math.sqrt(fields["observed"].shape[1]))
    scales = torch.where(free, diagonal.rsqrt(), 0.0)
    correlation = curvature * scales[:, :, None] * scales[:, None]
    correlation.diagonal(0, 1, 2).fill_(1 + rounding)
    inverse = torch.linalg.inv_ex(correlation.nan_to_num(0, 0, 0))[0]
    known = rounding * inverse.square().sum(2) < _SWAY * inverse.diagonal(0, 1, 2)
    covariance = (
        inverse
        * scales[:, :, None]
        * scales[:, None]
        * _variance(fields, loss, absolute, points, dof)[:, None, None]
    )
    undetermined = (free & ~(known & (covariance.diagonal(0, 1, 2).sqrt() < high - low))) | (idle & ~fixed)
    for flagged, value in ((at_bound, math.nan), (undetermined, math.inf), (fixed, 0.0)):
        covariance.masked_fill_(flagged[:, :, None] | flagged[:, None], value)
    return Errors(covariance, at_bound, undetermined)
