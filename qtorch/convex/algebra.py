"""Quaternion vectors and matrices, and the augmented forms of a vector. All of it is differentiable."""

import torch
from torch import Tensor

from .. import checks
from ..precision import in_full
from ..quaternion import conjugate, hamilton
from .inputs import alike, joint_shape, same_length, shaped

AXES = ("1", "i", "j", "k")
_SIGNS = ((1, 1, 1, 1), (1, 1, -1, -1), (1, -1, 1, -1), (1, -1, -1, 1))


def involution(q: Tensor, axis: str) -> Tensor:
    """q^μ = −μ q μ, entry by entry.

    Args:
        q: (..., 4).
        axis: μ: "i", "j" or "k". "1" leaves q as it is.

    Returns:
        (..., 4).
    """
    q = shaped("q", q, 1)
    return q * q.new_tensor(_SIGNS[AXES.index(checks.one_of("axis", axis, AXES))])


def hermitian(matrix: Tensor) -> Tensor:
    """The conjugate transpose.

    Args:
        matrix: (..., m, n, 4).

    Returns:
        (..., n, m, 4).
    """
    return conjugate(shaped("the matrix", matrix, 3)).transpose(-3, -2)


def real_blocks(matrix: Tensor) -> Tensor:
    """(..., m, 4, n, 4): each entry as the real 4 × 4 matrix that multiplies by it from the left."""
    units = torch.eye(4, dtype=matrix.dtype, device=matrix.device)
    return hamilton(matrix[..., None, :], units).movedim(-1, -3)


@in_full()
def matmul(a: Tensor, b: Tensor) -> Tensor:
    """The product of matrices.

    Args:
        a: (..., m, n, 4).
        b: (..., n, p, 4).

    Returns:
        (..., m, p, 4).
    """
    a, b = alike(shaped("a", a, 3), shaped("b", b, 3))
    if a.shape[-2] != b.shape[-3]:
        raise ValueError(f"cannot multiply matrices of shapes {tuple(a.shape)} and {tuple(b.shape)}")
    joint_shape({"a": a.shape[:-3], "b": b.shape[:-3]})
    return torch.einsum("...manb,...npb->...mpa", real_blocks(a), b)


def matvec(matrix: Tensor, q: Tensor) -> Tensor:
    """A matrix times a vector.

    Args:
        matrix: (..., m, n, 4).
        q: (..., n, 4).

    Returns:
        (..., m, 4).
    """
    return matmul(matrix, shaped("q", q, 2)[..., None, :])[..., 0, :]


def inner(q: Tensor, p: Tensor) -> Tensor:
    """Re(qᴴ p).

    Args:
        q, p: (..., n, 4).

    Returns:
        (...).
    """
    q = shaped("q", q, 2)
    p = shaped("p", p, 2)
    same_length("p", p, q.shape[-2], "q has")
    return (q * p).sum((-2, -1))


def length(q: Tensor) -> Tensor:
    return torch.linalg.vector_norm(q, dim=(-2, -1))


def to_real(q: Tensor) -> Tensor:
    """The augmented real vector: all real parts, then all i parts, then j, then k.

    Args:
        q: (..., n, 4).

    Returns:
        (..., 4n).
    """
    return shaped("q", q, 2).mT.flatten(-2)


def from_real(vector: Tensor) -> Tensor:
    """The inverse of `to_real`.

    Args:
        vector: (..., 4n).

    Returns:
        (..., n, 4).
    """
    if vector.ndim == 0 or vector.shape[-1] % 4:
        raise ValueError(f"an augmented real vector has shape (..., 4n), not {tuple(vector.shape)}")
    return vector.unflatten(-1, (4, -1)).mT


def augmented(q: Tensor) -> Tensor:
    """The augmented quaternion vector: q, then its involutions about i, j and k.

    Args:
        q: (..., n, 4).

    Returns:
        (..., 4n, 4).
    """
    return torch.cat([involution(shaped("q", q, 2), axis) for axis in AXES], -2)
