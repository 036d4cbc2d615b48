"""Four published engineering design problems, solved to their best known costs."""

import math

import torch
from torch import Tensor

import qtorch


def spring(x: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The weight of a tension spring (Belegundu; Arora)."""
    wire, coil, turns = x.unbind(-1)
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
    limits = [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, limits


def pressure_vessel(x: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The cost of a vessel whose plates come in sixteenths of an inch (Sandgren)."""
    shell, head, radius, length = x[..., 0] / 16, x[..., 1] / 16, x[..., 2], x[..., 3]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


def welded_beam(x: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The cost of a welded cantilever (Coello's form)."""
    weld, length, height, width = x.unbind(-1)
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    reach = (length**2 / 4 + (weld + height) ** 2 / 4).sqrt()
    inertia = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = load / (math.sqrt(2) * weld * length), load * (span + length / 2) * reach / inertia
    shear = (direct**2 + direct * torsion * length / reach + torsion**2).sqrt()
    buckling = (
        4.013
        * young
        * height
        * width**3
        / (6 * span**2)
        * (1 - height / (2 * span) * math.sqrt(young / (4 * rigidity)))
    )
    bar = 0.04811 * height * width * (span + length)
    limits = [
        shear / 13600 - 1,
        6 * load * span / (width * height**2) / 30000 - 1,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        1 - buckling / load,
    ]
    return 1.10471 * weld**2 * length + bar, limits


def three_bar_truss(x: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The volume of a truss under stress limits (Nowacki)."""
    outer, middle = x.unbind(-1)
    stiffness = math.sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [
        (math.sqrt(2) * outer + middle) / stiffness,
        middle / stiffness,
        1 / (outer + math.sqrt(2) * middle),
    ]
    return 100 * (2 * math.sqrt(2) * outer + middle), [stress - 1 for stress in stresses]


# The bounds, which variables are integers, and the best known cost.
DESIGNS = {
    spring: ([(0.05, 2), (0.25, 1.3), (2, 15)], None, 0.012665233),
    pressure_vessel: ([(1, 99), (1, 99), (10, 200), (10, 200)], [True, True, False, False], 6059.714335),
    welded_beam: ([(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], None, 1.724852309),
    three_bar_truss: ([(0, 1), (0, 1)], None, 263.8958434),
}


def main() -> dict[str, Tensor]:
    gaps = {}
    for design, (bounds, integrality, known) in DESIGNS.items():
        result = qtorch.minimize(
            lambda x, design=design: design(x)[0],
            bounds,
            constraints=lambda x, design=design: torch.stack(design(x)[1], -1),
            integrality=integrality,
            runs=20,
            seed=0,
            dtype=torch.float64,
        )
        gaps[design.__name__] = gap = torch.where(result.success, result.fun / known - 1, math.inf)
        print(
            f"{design.__name__:16} best {result.best.fun:.9g}, known {known}, "
            f"{(gap < 1e-6).sum()} of 20 runs within 1e-6"
        )
    return gaps


if __name__ == "__main__":
    main()
