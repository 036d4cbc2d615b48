"""Weight against stiffness of a two-bar truss, for 200 loads at once, with one design picked for each.

Two bars of areas a and b (cm²) hang from a ceiling, 4 m to the left and 1 m to the right of their joint,
which lies y metres below it and carries the load (Chankong and Haimes, 1983).
"""

from pathlib import Path

import torch
from torch import Tensor

import qtorch

DENSITY = 7850.0  # of steel, kg/m³
MODULUS = 2e8  # kN/m²
MOST_STRESS = 1e5  # kN/m²
BOUNDS = [(0.1, 100), (0.1, 100), (1, 3)]


def bars(x: Tensor, load: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The areas, lengths and forces of both, each (runs, n, 2)."""
    depth = x[..., 2:]
    lengths = torch.cat((16 + depth**2, 1 + depth**2), -1).sqrt()
    forces = load * x.new_tensor([0.2, 0.8]) * lengths / depth
    return x[..., :2] * 1e-4, lengths, forces


def main(picture: str | Path = "truss.png", runs: int = 200) -> tuple[qtorch.Front, Tensor]:
    loads = torch.linspace(20, 200, runs)[:, None, None]  # kN. Run r has load r

    def mass_and_sag(x: Tensor) -> Tensor:
        areas, lengths, forces = bars(x, loads)
        mass = DENSITY * (areas * lengths).sum(-1)
        sag = (forces**2 * lengths / (MODULUS * areas * loads)).sum(-1)  # by virtual work
        return torch.stack((mass, 1000 * sag), -1)

    def overstress(x: Tensor) -> Tensor:
        areas, _, forces = bars(x, loads)
        return forces / areas / MOST_STRESS - 1

    front = qtorch.pareto(
        qtorch.compile(mass_and_sag),
        BOUNDS,
        constraints=qtorch.compile(overstress),
        runs=runs,
        seed=0,
        max_evals=10_000,
    )
    knee = front.pick()
    shown = [0, runs // 2, runs - 1]
    for run in shown:
        (a, b, depth), (mass, sag) = knee.x[run], knee.fun[run]
        design = f"{a:4.1f} and {b:4.1f} cm², {depth:.2f} m deep"
        print(f"{loads[run].item():3.0f} kN: {design}; {mass:3.0f} kg, sags {sag:.2f} mm")
    front.plot(picture, names=["mass, kg", "sag, mm"], runs=shown)
    return front, loads.flatten()


if __name__ == "__main__":
    main()
