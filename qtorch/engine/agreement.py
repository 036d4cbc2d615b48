"""Compares one generation of the kernels with the torch reference."""

from typing import Any

import torch

from ..algorithms import Algorithm
from ..arguments import Device
from .optimizer import Optimizer

_WARM_UP = 2
TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-11}  # as a share of the box


def _bowl(x: torch.Tensor) -> torch.Tensor:
    return (x - 1).square().sum(-1)


def generation_gap(
    algorithm: str | Algorithm, dim: int, dtype: torch.dtype, device: Device | None, runs: int = 3
) -> float:
    """The largest difference in the first population, or in a later generation from the same state."""
    options: dict[str, Any] = {"algorithm": algorithm, "runs": runs, "seed": 2**40 + dim, "dtype": dtype}
    bounds = [(-4.0, 6.0)] * dim
    reference = Optimizer(bounds, backend="torch", device="cpu", **options)
    kernels = Optimizer(bounds, backend="kernels", device=device, **options)
    gaps = [reference.ask() - kernels.ask().cpu()]
    for _ in range(_WARM_UP):
        reference.tell(_bowl(reference.ask()))
    kernels.load_state_dict(reference.state_dict())
    points = reference.ask()
    gaps.append(points - kernels.ask().cpu())
    for optimizer in (reference, kernels):
        optimizer.tell(_bowl(points))
    ours = kernels.result()
    theirs = reference.result()
    gaps += [
        kernels.population.cpu() - reference.population,
        ours.x.cpu() - theirs.x,
        ours.fun.cpu() - theirs.fun,
    ]
    return float(torch.cat([gap.flatten() for gap in gaps]).abs().max()) / 10
