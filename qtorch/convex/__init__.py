"""Convex optimisation in quaternion variables (Flamant, Miron and Brie), in plain torch.

A vector has shape (..., n, 4) and a matrix (..., m, n, 4). Leading dimensions hold separate problems
and broadcast. A wrong shape, data that is not finite, or an unknown option is a ValueError that names it.
"""

from .admm import Solution, admm, proximal_admm
from .algebra import augmented, from_real, hermitian, inner, involution, matmul, matvec, to_real
from .applications import basis_pursuit, least_squares
from .calculus import gradient_descent, hr_gradient, kkt
from .operators import WidelyLinear
from .quadratic import Affine, LeastSquares
from .terms import L1, Ball, Cone, NonNegative, Pure, Term

__all__ = [
    "L1",
    "Affine",
    "Ball",
    "Cone",
    "LeastSquares",
    "NonNegative",
    "Pure",
    "Solution",
    "Term",
    "WidelyLinear",
    "admm",
    "augmented",
    "basis_pursuit",
    "from_real",
    "gradient_descent",
    "hermitian",
    "hr_gradient",
    "inner",
    "involution",
    "kkt",
    "least_squares",
    "matmul",
    "matvec",
    "proximal_admm",
    "to_real",
]
