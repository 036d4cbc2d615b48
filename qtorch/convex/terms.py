"""Convex functions and sets, with their proximal operators."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import torch
from torch import Tensor

from ..arguments import Numbers
from .algebra import length
from .inputs import amounts, data, joint_shape, same_length, shaped


def spread(number: Numbers, like: Tensor) -> Tensor:
    """One number, or one for each problem, ready to meet vectors (..., n, 4)."""
    return torch.as_tensor(number, dtype=like.dtype).to(like.device)[..., None, None]


class Term(ABC):
    """A closed convex function. For one of your own, write `prox`, and `__call__` if it is not a set."""

    # The attributes that may differ between problems, with the number of axes that one problem has.
    # With None the solver cannot leave out the problems that have converged.
    _axes: ClassVar[dict[str, int] | None] = None
    _size: int | None = None  # of q, if the term decides it

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith(__package__):  # a subclass may hold data that we do not know of
            cls._axes = None

    @abstractmethod
    def prox(self, v: Tensor, rho: Numbers = 1.0) -> Tensor:
        """The proximal operator.

        Args:
            v: (..., n, 4).
            rho: One number, or (...).

        Returns:
            The q that minimises f(q) + ρ/2·‖q − v‖².
        """

    def __call__(self, q: Tensor) -> Tensor:
        """f(q), of shape (...). A set counts as 0."""
        return q.new_zeros(q.shape[:-2])

    def _tensors(self) -> dict[str, tuple[Tensor, int]]:
        found = {name: (getattr(self, name), axes) for name, axes in (self._axes or {}).items()}
        return {name: each for name, each in found.items() if each[0] is not None}

    def _batch(self) -> torch.Size:
        shapes = {
            name.strip("_"): each.shape[: each.ndim - axes] for name, (each, axes) in self._tensors().items()
        }
        return joint_shape(shapes)

    def _mapped(self, change: Callable[[Tensor, int], Tensor]) -> Self:
        changed = copy.copy(self)
        vars(changed).update({name: change(*each) for name, each in self._tensors().items()})
        return changed

    def _in_units(self, units: Tensor) -> "Term | None":
        """The term x ↦ f(units·x), for a factor (..., n) on each entry; None if it has no such form."""
        return None

    def _stiffness(self, x: Tensor, reach: Tensor) -> Tensor | float:
        """About how much its gradient changes for a unit of x, over a distance `reach`; 0 if unknown."""
        return 0.0

    def _is_settled(self, x: Tensor, pull: Tensor, objective: Tensor, tol: float) -> Tensor | bool:
        """A second opinion on whether its gradient at x balances `pull`, that does not depend on ρ."""
        return True

    def _checked(self, v: Tensor) -> Tensor:
        v = shaped("the vector", v, 2)
        if self._size is not None:
            same_length("the vector", v, self._size, f"{type(self).__name__} takes")
        return v


class L1(Term):
    """`β·Σ|qᵢ|`. Its proximal operator shrinks each quaternion towards zero.

    Args:
        beta: One number, or (...).
    """

    _axes: ClassVar = {"beta": 0, "_weights": 1}
    _weights: Tensor | None = None

    def __init__(self, beta: Numbers = 1.0) -> None:
        self.beta = amounts("beta", beta)

    def _betas(self, like: Tensor) -> Tensor:
        return spread(self.beta, like) * (1 if self._weights is None else self._weights[..., None])

    def _in_units(self, units: Tensor) -> "Term | None":
        changed = copy.copy(self)
        changed._weights = units
        return changed if self._axes else None

    def _stiffness(self, x: Tensor, reach: Tensor) -> Tensor | float:
        return self._betas(x).mean((-2, -1)) / reach

    def __call__(self, q: Tensor) -> Tensor:
        q = self._checked(q)
        return (self._betas(q) * torch.linalg.vector_norm(q, dim=-1, keepdim=True)).sum((-2, -1))

    def prox(self, v: Tensor, rho: Numbers = 1.0) -> Tensor:
        v = self._checked(v)
        sizes = torch.linalg.vector_norm(v, dim=-1, keepdim=True).clamp(min=torch.finfo(v.dtype).tiny)
        return v * (1 - self._betas(v) / spread(rho, v) / sizes).clamp(min=0)


class Set(Term):
    """The indicator of a closed convex set."""

    _axes: ClassVar[dict[str, int] | None] = {}

    def prox(self, v: Tensor, rho: Numbers = 1.0) -> Tensor:
        return self.project(v)

    def project(self, v: Tensor) -> Tensor:
        """The nearest point of the set. This base class is the whole space.

        Args:
            v: (..., n, 4).

        Returns:
            (..., n, 4).
        """
        return self._checked(v)

    def _in_units(self, units: Tensor) -> "Term | None":
        return self if self._axes == {} else None  # ours that hold no data are cones in each entry


class Pure(Set):
    """Every entry has no real part."""

    def project(self, v: Tensor) -> Tensor:
        return torch.nn.functional.pad(self._checked(v)[..., 1:], (1, 0))


class NonNegative(Set):
    """Every component of every entry is at least 0."""

    def project(self, v: Tensor) -> Tensor:
        return self._checked(v).clamp(min=0)


class Cone(Set):
    """Every entry's real part is at least the length of its imaginary part."""

    def project(self, v: Tensor) -> Tensor:
        v = self._checked(v)
        real = v[..., :1]
        reach = torch.linalg.vector_norm(v[..., 1:], dim=-1, keepdim=True)
        edge = ((real + reach) / 2).clamp(min=0)
        shrink = torch.where(reach > edge, edge / reach.clamp(min=torch.finfo(v.dtype).tiny), 1)
        return torch.cat((real.maximum(edge), v[..., 1:] * shrink), -1)


class Ball(Set):
    """The set ‖q − center‖ ≤ radius, over the whole vector.

    Args:
        radius: One number, or (...).
        center: (..., n, 4); zero unless given.
    """

    _axes: ClassVar = {"radius": 0, "center": 2}

    def __init__(self, radius: Numbers = 1.0, center: Numbers | None = None) -> None:
        self.radius = amounts("radius", radius)
        self.center = None if center is None else data("center", center, 2)
        self._size = None if self.center is None else self.center.shape[-2]

    def project(self, v: Tensor) -> Tensor:
        v = self._checked(v)
        center = 0 if self.center is None else self.center.to(v)
        distance = length(v - center)[..., None, None]
        radius = spread(self.radius, v)
        return torch.where(distance > radius, center + (v - center) * (radius / distance), v)
