"""Evaluations per second of a whole fused sweep, optimizer included, beside cocoex called from Python."""

import argparse
from functools import partial

import cocoex
import numpy as np

import qtorch
from common import print_hardware, print_table, timed

DIMS, RUNS, GENERATIONS, POINTS = (10, 40), 20, 100, 3000


def ours(functions: range, dim: int, device: str) -> float:
    problems = [qtorch.problems.bbob(function, dim) for function in functions]
    work = partial(
        qtorch.sweep,
        "qde,de",
        problems,
        runs=RUNS,
        max_generations=GENERATIONS,
        device=device,
        progress=False,
    )
    seconds, study = timed(work, 3)
    return float(study.table()["nfev"].sum() / seconds)


def theirs(function: int, dim: int) -> float:
    problem = cocoex.BareProblem("bbob", function, dim, 1)
    points = list(np.random.default_rng(0).uniform(-5, 5, (POINTS, dim)))
    return POINTS / timed(lambda: list(map(problem, points)), 3)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device = parser.parse_args().device
    print_hardware(device)
    rows = [[f"f{function}"] for function in range(1, 25)] + [["all"]]
    for dim in DIMS:
        pairs = [(ours(range(f, f + 1), dim, device), theirs(f, dim)) for f in range(1, 25)]
        pairs.append((ours(range(1, 25), dim, device), 24 / sum(1 / rate for _, rate in pairs)))
        for row, (fused, coco) in zip(rows, pairs, strict=True):
            row += [fused / 1e6, coco / 1e6, fused / coco]
    print_table(
        ["M evals/s", *(f"{name}, D {dim}" for dim in DIMS for name in ("qtorch", "cocoex", "ratio"))], rows
    )


if __name__ == "__main__":
    main()
