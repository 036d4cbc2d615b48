"""Generalised HR gradients, gradient descent, and the KKT conditions."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from .. import checks, quaternion
from ..arguments import Numbers
from ..precision import in_full
from .algebra import inner, length
from .inputs import amounts, data, same_length, shaped
from .operators import WidelyLinear, apply
from .quadratic import system
from .settling import entries, excess
from .terms import spread

Function = Callable[[Tensor], Tensor]  # from (..., n, 4) to (...)
_DOUBLE_TOLERANCE = 1e-6
_SINGLE_TOLERANCE = 1e-4  # about a thousand roundings
_CHECK_EVERY = 256  # iterations, for a descent that has yet to reach its goal. A check costs many gradients
_MOST_TIGHTENING = 1e-3  # of that goal after one failed check


def tolerance(tol: float | None, dtype: torch.dtype) -> float:
    return (
        (_DOUBLE_TOLERANCE if dtype == torch.float64 else _SINGLE_TOLERANCE)
        if tol is None
        else float(amounts("tol", tol))
    )


def real_gradient(f: Function, q: Tensor) -> Tensor:
    """Four times the conjugate gradient. It is differentiable if q requires grad."""
    with torch.enable_grad():
        x = q if q.requires_grad else q.detach().clone().requires_grad_()
        value = f(x)
        if (
            not isinstance(value, Tensor)
            or not value.is_floating_point()
            or value.shape not in (q.shape[:-2], q.shape[:-1], ())
        ):
            got = (
                f"{value.dtype} of shape {tuple(value.shape)}"
                if isinstance(value, Tensor)
                else type(value).__name__
            )
            raise ValueError(
                f"the function must return a real tensor of shape {tuple(q.shape[:-2])}, not {got}"
            )
        if not value.requires_grad:
            raise ValueError("the function's value does not depend on q through torch operations")
        return torch.autograd.grad(value.sum(), x, create_graph=q.requires_grad, materialize_grads=True)[0]


def hr_gradient(f: Function, q: Tensor, mu: Numbers | None = None, *, conjugate: bool = True) -> Tensor:
    """The generalised HR gradient. The conjugate one at μ = 1 is a quarter of the real gradient.

    Args:
        f: A real-valued torch function from (..., n, 4) to (...).
        q: (..., n, 4).
        mu: μ, (4,); 1 unless given.
        conjugate: `∂f/∂q^{μ*}`, or with False `∂f/∂q^μ`.

    Returns:
        (..., n, 4).
    """
    gradient = real_gradient(f, shaped("q", q, 1)) / 4
    if mu is not None:
        mu = data("mu", mu, 1).to(gradient)
        if not mu.any(-1).all():
            raise ValueError("mu must not be zero")
        gradient = quaternion.sandwich(mu / quaternion.norm(mu)[..., None], gradient)
    return gradient if conjugate else quaternion.conjugate(gradient)


class Descent(NamedTuple):
    q: Tensor
    gradient_norm: Tensor  # of the conjugate gradient
    converged: Tensor
    iterations: Tensor


def descend(
    gradient_of: Function,
    q: Tensor,
    step: Numbers | None,
    tol: float,
    max_iter: int,
    doubt: Function | None = None,
) -> Descent:
    """Without a `step`, each problem takes Malitsky and Mishchenko's, from the curvature that it last met.

    A problem stops once its gradient is `tol` times its first and its `doubt`, if any, is at most 1.
    """
    gradient = gradient_of(q)
    size = length(gradient)
    tiny = torch.finfo(q.dtype).tiny
    goal = tol * size
    growth = torch.ones_like(size)
    iterations = torch.zeros_like(size, dtype=torch.int64)
    if step is None:
        span = length(q).where(length(q) > 0, 1)
        reach = torch.finfo(q.dtype).eps ** 0.5 * span
        probe = q - gradient / spread(size.clamp(min=tiny), q) * spread(reach, q)
        rate = reach / length(gradient_of(probe) - gradient).maximum(reach * size / span).clamp(min=tiny) / 2
    else:
        rate = spread(amounts("step", step, positive=True), q)[..., 0, 0]
    done = (size <= goal if doubt is None else doubt(q) <= 1) & size.isfinite()
    for iteration in range(1, max_iter + 1):
        if not (going := ~done & size.isfinite()).any():
            break
        moved = torch.where(going[..., None, None], q - spread(rate, q) * gradient, q)
        following = gradient_of(moved)
        if step is None:
            safe = (length(moved - q) / (2 * length(following - gradient))).nan_to_num(math.inf, math.inf)
            chosen = torch.where(going, safe.minimum((1 + growth).sqrt() * rate), rate)
            growth = chosen / rate
            rate = chosen
        q = moved
        gradient = following
        size = length(following)
        iterations = iterations + going
        # Rounding may keep a gradient from its goal, so now and then every problem is looked at.
        is_due = doubt is not None and (iteration % _CHECK_EVERY == 0 or iteration == max_iter)
        hopeful = going & size.isfinite() & ((size <= goal) | is_due)
        if doubt is not None and hopeful.any():
            too_far = doubt(q)
            goal = torch.where(hopeful, size / too_far.clamp(2, 1 / max(tol, _MOST_TIGHTENING)), goal)
            hopeful = hopeful & (too_far <= 1)
        done = done | hopeful
    return Descent(q, size, done, iterations)


@in_full()
def gradient_descent(
    f: Function, q: Tensor, *, step: Numbers | None = None, tol: float | None = None, max_iter: int = 10_000
) -> Descent:
    """Repeat `q ← q − step·∂f/∂q*`, until each problem is at its minimum.

    Args:
        f: A real-valued torch function from (..., n, 4) to (...).
        q: The start, (..., n, 4).
        step: One number, or (...). Without one each problem adapts its own.
        tol: For each entry's error, relative to the less of its size and the way that it has come. By
            default 1e-6, and 1e-4 in float32.
        max_iter: Steps, at most.

    Returns:
        A tuple with `q`, `gradient_norm`, `converged` and `iterations`.
    """
    start = data("q", q, 2)
    gradient_of = partial(hr_gradient, f)
    limit = tolerance(tol, start.dtype)

    def doubt(x: Tensor) -> Tensor:
        """An entry's size is the less of its modulus and the way that it has come, as far as rounding
        allows.
        """
        modulus = entries(x)
        way = entries(x - start)
        least = torch.finfo(x.dtype).eps / max(limit, 1e-30) * way
        return excess(gradient_of, x, modulus.minimum(way).maximum(least), torch.zeros_like(x), limit / 10)

    return descend(gradient_of, start, step, limit, checks.whole("max_iter", max_iter, 0), doubt)


class Conditions(NamedTuple):
    """By how much each KKT condition fails, for each problem."""

    stationarity: Tensor  # the norm of the Lagrangian's conjugate gradient
    equality: Tensor
    inequality: Tensor
    dual_sign: Tensor
    complementarity: Tensor
    satisfied: Tensor


@in_full()
def kkt(
    f: Function,
    q: Tensor,
    *,
    inequalities: Function | Sequence[Function] = (),
    nu: Numbers | None = None,
    operator: WidelyLinear | Numbers | None = None,
    b: Numbers | None = None,
    dual: Numbers | None = None,
    tol: float = 1e-6,
) -> Conditions:
    """Check a point for minimising a differentiable function under constraints.

    Args:
        f: A real-valued torch function from (..., n, 4) to (...).
        q: (..., n, 4).
        inequalities: Functions from q to (...) or (..., k), each at most 0.
        nu: Their multipliers, in that order along the last axis. Those left out are 0.
        operator, b: The equality operator(q) = b.
        dual: Its multipliers, (..., m, 4).
        tol: Absolute, for every condition.

    Returns:
        A tuple with by how much `stationarity`, `equality`, `inequality`, `dual_sign` and `complementarity`
        fail, and `satisfied`; each (...).
    """
    q = data("q", q, 2)
    functions = [inequalities] if callable(inequalities) else list(inequalities)
    batch = q.shape[:-2]

    def limits(x: Tensor) -> Tensor:
        return torch.cat([x.new_zeros(*batch, 0), *(each(x).reshape(*batch, -1) for each in functions)], -1)

    values = limits(q).detach()
    weights = (
        torch.zeros_like(values) if nu is None else checks.tensor(checks.reals("nu", nu), q.dtype, q.device)
    )
    if (
        weights.shape != values.shape
        and weights.shape != values.shape[-1:]
        and weights[..., None].shape != values.shape
    ):
        raise ValueError(f"nu must have shape {tuple(values.shape)}, not {tuple(weights.shape)}")
    weights = weights[..., None] if weights[..., None].shape == values.shape else weights
    if (operator is None) != (b is None) or (operator is None and dual is not None):
        raise ValueError("an equality needs both `operator` and `b`, and `dual` needs an equality")
    if operator is None or b is None:
        matrix = q.new_zeros(4, q.shape[-2] * 4)
        b = q.new_zeros(1, 4)
    else:
        matrix, b = (each.to(q) for each in system(operator, b, ("the operator", "b")))
        same_length("q", q, matrix.shape[-1] // 4, "the operator takes")
    dual = torch.zeros_like(b) if dual is None else data("dual", dual, 2).to(q)
    same_length("dual", dual, b.shape[-2], "b has")
    gradient = hr_gradient(lambda x: f(x) + (weights * limits(x)).sum(-1) + inner(dual, apply(matrix, x)), q)

    def worst(amount: Tensor) -> Tensor:
        return torch.nn.functional.pad(amount.expand_as(values), (0, 1)).amax(-1)

    gaps = (
        length(gradient),
        length(apply(matrix, q) - b),
        worst(values),
        worst(-weights),
        worst((weights * values).abs()),
    )
    return Conditions(*gaps, torch.stack(gaps).amax(0) <= tolerance(tol, q.dtype))
