"""Fits some curves on one route, and says how each ended."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from qtorch_kernels.curves.state import POISSON, Rules

from .data import Curves
from .errors import errors_of
from .hosted import Hosted
from .losses import Loss
from .result import FitStatus
from .solver import Solver
from .tracing import Traced

_LEAST_NEGATIVE = 1e-3  # expected counts, summed over a curve: a fit that goes further below 0 is none
_FEW_INLIERS = 0.1  # the mean slope of the influence, which is 1 for a residual well within f_scale


class Solution(NamedTuple):
    """Each has a row for each curve. The first eight are those of a `Fit`."""

    params: Tensor
    covariance: Tensor
    at_bound: Tensor
    undetermined: Tensor
    residual: Tensor
    dof: Tensor
    nfev: Tensor
    status: Tensor
    held: Tensor  # as in `Errors`
    tangled: Tensor
    all_outliers: Tensor  # whether a robust loss took nearly every point for one

    def on_host(self) -> "Solution":
        return Solution(*(each.cpu() for each in self))

    def put(self, rows: Tensor, other: "Solution") -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[rows] = theirs.to(ours.dtype)


def solve(
    model: Traced | Hosted, rules: Rules, loss: Loss, curves: Curves, left: Callable[[int], object] = int
) -> Solution:
    """`left` hears how many curves are still going."""
    points = curves.y.isfinite().sum(1)
    free = (curves.low < curves.high).sum(1)
    sound = curves.sound & ~((curves.y < 0).any(1) & (loss.kind == POISSON))
    enough = points >= free.clamp(min=1)
    solver = Solver(model, rules, curves, sound & enough)
    for count in solver.run():
        left(count)
    fields = solver.fields

    status = torch.where(fields["settled"] != 0, int(FitStatus.CONVERGED), int(FitStatus.MAX_NFEV))
    negative = (fields["sums"][:, 0] > _LEAST_NEGATIVE) & (loss.kind == POISSON) & (fields["settled"] != 0)
    status.masked_fill_(~fields["best_cost"].isfinite() | negative, int(FitStatus.NOT_FINITE))
    status.masked_fill_(~enough, int(FitStatus.TOO_FEW_POINTS))
    status.masked_fill_(~sound, int(FitStatus.INVALID))
    failed = status > int(FitStatus.MAX_NFEV)

    dof = points - free
    errors = errors_of(fields, loss, points, dof)
    params = fields["point"].clone()
    residual = fields["best_cost"] / rules.unit**2
    # The fit itself can put one point for each parameter within f_scale.
    all_outliers = (fields["sums"][:, 1] - free < _FEW_INLIERS * dof) & loss.is_robust
    for each in (params, residual, all_outliers, *errors):
        each[failed] = math.nan if each.is_floating_point() else False
    return Solution(
        params=params,
        covariance=errors.covariance,
        at_bound=errors.at_bound,
        undetermined=errors.undetermined,
        residual=residual,
        dof=dof,
        nfev=fields["evaluations"].to(torch.int32),
        status=status,
        held=errors.held,
        tangled=errors.tangled,
        all_outliers=all_outliers,
    ).on_host()
