"""Problems whose unknowns are rotations, in torch. Each maps (rotations (..., B, 4), shifts) to an error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from qtorch import quaternion as qt


class Bodies(NamedTuple):
    count: int
    shifted: bool  # whether each has a position too, in [-2, 2]³
    error: Callable[[Tensor, Tensor], Tensor]  # 0 at the optimum


def _rotations(count: int, random: torch.Generator) -> Tensor:
    return torch.nn.functional.normalize(torch.randn(count, 4, generator=random, dtype=torch.float64), dim=-1)


def pose_graph(seed: int, count: int = 6) -> Bodies:
    """A ring of orientations with two chords, of which the relative rotations and the first are measured."""
    truth = _rotations(count, torch.Generator().manual_seed(seed))
    first, second = [*range(count), 0, 1], [*range(1, count), 0, count // 2, count // 2 + 1]

    def measured(q: Tensor) -> Tensor:
        return torch.cat((q[..., :1, :], qt.hamilton(qt.conjugate(q[..., first, :]), q[..., second, :])), -2)

    return Bodies(count, False, lambda q, _: (1 - (measured(q) * measured(truth)).sum(-1).square()).sum(-1))


def chain(seed: int, count: int = 5) -> Bodies:
    """An arm of ball joints, with three markers on each link that must reach their measured places."""
    random = torch.Generator().manual_seed(seed)
    truth, markers = _rotations(count, random), torch.randn(count, 3, 3, generator=random).double()

    def places(q: Tensor) -> Tensor:
        found, turn, base = [], q[..., 0, :], 0.0
        for link in range(count):
            turn = qt.hamilton(turn, q[..., link, :]) if link else turn
            found.append(base + qt.rotate(turn[..., None, :], markers[link]))
            base = found[-1][..., :1, :]
        return torch.cat(found, -2)

    return Bodies(count, False, lambda q, _: (places(q) - places(truth)).square().mean((-1, -2)))


def docking(seed: int, count: int = 3) -> Bodies:
    """Bodies of five alike atoms, each of which must come to lie on some site of its pocket."""
    random = torch.Generator().manual_seed(seed)
    truth, atoms = _rotations(count, random), torch.randn(count, 5, 3, generator=random).double()
    sites = qt.rotate(truth[:, None], atoms) + 2 * torch.rand(count, 1, 3, generator=random).double() - 1

    def error(q: Tensor, shifts: Tensor) -> Tensor:
        placed = qt.rotate(q[..., None, :], atoms) + shifts[..., None, :]
        squares = (placed[..., None, :] - sites[:, None]).square().sum(-1)
        return (squares.amin(-1) + squares.amin(-2)).mean((-1, -2))

    return Bodies(count, True, error)


def water_cluster(seed: int, count: int = 4) -> Bodies:
    """Rigid TIP4P molecules, each drawn in a random pose. The error is the energy above the lowest, in
    kJ/mol.

    The model is that of Jorgensen et al. (1983), and the lowest energy that of Wales and Hodges (1998).
    """
    half, lowest = math.radians(104.52 / 2), -116.590
    x, y = 0.9572 * math.sin(half), 0.9572 * math.cos(half)
    sites = torch.tensor(
        [[0, 0, 0], [x, y, 0], [-x, y, 0], [0, 0.15, 0]], dtype=torch.float64
    )  # O H H M, in Å
    sites = qt.rotate(_rotations(count, torch.Generator().manual_seed(seed))[:, None], sites)
    charges, (first, second) = sites.new_tensor([0, 0.52, 0.52, -1.04]), torch.triu_indices(count, count, 1)

    def error(q: Tensor, shifts: Tensor) -> Tensor:
        placed = qt.rotate(q[..., None, :], sites) + 1.5 * shifts[..., None, :]
        apart = (placed[..., first, :, None, :] - placed[..., second, None, :, :]).norm(dim=-1)
        coulomb, sixth = (1389.354 * charges[:, None] * charges / apart).sum((-1, -2)), apart[..., 0, 0] ** -6
        return (coulomb + 4.184 * (6e5 * sixth - 610) * sixth).sum(-1) - lowest

    return Bodies(count, True, error)
