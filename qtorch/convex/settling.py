"""Whether a point is a minimum, by measures that neither the units nor the start can flatter."""

from collections.abc import Callable

import torch
from torch import Tensor

from .algebra import inner, length

Gradient = Callable[[Tensor], Tensor]
_PROBES = 3  # of random signs. In one alone, an entry's terms may cancel
_NEWTON_STEPS = 50  # at most, of conjugate gradients
_NOISE = 30  # roundings, that a gradient or a difference of two may be off by
_ENTRY_SLACK = 10  # times the tolerance, for one entry of the gradient: it is meant for a norm
_DISTANCE_SLACK = 100  # times the tolerance, for the distance to the minimum, which conditioning magnifies
_DISTANCE_ROUNDINGS = 1000  # of q, likewise


def entries(q: Tensor) -> Tensor:
    """The modulus of each entry, (..., n, 1)."""
    return torch.linalg.vector_norm(q, dim=-1, keepdim=True)


def curvature_at(gradient_of: Gradient, q: Tensor, gradient: Tensor, size: Tensor) -> Gradient:
    """v ↦ H v by a difference of gradients, over a step that is small beside `size` (...)."""
    reach = torch.finfo(q.dtype).eps ** (1 / 3) * torch.where(size > 0, size, 1)

    def times(v: Tensor) -> Tensor:
        step = (reach / length(v)).nan_to_num(1.0, 1.0)[..., None, None]
        return (gradient_of(q + step * v) - gradient) / step

    return times


def response(curvature: Gradient, sizes: Tensor) -> Tensor:
    """How much each entry of the gradient changes, when each entry of q changes by its size."""
    signs = torch.randint(
        2, (_PROBES, sizes.shape[-2], 4), generator=torch.Generator().manual_seed(0), device="cpu"
    )
    return torch.stack([entries(curvature(sizes * (each - 0.5))) for each in signs.to(sizes)]).amax(0)


def newton_distance(curvature: Gradient, gradient: Tensor, noise: Tensor) -> Tensor:
    """The length of Newton's step, by conjugate gradients. It shows a slow direction behind a fast one."""
    noise = noise.maximum(_NOISE * torch.finfo(gradient.dtype).eps ** (2 / 3) * length(gradient))
    step = torch.zeros_like(gradient)
    residual = gradient
    direction = gradient
    going = length(gradient) > noise
    for _ in range(min(_NEWTON_STEPS, 8 * gradient.shape[-2])):
        if not going.any():
            break
        bent = curvature(direction)
        before = inner(residual, residual)
        going = going & (inner(direction, bent) > 0)
        rate = torch.where(going, before / inner(direction, bent), 0)[..., None, None]
        step = step + rate * direction
        residual = residual - rate * bent.nan_to_num()
        going = going & (length(residual) > noise)
        beta = torch.where(going, inner(residual, residual) / before, 0)[..., None, None]
        direction = residual + beta * direction
    return length(step)


def excess(gradient_of: Gradient, q: Tensor, sizes: Tensor, pull: Tensor, tol: float) -> Tensor:
    """At most 1 where ∇f(q) + pull is what moving each entry by `tol` times its size would cause."""
    gradient = gradient_of(q)
    eps = torch.finfo(q.dtype).eps
    curvature = curvature_at(gradient_of, q, gradient, length(sizes).maximum(length(q)))
    scale = response(curvature, sizes) + entries(pull)
    left = gradient + pull
    noise = _NOISE * eps * (response(curvature, entries(q)) + entries(pull))
    by_entry = (entries(left) / (_ENTRY_SLACK * tol * scale + noise)).nan_to_num(0.0).amax((-2, -1))
    free = length(pull) <= tol * length(scale)  # otherwise a constraint may hold q where f is flat
    far = newton_distance(curvature, left * ((by_entry <= 1) & free)[..., None, None], length(noise))
    near_enough = _DISTANCE_SLACK * tol * length(sizes) + _DISTANCE_ROUNDINGS * eps * length(q)
    return by_entry.maximum((far / near_enough).nan_to_num(0.0))
