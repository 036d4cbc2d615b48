"""Evaluations for each success on problems of several rigid bodies, for four ways to write a rotation."""

import argparse
import math
from typing import Any

import torch
from torch import Tensor

import qtorch
from common import print_hardware, print_table
from qtorch import quaternion as qt
from rigid_bodies import Bodies, chain, docking, pose_graph, water_cluster

TARGET, BUDGET = 1e-6, 100_000


def from_euler(angles: Tensor) -> Tensor:
    z, y, x = qt.from_rotvec(angles[..., None] * torch.eye(3, dtype=angles.dtype).flip(0)).unbind(-2)
    return qt.hamilton(qt.hamilton(z, y), x)


TURN = (-math.pi, math.pi)
FORMS: dict[str, tuple[list[Any], int, Any]] = {  # one rotation's bounds, its numbers, and its quaternion
    "UnitQuaternion": ([qtorch.UnitQuaternion()], 4, lambda q: q),
    "4 numbers, normalised": ([(-1, 1)] * 4, 4, lambda q: torch.nn.functional.normalize(q, dim=-1)),
    "Rotation vector": ([TURN] * 3, 3, qt.from_rotvec),
    "Euler angles": ([TURN, (-math.pi / 2, math.pi / 2), TURN], 3, from_euler),
}


def solve(problem: Bodies, form: str, runs: int, seed: int) -> qtorch.Result:
    (bounds, size, to_quaternion), count = FORMS[form], problem.count

    def error(x: Tensor) -> Tensor:
        rotations, shifts = x[..., : size * count], x[..., size * count :]
        return problem.error(
            to_quaternion(rotations.unflatten(-1, (count, -1))), shifts.unflatten(-1, (-1, 3))
        )

    box = bounds * count + [(-2, 2)] * (3 * count * problem.shifted)
    return qtorch.minimize(
        error, box, runs=runs, seed=seed, target=TARGET, max_evals=BUDGET, dtype=torch.float64, progress=False
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    options, rows = parser.parse_args(), []
    print_hardware()
    for make in (pose_graph, chain, docking, water_cluster):
        rows.append([make.__name__.replace("_", " ")])
        for form in options.forms:
            found = [solve(make(seed), form, options.runs, seed) for seed in range(options.instances)]
            spent, successes = (
                sum(int(getattr(each, name).sum()) for each in found) for name in ("nfev", "success")
            )
            rows[-1].append(f"{round(spent / successes, -1):,.0f} ({successes})" if successes else "never")
    print_table(["Problem (successes)", *options.forms], rows)


if __name__ == "__main__":
    main()
