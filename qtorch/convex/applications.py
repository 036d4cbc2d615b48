"""The paper's two applications."""

import dataclasses
from typing import Any, Unpack

import torch
from torch import Tensor

from .. import checks
from ..arguments import Numbers
from ..precision import in_full
from .admm import Options, Solution, proximal_admm
from .inputs import alike, data
from .operators import WidelyLinear, times
from .quadratic import Affine, LeastSquares, system
from .terms import L1, Ball, Cone, NonNegative, Pure, Term
from .updates import Residual

_SETS = {"non-negative": NonNegative, "cone": Cone, "pure": Pure, "ball": Ball}
_ROUNDINGS = 100  # that a product with the solution may be off by


def _answer(solution: Solution, q: Tensor, objective: Tensor) -> Solution:
    if missed := int((~solution.converged).sum()):
        message = (
            f"{missed} of {solution.converged.numel()} problems did not converge; see "
            "`converged`, or raise max_iter"
        )
        checks.warn(message)
    return dataclasses.replace(solution, q=q, objective=objective)


def least_squares(
    operator: WidelyLinear | Numbers,
    y: Numbers,
    constraint: Any = None,
    *,
    solver: str = "direct",
    **options: Unpack[Options],
) -> Solution:
    """Minimise ½‖y − operator(q)‖² over a convex set. It warns if a problem does not converge.

    Args:
        operator: A `WidelyLinear` operator, or a matrix (..., m, n, 4).
        y: (..., m, 4).
        constraint: A set such as `Cone()`, or one of "non-negative", "cone", "pure" and "ball".
        solver: "direct", or "gradient", which factorises nothing.
        **options: As in `admm`.

    Returns:
        A `Solution` whose `q` lies in the set.
    """
    fit = (LeastSquares if checks.one_of("solver", solver, ("direct", "gradient")) == "direct" else Residual)(
        operator, y
    )
    if constraint is not None and not isinstance(constraint, Term):
        constraint = _SETS[checks.one_of("constraint", constraint, _SETS)]()
    solution = proximal_admm(fit, constraint, **options)
    return _answer(solution, solution.p, fit(solution.p) + (constraint(solution.p) if constraint else 0))


def _on_support(rows: Tensor, p: Tensor) -> Tensor:
    """The nearest point to p with the same zeros at which these real rows give zero."""
    flat = p.flatten(-2)
    support = p.any(-1, keepdim=True).expand_as(p).flatten(-2).to(p.dtype)
    gram = torch.stack([times(rows, support * rows[..., k, :]) for k in range(rows.shape[-2])], -1)
    weights = times(torch.linalg.pinv(gram.nan_to_num(0, 0, 0), hermitian=True), times(rows, flat))
    return (flat - support * times(rows.mT, weights)).view(p.shape)


@in_full()
def basis_pursuit(
    dictionary: Numbers,
    y: Numbers,
    beta: Numbers = 0.05,
    rho: Numbers | None = None,
    pure: bool = True,
    **options: Any,
) -> Solution:
    """Minimise `½‖y − D q‖² + β·Σ|qᵢ|`. It warns if a problem does not converge.

    Args:
        dictionary: D, (..., m, n, 4).
        y: (..., m, 4).
        beta: One number, or (...).
        pure: Subject to Re(D q) = 0, so that D q is 3-D data.
        rho: One number, or (...).
        **options: As in `admm`.

    Returns:
        A `Solution`.
    """
    dictionary, y = alike(data("the dictionary", dictionary, 3), data("y", y, 2))
    operator = WidelyLinear(dictionary)
    sparsity = L1(beta)
    rows = system(operator, y, ("the dictionary", "y"))[0][..., ::4, :]
    real = Affine._of_rows(rows, rows.new_zeros(rows.shape[-2])) if pure else None
    fit = LeastSquares(operator, y, real)
    solution = proximal_admm(fit, sparsity, rho=rho, **options)
    q = solution.p
    if real is not None:
        # p is sparse and all but feasible. Make it feasible, and keep its zeros unless that costs more.
        sparse = _on_support(rows, q)
        dense = real.project(q)
        noise = (
            _ROUNDINGS * torch.finfo(q.dtype).eps * torch.linalg.matrix_norm(rows) * q.abs().amax((-2, -1))
        )
        feasible = times(rows, sparse.flatten(-2)).abs().amax(-1) <= noise
        keeps = feasible & (fit(sparse) + sparsity(sparse) <= fit(dense) + sparsity(dense))
        q = torch.where(keeps[..., None, None], sparse, dense)
    return _answer(solution, q, fit(q) + sparsity(q))
