"""Widely linear operators."""

from functools import cached_property

import torch
from torch import Tensor

from ..arguments import Numbers
from ..precision import in_full
from .algebra import AXES, hermitian, involution, real_blocks
from .inputs import alike, data, joint_shape, same_length, shaped


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """Real matrices (..., r, c) times vectors (..., c). A matrix that is shared is not copied."""
    if matrix.ndim == 2:
        return vector @ matrix.mT
    return torch.einsum("...rc,...c->...r", matrix, vector)


def apply(matrix: Tensor, q: Tensor) -> Tensor:
    """A real matrix (..., 4m, 4n) on a quaternion vector whose components lie side by side."""
    return times(matrix, q.flatten(-2)).unflatten(-1, (-1, 4))


def column_sizes(matrix: Tensor) -> Tensor:
    """The norm of each quaternion column of a real matrix, (..., n). Those of `matrix.mT` are its rows'."""
    top = matrix.abs().amax(-2).unflatten(-1, (-1, 4)).amax(-1).clamp(min=torch.finfo(matrix.dtype).tiny)
    return (
        torch.linalg.vector_norm(matrix.unflatten(-1, (-1, 4)) / top[..., None, :, None], dim=(-3, -1))
        * top
        / 2
    )


def scaled(matrix: Tensor, columns: Tensor) -> Tensor:
    """With each quaternion column times its factor."""
    return (matrix.unflatten(-1, (-1, 4)) * columns[..., None, :, None]).flatten(-2)


class WidelyLinear:
    """q ↦ A₁ q + A₂ qⁱ + A₃ qʲ + A₄ qᵏ, the most general real-linear map. Call it on vectors (..., n, 4).

    Args:
        a1, a2, a3, a4: Each (..., m, n, 4), or None.
    """

    def __init__(
        self,
        a1: Numbers | None,
        a2: Numbers | None = None,
        a3: Numbers | None = None,
        a4: Numbers | None = None,
    ) -> None:
        given = {k: data(f"matrix {k + 1}", a, 3) for k, a in enumerate((a1, a2, a3, a4)) if a is not None}
        if len({a.shape[-3:] for a in given.values()}) != 1:
            raise ValueError(
                "a widely linear operator needs matrices of one size, not "
                f"{[tuple(a.shape) for a in given.values()]}"
            )
        joint_shape({f"matrix {k + 1}": a.shape[:-3] for k, a in given.items()})
        self._parts = dict(zip(given, torch.broadcast_tensors(*alike(*given.values())), strict=True))
        self._first = next(iter(self._parts.values()))
        self.shape = self._first.shape[:-1]

    @property
    def matrices(self) -> tuple[Tensor, ...]:
        """A₁ to A₄."""
        return tuple(self._parts.get(k, self._first.new_zeros(()).expand_as(self._first)) for k in range(4))

    @cached_property
    def _matrix(self) -> Tensor:
        """What `apply` takes."""
        first, *others = (involution(real_blocks(a), AXES[k]) for k, a in self._parts.items())
        return sum(others, first).flatten(-4, -3).flatten(-2)

    @in_full()
    def __call__(self, q: Tensor) -> Tensor:
        matrix, q = alike(self._matrix, shaped("q", q, 2))
        same_length("q", q, self.shape[-1], "the operator takes")
        joint_shape({"the operator": self.shape[:-2], "q": q.shape[:-2]})
        return apply(matrix, q)

    @cached_property
    def adjoint(self) -> "WidelyLinear":
        """r ↦ A₁ᴴ r + (A₂ᴴ r)ⁱ + (A₃ᴴ r)ʲ + (A₄ᴴ r)ᵏ."""
        return WidelyLinear(
            *(involution(hermitian(self._parts[k]), AXES[k]) if k in self._parts else None for k in range(4))
        )

    def to_real(self) -> Tensor:
        """The matrix (..., 4m, 4n) that acts on `to_real(q)`."""
        blocks = self._matrix.unflatten(-1, (-1, 4)).unflatten(-3, (-1, 4))
        return blocks.transpose(-4, -3).mT.flatten(-4, -3).flatten(-2)

    @classmethod
    @in_full()
    def from_real(cls, matrix: Tensor) -> "WidelyLinear":
        """The inverse of `to_real`.

        Args:
            matrix: (..., 4m, 4n).

        Returns:
            An operator.
        """
        if matrix.ndim < 2 or matrix.shape[-1] % 4 or matrix.shape[-2] % 4:
            raise ValueError(f"an augmented real matrix has shape (..., 4m, 4n), not {tuple(matrix.shape)}")
        blocks = matrix.unflatten(-1, (4, -1)).unflatten(-3, (4, -1))
        # The 16 maps q ↦ e·q^μ, for units e, are orthogonal and of squared norm 4.
        units = real_blocks(torch.eye(4, dtype=matrix.dtype, device=matrix.device)[:, None])[:, :, 0]
        return cls(
            *(torch.einsum("...ambn,eab->...mne", blocks, involution(units, axis)) / 4 for axis in AXES)
        )

    def augmented(self) -> Tensor:
        """The quaternion matrix (..., 4m, 4n, 4) that acts on `augmented(q)`."""
        matrices = self.matrices
        rows = [
            involution(torch.cat([matrices[k ^ row] for k in range(4)], -2), AXES[row]) for row in range(4)
        ]
        return torch.cat(rows, -3)


def operator_of(name: str, given: "WidelyLinear | Numbers") -> WidelyLinear:
    """From itself, or from one quaternion matrix."""
    return given if isinstance(given, WidelyLinear) else WidelyLinear(data(name, given, 3))
