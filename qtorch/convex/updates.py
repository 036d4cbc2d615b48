"""The ways to take one half of an ADMM step: to minimise f(x) + ρ/2·‖M x − v‖².

They see the problems that are still running, as one flat batch. One that is not exact also returns
the size of the gradient that it leaves, which counts towards the dual residual.
"""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from .algebra import length
from .calculus import Function, descend, real_gradient
from .operators import apply, times
from .quadratic import LeastSquares, Misfit, singular
from .settling import curvature_at, entries, excess
from .terms import Set, Term, spread

_INNER_STEPS = 10  # of gradient descent in one half step. The next goes on from there
_INNER_TOLERANCE = 0.01  # a half step need not be exact, since what it leaves counts as a residual
_LEAST_ENTRY = 1e-3  # of the largest: the size that an entry near zero is judged by
_ROUNDINGS = 100  # that a decomposition or a gradient may be off by
Pick = Callable[[Tensor, int], Tensor]  # takes the running problems from a tensor with so many axes for each


class Update:
    """With no matrix M it is the term's proximal operator. With a matrix it is one linearised step."""

    _axes: ClassVar[dict[str, int]] = {"matrix": 2, "curvature": 0}

    def __init__(self, term: Term, matrix: Tensor | None) -> None:
        self.term = term
        self.matrix = matrix
        self.curvature = None
        if matrix is not None:
            squares = torch.linalg.matrix_norm(matrix, 2).square()
            self.curvature = torch.where(squares > 0, squares, 1)

    def picked(self, pick: Pick) -> Self:
        changed = copy.copy(self)
        changed.term = self.term._mapped(pick)
        for name, axes in self._axes.items():
            if (tensor := getattr(self, name)) is not None:
                setattr(changed, name, pick(tensor, axes))
        return changed

    def forward(self, x: Tensor) -> Tensor:
        return x if self.matrix is None else apply(self.matrix, x)

    def backward(self, r: Tensor) -> Tensor:
        return r if self.matrix is None else apply(self.matrix.mT, r)

    def is_settled(self, x: Tensor, dual: Tensor, objective: Tensor, tol: float) -> Tensor | bool:
        return self.term._is_settled(x, self.backward(dual), objective, tol)

    def __call__(self, v: Tensor, rho: Tensor, x: Tensor, measure: bool) -> tuple[Tensor, Tensor | float]:
        if self.curvature is None:
            return self.term.prox(v, rho), 0.0
        stiffness = spread(self.curvature, x)
        moved = self.term.prox(x - self.backward(self.forward(x) - v) / stiffness, rho * self.curvature)
        if not measure:
            return moved, 0.0
        change = moved - x
        return moved, rho * length(stiffness * change - self.backward(self.forward(change)))


class Quadratic(Update):
    """Exact for least squares, or for no function at all. PᵀP and MᵀM are diagonalised together, once."""

    _axes: ClassVar = Update._axes | {"directions": 2, "shares": 1, "pull": 1, "balance": 0}

    def __init__(self, term: Term, matrix: Tensor) -> None:
        super().__init__(term, matrix)
        rows = matrix[..., :0, :]
        pull = matrix.new_zeros(matrix.shape[-1])
        if isinstance(term, LeastSquares):
            rows = term._matrix.to(matrix)
            pull = times(rows.mT, term._y.flatten(-2).to(matrix))
        batch = torch.broadcast_shapes(rows.shape[:-2], matrix.shape[:-2])
        # Both get one size, so that rounding in the larger does not drown the smaller.
        self.balance = (torch.linalg.matrix_norm(rows) / torch.linalg.matrix_norm(matrix)).nan_to_num(1, 1)
        self.balance = torch.where(self.balance > 0, self.balance, 1)
        matrix = matrix * self.balance[..., None, None]
        _, values, basis = singular(torch.cat([each.expand(*batch, -1, -1) for each in (rows, matrix)], -2))
        whitened = basis / torch.where(values > 0, values, 1)[..., None]
        reached = matrix @ whitened.mT
        shares, turn = torch.linalg.eigh(reached.mT @ reached)
        whole = shares > 1 - _ROUNDINGS * torch.finfo(shares.dtype).eps
        self.shares = shares.clamp(min=0).masked_fill(whole, 1)
        self.directions = turn.mT @ whitened
        self.pull = times(self.directions, pull)

    def __call__(self, v: Tensor, rho: Tensor, x: Tensor, measure: bool) -> tuple[Tensor, Tensor | float]:
        pull = self.pull + rho[:, None] * times(self.directions, self.backward(v).flatten(-2))
        stiffness = 1 - self.shares + (rho / self.balance.square())[:, None] * self.shares
        return times(self.directions.mT, pull / stiffness).view(x.shape), 0.0


