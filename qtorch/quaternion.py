"""Quaternion algebra on tensors of shape (..., 4), scalar first: (w, x, y, z).

Everything broadcasts over the leading dimensions and is differentiable. Anything but a tensor is a
TypeError, and a wrong last axis a ValueError.
"""

import torch
from torch import Tensor

__all__ = [
    "conjugate",
    "from_matrix",
    "from_polar",
    "from_rotvec",
    "from_xyzw",
    "hamilton",
    "inverse",
    "norm",
    "rotate",
    "sandwich",
    "slerp",
    "to_matrix",
    "to_polar",
    "to_rotvec",
    "to_xyzw",
]


def _checked(value: Tensor, *tail: int) -> Tensor:
    if not isinstance(value, Tensor):
        raise TypeError(f"expected a tensor, not {type(value).__name__}")
    if value.shape[-len(tail) :] != tail:
        raise ValueError(f"expected shape (..., {', '.join(map(str, tail))}), not {tuple(value.shape)}")
    return value


def hamilton(p: Tensor, q: Tensor) -> Tensor:
    """The Hamilton product p q.

    Args:
        p, q: (..., 4).

    Returns:
        (..., 4).
    """
    a, b, c, d = _checked(p, 4).unbind(-1)
    w, x, y, z = _checked(q, 4).unbind(-1)
    parts = (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )
    return torch.stack(parts, -1)


def conjugate(q: Tensor) -> Tensor:
    """With the imaginary part negated.

    Args:
        q: (..., 4).

    Returns:
        (..., 4).
    """
    return torch.cat((_checked(q, 4)[..., :1], -q[..., 1:]), -1)


def _length(v: Tensor) -> Tensor:
    """The Euclidean norm, scaled so that squares neither overflow nor underflow."""
    scale = v.detach().abs().amax(-1, keepdim=True)
    scale = torch.where((scale > 0) & scale.isfinite(), scale, 1)
    return torch.linalg.vector_norm(v / scale, dim=-1) * scale[..., 0]


def norm(q: Tensor) -> Tensor:
    """The modulus, with no overflow in its squares.

    Args:
        q: (..., 4).

    Returns:
        (...).
    """
    return _length(_checked(q, 4))


def inverse(q: Tensor) -> Tensor:
    """q⁻¹. Zero has none, and gives NaN.

    Args:
        q: (..., 4).

    Returns:
        (..., 4).
    """
    size = norm(q)[..., None]
    return conjugate(q) / size / size


def sandwich(r: Tensor, q: Tensor) -> Tensor:
    """r q r̄: turns the imaginary part of q, and scales all of q by `|r|²`.

    Args:
        r, q: (..., 4).

    Returns:
        (..., 4).
    """
    return hamilton(hamilton(r, q), conjugate(r))


def rotate(q: Tensor, vector: Tensor) -> Tensor:
    """Turn vectors by a rotation.

    Args:
        q: (..., 4), of any length.
        vector: (..., 3).

    Returns:
        (..., 3).
    """
    pure = torch.nn.functional.pad(_checked(vector, 3), (1, 0))
    return sandwich(q / norm(q)[..., None], pure)[..., 1:]


