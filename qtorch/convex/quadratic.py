"""Widely affine sets and widely linear least squares. Each factorises its operator once, for every ρ."""

import copy
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..arguments import Numbers
from ..precision import in_full
from .algebra import length
from .inputs import alike, data, joint_shape, same_length
from .operators import WidelyLinear, apply, column_sizes, operator_of, scaled, times
from .settling import entries
from .terms import Set, Term, spread

_RANK_ROUNDINGS = 8  # of the largest singular value or row, below which one counts as zero
_FIT_ROUNDINGS = 100  # of y, below which no residual can be told from none
_EXACT_FIT = 1e-3  # times the tolerance: a residual this small beside y is solved, whatever the objective
_SLACK = 10  # times the tolerance for one entry, and times x for the way to go along a flat direction


def singular(matrix: Tensor, floor: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """The thin SVD, with zeros for the values and right vectors that rounding cannot tell from none."""
    right, values, left = torch.linalg.svd(matrix.mT, full_matrices=False)
    largest = values[..., :1] if floor is None else floor[..., None]
    kept = values > largest * torch.finfo(matrix.dtype).eps * _RANK_ROUNDINGS * max(matrix.shape[-2:]) ** 0.5
    rank = max(1, int(kept.reshape(-1, kept.shape[-1]).any(0).sum()))
    return (
        left.mT[..., :rank],
        (values * kept)[..., :rank],
        (right.mT * kept[..., None])[..., :rank, :].contiguous(),
    )


def system(
    operator: WidelyLinear | Numbers, vector: Numbers, names: tuple[str, str]
) -> tuple[Tensor, Tensor]:
    """A checked real matrix and right-hand side."""
    checked = operator_of(names[0], operator)
    matrix, vector = alike(checked._matrix, data(names[1], vector, 2))
    same_length(names[1], vector, checked.shape[-2], f"the rows of {names[0]} number")
    joint_shape({names[0]: matrix.shape[:-2], names[1]: vector.shape[:-2]})
    return matrix, vector


class Misfit(Term):
    """½‖y − P q‖², for a real matrix P."""

    _axes: ClassVar = {"_matrix": 2, "_y": 2}

    def __init__(self, operator: WidelyLinear | Numbers, y: Numbers) -> None:
        self._matrix, self._y = system(operator, y, ("the operator", "y"))
        self._size = self._matrix.shape[-1] // 4

    @in_full()
    def __call__(self, q: Tensor) -> Tensor:
        matrix, y, q = alike(self._matrix, self._y, self._checked(q))
        return length(apply(matrix, q) - y).square() / 2

    def gradient(self, q: Tensor) -> Tensor:
        matrix, y, q = alike(self._matrix, self._y, q)
        return apply(matrix.mT, apply(matrix, q) - y)

    def _in_units(self, units: Tensor) -> "Term | None":
        changed = copy.copy(self)
        changed._matrix = scaled(self._matrix, units)
        return changed if self._axes else None

    def _stiffness(self, x: Tensor, reach: Tensor) -> Tensor | float:
        return torch.linalg.matrix_norm(self._matrix).square() / min(self._matrix.shape[-2:])


class Affine(Set):
    """The set operator(q) = b. Rows that depend on others are fine, as long as they agree.

    Args:
        operator: A `WidelyLinear` operator, or a matrix (..., m, n, 4).
        b: (..., m, 4).

    Raises:
        ValueError: The set is empty.
    """

    _axes: ClassVar = {"_basis": 2, "_coordinates": 1}

    def __init__(self, operator: WidelyLinear | Numbers, b: Numbers) -> None:
        matrix, b = system(operator, b, ("the operator", "b"))
        self._factorise(matrix, b.flatten(-2))

    @classmethod
    def _of_rows(cls, matrix: Tensor, b: Tensor) -> "Affine":
        """From any number of real equations."""
        affine = cls.__new__(cls)
        affine._factorise(matrix, b)
        return affine

    def _in_units(self, units: Tensor) -> "Affine | None":
        matrix, b = (each.to(units) for each in self._equations)
        return Affine._of_rows(scaled(matrix, units), b) if self._axes else None

    @in_full()
    def _factorise(self, matrix: Tensor, b: Tensor) -> None:
        self._size = matrix.shape[-1] // 4
        self._equations = (matrix, b)
        # Rows of any scale count alike, but not those that are all rounding.
        sizes = torch.linalg.vector_norm(matrix, dim=-1)
        largest = sizes.amax(-1, keepdim=True)
        sizes = torch.where(sizes > _RANK_ROUNDINGS * torch.finfo(b.dtype).eps * largest, sizes, largest)
        sizes = torch.where(sizes > 0, sizes, 1)
        matrix = matrix / sizes[..., None]
        b = b / sizes
        left, values, self._basis = singular(matrix)
        self._coordinates = torch.where(values > 0, times(left.mT, b) / values, 0)
        missed = (times(matrix, times(self._basis.mT, self._coordinates)) - b).norm(dim=-1)
        if (bad := missed > torch.finfo(b.dtype).eps ** 0.5 * b.norm(dim=-1)).any():
            which = f" in problem {tuple(bad.nonzero()[0].tolist())}" if bad.ndim else ""
            raise ValueError(f"the constraint has no solution{which}: b is not in the operator's range")

    @in_full()
    def project(self, v: Tensor) -> Tensor:
        basis, coordinates, v = alike(self._basis, self._coordinates, self._checked(v))
        return v + times(basis.mT, coordinates - times(basis, v.flatten(-2))).unflatten(-1, (-1, 4))


class LeastSquares(Misfit):
    """½‖y − operator(q)‖².

    Args:
        operator: A `WidelyLinear` operator, or a matrix (..., m, n, 4).
        y: (..., m, 4).
        subject_to: An `Affine` set, outside which it is infinite.
    """

    _axes: ClassVar = {"_matrix": 2, "_y": 2, "_basis": 2, "_pull": 1, "_curvature": 1, "_give": 1}

    def __init__(
        self, operator: WidelyLinear | Numbers, y: Numbers, subject_to: Affine | None = None
    ) -> None:
        super().__init__(operator, y)
        self._subject_to = subject_to
        if subject_to is not None and (not isinstance(subject_to, Affine) or subject_to._size != self._size):
            raise ValueError(f"subject_to must be an Affine set of vectors of {self._size} entries")
        self._basis, self._pull, self._curvature, self._give = self._factors()

    @in_full()
    def _factors(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Orthonormal rows along which `prox` moves v.

        Coordinate c moves by (pull − curvature·c) / (curvature + give·ρ).
        """
        matrix = self._matrix
        y = self._y.flatten(-2)
        fixed = self._subject_to
        scale = torch.linalg.matrix_norm(matrix)
        if fixed is not None:
            rows = fixed._basis.to(matrix)
            coordinates = fixed._coordinates.to(matrix)
            joint_shape(
                {
                    "the data": self._y.shape[:-2],
                    "the operator": matrix.shape[:-2],
                    "subject_to": fixed._batch(),
                }
            )
            across = matrix @ rows.mT
            matrix = matrix - across @ rows
            y = y - times(across, coordinates)
        left, values, basis = singular(matrix, scale)
        factors = basis, values * times(left.mT, y), values.square(), torch.ones_like(values)
        if fixed is None:
            return factors
        ones = rows.new_ones(rows.shape[-2])
        joined = [
            _joined(*pair, 2 if k == 0 else 1)
            for k, pair in enumerate(zip(factors, (rows, coordinates, ones, 0 * ones), strict=True))
        ]
        return joined[0], joined[1], joined[2], joined[3]

    def _in_units(self, units: Tensor) -> "Term | None":
        changed: Any = super()._in_units(units)
        if changed and self._subject_to is not None:
            changed._subject_to = self._subject_to._in_units(units)
            if changed._subject_to is None:
                return None
        if changed:
            changed._basis, changed._pull, changed._curvature, changed._give = changed._factors()
        return changed

    def _is_settled(self, x: Tensor, pull: Tensor, objective: Tensor, tol: float) -> Tensor | bool:
        """By the duality gap, and without an affine set by each column's cosine with what is left to fit."""
        slope = self._curvature * times(self._basis, x.flatten(-2)) - self._pull
        slope = slope + times(self._basis, pull.flatten(-2))
        gaps = (slope.square() / (2 * self._curvature)).nan_to_num()
        gaps = gaps.minimum(_SLACK * slope.abs() * length(x)[..., None])
        least = (max(_EXACT_FIT * tol, _FIT_ROUNDINGS * torch.finfo(x.dtype).eps) * length(self._y)).square()
        settled = (gaps * self._give).sum(-1) <= least.maximum(tol * objective.abs())
        if self._subject_to is None:
            scales = column_sizes(self._matrix)[..., None] * length(self._y)[..., None, None] + entries(pull)
            settled &= (entries(self.gradient(x) + pull) <= _SLACK * tol * scales).flatten(-2).all(-1)
        return settled

    @in_full()
    def prox(self, v: Tensor, rho: Numbers = 1.0) -> Tensor:
        basis, v = alike(self._basis, self._checked(v))
        moves = (self._pull - self._curvature * times(basis, v.flatten(-2))) / (
            self._curvature + self._give * spread(rho, v)[..., 0]
        )
        if basis.ndim == 2 and moves.shape[:-1] == v.shape[:-2] and v.ndim == 3:  # one pass over v
            return torch.addmm(v.flatten(1), moves, basis).view(v.shape)
        return v + times(basis.mT, moves).unflatten(-1, (-1, 4))


def _joined(first: Tensor, second: Tensor, axes: int) -> Tensor:
    batch = torch.broadcast_shapes(first.shape[:-axes], second.shape[:-axes])
    return torch.cat([each.expand(*batch, *each.shape[-axes:]) for each in (first, second)], -axes)