class Smooth(Term):
    """A differentiable function that has no proximal operator of its own."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def __call__(self, q: Tensor) -> Tensor:
        return self._function(q).detach()

    def gradient(self, q: Tensor) -> Tensor:
        return real_gradient(self._function, q)

    def prox(self, v: Tensor, rho: Any = 1.0) -> Tensor:
        raise TypeError("a smooth function is minimised by gradient steps")

    def _in_units(self, units: Tensor) -> Term | None:
        return Smooth(lambda x: self._function(x * units[..., None]))

    def _stiffness(self, x: Tensor, reach: Tensor) -> Tensor | float:
        gradient = self.gradient(x)
        return length(curvature_at(self.gradient, x, gradient, reach)(gradient)) / length(gradient)


class Residual(Misfit, Smooth):
    """½‖y − P q‖², with nothing factorised."""

    _axes: ClassVar = Misfit._axes


class Descending(Update):
    """A few steps of quaternion gradient descent, from the last iterate."""

    def is_settled(self, x: Tensor, dual: Tensor, objective: Tensor, tol: float) -> Tensor | bool:
        term: Any = self.term
        sizes = entries(x).maximum(_LEAST_ENTRY * entries(x).amax(-2, keepdim=True))
        return excess(term.gradient, x, sizes, self.backward(dual), tol) <= 1

    def __call__(self, v: Tensor, rho: Tensor, x: Tensor, measure: bool) -> tuple[Tensor, Tensor | float]:
        term: Any = self.term

        def gradient(at: Tensor) -> Tensor:
            return term.gradient(at) + spread(rho, at) * self.backward(self.forward(at) - v)

        found = descend(gradient, x, None, _INNER_TOLERANCE, _INNER_STEPS)
        if not measure:
            return found.q, 0.0
        nudged = found.q * (1 + _ROUNDINGS * torch.finfo(x.dtype).eps * x.new_tensor([1, -1, -1, 1]))
        rounding = length(gradient(nudged) - gradient(found.q))  # no step can get below this
        return found.q, (found.gradient_norm - rounding).clamp(min=0)


class Whole(Term):
    """Shows a term that we cannot cut down the whole batch in its own shape, whichever problems still run."""

    _axes: ClassVar = {"_rows": 0}

    def __init__(self, term: Any, shape: torch.Size, start: Tensor) -> None:
        self._term = term
        self._shape = shape
        self._last = start.clone()
        self._rows = torch.arange(len(start), device=start.device).view(shape)

    def _on_all(self, method: Callable[..., Tensor], x: Tensor, *rho: Tensor) -> Tensor:
        rows = self._rows.flatten()
        count = len(self._last)
        self._last[rows] = x
        rhos = (each.new_ones(count).index_copy(0, rows, each).view(self._shape) for each in rho)
        given = self._last.clone().view(*self._shape, *x.shape[1:])
        found = method(given, *rhos)
        wanted = self._shape if method is self._term else given.shape
        if not isinstance(found, Tensor) or found.shape != wanted:
            got = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise ValueError(
                f"a term returned {got} for vectors {tuple(given.shape)}, and must "
                f"return shape {tuple(wanted)}"
            )
        return found.detach().reshape(count, *wanted[len(self._shape) :])[rows].to(x.dtype)

    def __call__(self, q: Tensor) -> Tensor:
        return self._on_all(self._term, q)

    def prox(self, v: Tensor, rho: Any = 1.0) -> Tensor:
        return self._on_all(self._term.prox, v, rho)

    def gradient(self, q: Tensor) -> Tensor:
        return self._on_all(self._term.gradient, q)


def term_of(name: str, given: object) -> Term:
    if given is None or isinstance(given, Term):
        return given or Set()
    if not callable(given) or isinstance(given, type):
        raise ValueError(
            f"{name} must be a Term such as L1(0.1), a differentiable function, or None, not {given!r}"
        )
    return Smooth(given)


def update_for(term: Term, matrix: Tensor | None, shape: torch.Size, start: Tensor) -> Update:
    free = type(term) is Set or (type(term) is LeastSquares and term._subject_to is None)
    if matrix is not None and free:
        return Quadratic(term, matrix)
    kind = Descending if isinstance(term, Smooth) else Update
    return kind(Whole(term, shape, start) if term._axes is None else term, matrix)
