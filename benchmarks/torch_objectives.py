"""Objectives as PyTorch's users write them, for `compiling.py`. Some have a twin for `@fused`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

import qtorch
from qtorch import quaternion


class Task(NamedTuple):
    function: Callable[[Tensor], Tensor]
    bounds: list[tuple[float, float]]
    twin: Any = None


def rastrigin(runs: int) -> Task:
    @qtorch.fused
    def twin(x: Any) -> Any:
        total = 0.0
        for value in x:
            total += value * value - 10 * math.cos(2 * math.pi * value) + 10
        return total

    return Task(lambda x: (x * x - 10 * (2 * math.pi * x).cos() + 10).sum(-1), [(-5.12, 5.12)] * 16, twin)


def beacons(runs: int) -> Task:
    """Each run finds its own receiver, from five distances."""
    places = 20 * torch.rand(5, 2) - 10
    measured = (10 * torch.rand(runs, 1, 1, 2) - 5 - places).norm(dim=-1)

    @qtorch.fused
    def twin(x: Any, data: Any) -> Any:
        total = 0.0
        for k in range(5):
            total += abs(math.sqrt((x[0] - data[2 * k]) ** 2 + (x[1] - data[2 * k + 1]) ** 2) - data[10 + k])
        return total

    def misfit(x: Tensor) -> Tensor:
        return ((x.unsqueeze(-2) - places).norm(dim=-1) - measured).abs().sum(-1)

    data = torch.cat((places.view(1, 10).expand(runs, 10), measured[:, 0]), 1)
    return Task(misfit, [(-10, 10)] * 2, twin.with_data(data))


def cluster(runs: int, atoms: int = 13) -> Task:
    """The energy of Lennard-Jones atoms."""
    first, second = torch.triu_indices(atoms, atoms, 1)

    @qtorch.fused
    def twin(x: Any) -> Any:
        total = 0.0
        for i in range(0, len(x), 3):
            for j in range(i + 3, len(x), 3):
                square = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
                attraction = 1 / (square * square * square)
                total += attraction * (attraction - 1)
        return 4 * total

    def energy(x: Tensor) -> Tensor:
        positions = x.reshape(*x.shape[:-1], atoms, 3)
        attraction = (positions[..., first, :] - positions[..., second, :]).square().sum(-1).pow(-3)
        return 4 * (attraction * (attraction - 1)).sum(-1)

    reach = 0.75 * atoms ** (1 / 3)
    return Task(energy, [(-reach, reach)] * (3 * atoms), twin)


def epidemic(runs: int, days: int = 60) -> Task:
    """Each run fits the SIR model to its own counts."""

    def course(x: Tensor) -> Tensor:
        contact, recovery, ill = x.unbind(-1)
        healthy = 1 - ill
        counts = []
        for _ in range(days):
            caught = contact * healthy * ill
            healthy = healthy - caught
            ill = ill + caught - recovery * ill
            counts.append(ill)
        return torch.stack(counts, -1)

    @qtorch.fused
    def twin(x: Any, seen: Any) -> Any:
        ill = x[2]
        healthy = 1 - ill
        total = 0.0
        for count in seen:
            caught = x[0] * healthy * ill
            healthy = healthy - caught
            ill = ill + caught - x[1] * ill
            total += (ill - count) ** 2
        return total / len(seen)

    seen = course(torch.tensor([0.3, 0.1, 0.01]) * torch.empty(runs, 1, 3).uniform_(0.7, 1.3))
    bounds = [(0.05, 0.9), (0.01, 0.5), (1e-3, 0.05)]
    return Task(lambda x: (course(x) - seen).square().mean(-1), bounds, twin.with_data(seen))


def portfolio(runs: int) -> Task:
    covariance = torch.cov(torch.randn(20, 21))
    returns = torch.rand(20)

    def risk(x: Tensor) -> Tensor:
        shares = torch.softmax(x, -1)
        return torch.einsum("...i,ij,...j->...", shares, covariance, shares) - 0.5 * shares @ returns

    return Task(risk, [(-4, 4)] * 20)


def network(runs: int, width: int = 16) -> Task:
    layers = nn.Linear(6, width), nn.Tanh(), nn.Linear(width, width), nn.GELU(), nn.Linear(width, 1)
    return Task(nn.Sequential(*layers, nn.Flatten(-2)).requires_grad_(False), [(-3, 3)] * 6)


def coating(runs: int) -> Task:
    """The mean reflectance of eight thin films on glass, by their characteristic matrices."""
    wavenumbers = 2 * math.pi / torch.linspace(400, 700, 16)

    def reflectance(x: Tensor) -> Tensor:
        electric: Any = 1.0
        magnetic: Any = 1.52
        for thickness, index in zip(x.split(1, -1), [2.35, 1.38] * 4, strict=True):
            phase = index * thickness * wavenumbers
            cosine, turn = phase.cos(), 1j * phase.sin()
            fields = cosine * electric + turn / index * magnetic, turn * index * electric + cosine * magnetic
            electric, magnetic = fields
        return ((electric - magnetic) / (electric + magnetic)).abs().square().mean(-1)

    return Task(reflectance, [(5, 200)] * 8)


def docking(runs: int) -> Task:
    """Each run turns and moves 24 points onto its own."""
    shape = torch.randn(24, 3)
    wanted = quaternion.rotate(torch.randn(runs, 1, 1, 4), shape) + torch.randn(runs, 1, 1, 3)

    def misfit(x: Tensor) -> Tensor:
        moved = quaternion.rotate(x[..., None, :4], shape) + x[..., None, 4:]
        return (moved - wanted).square().sum((-1, -2))

    return Task(misfit, [(-1, 1)] * 4 + [(-4, 4)] * 3)


def regression(runs: int) -> Task:
    """Logistic, on 200 cases."""
    features = torch.randn(200, 10)
    labels = (features @ torch.randn(10) + torch.randn(200)).sign()
    return Task(lambda x: nn.functional.softplus(-labels * (x @ features.T)).mean(-1), [(-5, 5)] * 10)


def rosenbrock(runs: int) -> Task:
    def valley(x: Tensor) -> Tensor:
        return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)

    return Task(valley, [(-5, 5)] * 10)


TASKS = [rastrigin, beacons, cluster, epidemic, portfolio, network, coating, docking, regression, rosenbrock]
