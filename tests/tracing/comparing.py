"""Holds the kernel of a torch function to torch, with no fallback in between."""

import torch

from qtorch.objectives import Setting
from qtorch.objectives.traced import Traced

RUNS, DIM = 6, 6  # equal, so that no axis can be known by its length


def points(count, runs=RUNS, dim=DIM, dtype=torch.float64, device="cpu", seed=0):
    generator = torch.Generator().manual_seed(seed)
    return (4 * torch.rand(runs, count, dim, dtype=dtype, generator=generator) - 2).to(device)


def traced(function, runs=RUNS, dim=DIM, dtype=torch.float64, device="cpu", **use):
    return Traced(
        function, Setting(runs, dim, dtype, lambda count: points(count, runs, dim, dtype, device), **use)
    )


def assert_close(found, wanted, tolerance):
    found, wanted = found.detach().cpu().double(), wanted.detach().cpu().double()
    scale = float(wanted.abs().nan_to_num(0, 0, 0).max())
    torch.testing.assert_close(found, wanted, rtol=tolerance, atol=tolerance * scale, equal_nan=True)


def assert_as_torch(function, gradient=True, tolerance=1e-9, **setting):
    """Of its values and their gradient, at other points than were recorded."""
    x = points(37, **setting, seed=1).requires_grad_(gradient)
    wanted = function(x.clone())
    scores = traced(function, **setting, with_gradient=gradient).scores(x)
    assert_close(scores.values, wanted, tolerance)
    if gradient:
        slopes = torch.autograd.grad(wanted.sum(), x)[0] if wanted.requires_grad else torch.zeros_like(x)
        assert_close(scores.gradient.where(slopes.isfinite(), slopes), slopes, 100 * tolerance)
