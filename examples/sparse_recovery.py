"""3-D basis pursuit denoising, as in Figure 1 of Flamant, Miron and Brie."""

import sys

import torch
from matplotlib.figure import Figure
from torch import Tensor

from qtorch import convex


def problem(count: int = 1, m: int = 10, n: int = 1000, seed: int = 0) -> tuple[Tensor, Tensor]:
    """A dictionary of unit columns, and `count` noisy 3-D signals that 3% of its atoms make."""
    random = torch.Generator().manual_seed(seed)

    def normal(*shape: int) -> Tensor:
        return torch.randn(*shape, generator=random, dtype=torch.float64)

    dictionary = normal(m, n, 4)
    dictionary /= dictionary.square().sum((0, 2), keepdim=True).sqrt()
    atoms = torch.rand(count, n, generator=random).argsort()[:, : max(m // 2, round(0.03 * n))]
    used = dictionary[:, atoms].movedim(0, 1)
    real_part = convex.WidelyLinear(*(convex.involution(used, axis) for axis in "1ijk"))
    q = convex.Affine(real_part, dictionary.new_zeros(m, 4)).project(normal(*atoms.shape, 4))
    return dictionary, convex.Pure().project(convex.matvec(used, q) + 0.1 * normal(count, m, 4))


def main(path: str = "sparse_recovery.svg") -> dict[str, convex.Solution]:
    dictionary, (y,) = problem()
    best = convex.basis_pursuit(dictionary, y, 0.05, tol=1e-11).objective
    solutions = {
        "as published: ρ = 1": convex.basis_pursuit(
            dictionary, y, 0.05, 1.0, adapt=False, relaxation=1, check_every=1, max_iter=10**5
        ),
        "default: adaptive ρ, relaxed": convex.basis_pursuit(dictionary, y, 0.05, check_every=1),
    }
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, 3)
    for label, solution in solutions.items():
        history = solution.history
        curves = {
            "suboptimality": (history.objective - best).abs(),
            "primal residual": history.primal_residual,
            "dual residual": history.dual_residual,
        }
        for axes, (title, curve) in zip(panels, curves.items(), strict=True):
            axes.loglog(history.iteration, curve, label=label)
            axes.set(title=title, xlabel="iteration")
        print(f"{label}: {solution.iterations} iterations, objective {solution.objective:.8f}")
    panels[0].legend(frameon=False)
    figure.savefig(path)
    return solutions


if __name__ == "__main__":
    main(*sys.argv[1:])