def to_polar(q: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The polar form q = modulus·(cos angle + sin angle·axis). As a rotation q turns by twice this angle.

    Args:
        q: (..., 4). At a real one the form is singular, and the axis is (1, 0, 0); `to_rotvec` is smooth.

    Returns:
        The modulus (...), the angle (...) in [0, π], and the axis (..., 3).
    """
    reach = _length(_checked(q, 4)[..., 1:])
    turns = (reach != 0)[..., None]
    axis = torch.where(turns, q[..., 1:] / torch.where(turns, reach[..., None], 1), q.new_tensor([1, 0, 0]))
    modulus = norm(q)
    return modulus, torch.atan2(reach, torch.where(modulus == 0, 1, q[..., 0])), axis


def from_polar(modulus: Tensor | float, angle: Tensor, axis: Tensor) -> Tensor:
    """modulus·(cos angle + sin angle·axis).

    Args:
        modulus, angle: (...).
        axis: (..., 3). It is normalised, and may be zero if the angle is.

    Returns:
        (..., 4).
    """
    reach = _length(_checked(axis, 3))
    imaginary = (modulus * angle.sin() / torch.where((reach == 0) & (angle == 0), 1, reach))[..., None] * axis
    return torch.cat(((modulus * angle.cos())[..., None].expand_as(imaginary[..., :1]), imaginary), -1)


def _near_zero(square: Tensor) -> tuple[Tensor, Tensor]:
    """Where a series in this square is exact, and elsewhere its root. Both have finite gradients."""
    small = square < torch.finfo(square.dtype).eps ** (1 / 3)
    return small, torch.where(small, 1, square).sqrt()


def to_rotvec(q: Tensor) -> Tensor:
    """The axis times the angle of a rotation. It is smooth, except that at a half turn it jumps to its
    negative.

    Args:
        q: (..., 4), of any length.

    Returns:
        (..., 3), no longer than π.
    """
    q = q / norm(q)[..., None]
    q = torch.where(q[..., :1] < 0, -q, q)
    square = q[..., 1:].square().sum(-1, keepdim=True)
    small, sine = _near_zero(square)
    return (
        2
        * q[..., 1:]
        * torch.where(small, 1 + square / 6 + 3 * square * square / 40, torch.atan2(sine, q[..., :1]) / sine)
    )


def from_rotvec(vector: Tensor) -> Tensor:
    """The rotation about a vector by its length. It is smooth everywhere.

    Args:
        vector: (..., 3).

    Returns:
        Unit quaternions (..., 4).
    """
    square = (_checked(vector, 3) / 2).square().sum(-1, keepdim=True)
    small, half = _near_zero(square)
    real = torch.where(small, 1 - square / 2 + square * square / 24, half.cos())
    return torch.cat(
        (real, vector / 2 * torch.where(small, 1 - square / 6 + square * square / 120, half.sin() / half)), -1
    )


def slerp(p: Tensor, q: Tensor, t: Tensor | float) -> Tensor:
    """The rotation part of the shortest way from one to another.

    Args:
        p, q: (..., 4), of any length.
        t: A number or (...); 0 gives p and 1 gives ±q.

    Returns:
        Unit quaternions (..., 4).
    """
    start = p / norm(p)[..., None]
    turn = to_rotvec(hamilton(conjugate(start), q))
    return hamilton(start, from_rotvec(turn * (t[..., None] if isinstance(t, Tensor) else t)))


def to_matrix(q: Tensor) -> Tensor:
    """The rotation matrix, which acts on column vectors. q and −q give the same one.

    Args:
        q: (..., 4), of any length.

    Returns:
        (..., 3, 3).
    """
    basis = torch.eye(3, dtype=norm(q).dtype, device=q.device)
    return rotate(q[..., None, :], basis).mT


def from_matrix(matrix: Tensor) -> Tensor:
    """The rotation of a matrix. Half turns are exact too.

    Args:
        matrix: (..., 3, 3), a positive multiple of a rotation or close to one.

    Returns:
        Unit quaternions (..., 4) with w ≥ 0. A mirror, or a matrix far from any rotation, gives NaN.
    """
    matrix = matrix * (3**0.5 / _length(_checked(matrix, 3, 3).flatten(-2)))[..., None, None]
    x, y, z = matrix.unbind(-2)
    turns = (x * torch.linalg.cross(y, z)).sum(-1, keepdim=True) > 0.9  # at this size 1 is the most
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (row.unbind(-1) for row in (x, y, z))
    rows = (  # 4 q qᵀ: every row is a multiple of q, and the one with the largest diagonal is safest
        (1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        (zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    )
    outer = torch.stack([torch.stack(row, -1) for row in rows], -2)
    largest = outer.diagonal(dim1=-2, dim2=-1).argmax(-1)
    q = outer.take_along_dim(largest[..., None, None], -2)[..., 0, :]
    return torch.where(turns, torch.where(q[..., :1] < 0, -q, q) / norm(q)[..., None], torch.nan)


def to_xyzw(q: Tensor) -> Tensor:
    """To the scalar-last order of SciPy and ROS.

    Args:
        q: (..., 4).

    Returns:
        (..., 4).
    """
    return _checked(q, 4).roll(-1, -1)


def from_xyzw(q: Tensor) -> Tensor:
    """From the scalar-last order of SciPy and ROS.

    Args:
        q: (..., 4).

    Returns:
        (..., 4).
    """
    return _checked(q, 4).roll(1, -1)
