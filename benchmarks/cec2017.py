"""The default against minionpy's ARRDE and L-SRTDE on CEC 2017, by a rank-sum test on each function."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

import minionpy
import numpy as np
import torch
from scipy.stats import mannwhitneyu

import qtorch
from common import print_hardware, print_table

FUNCTIONS = [1, *range(3, 31)]  # the suite withdrew the second
PEERS = {"ARRDE": minionpy.ARRDE, "L-SRTDE": minionpy.LSRTDE}


def our_values(number: int, dim: int, runs: int) -> Any:
    function = minionpy.CEC2017Functions(number, dim)

    def batched(x: torch.Tensor) -> Any:
        return np.reshape(function(x.flatten(0, 1).tolist()), x.shape[:2])

    options: dict[str, Any] = {"runs": runs, "seed": 0, "dtype": torch.float64, "progress": False}
    return qtorch.minimize(batched, [(-100, 100)] * dim, max_evals=10_000 * dim, **options).fun.numpy()


def peer_values(name: str, number: int, dim: int, runs: int, folder: Path | None) -> Any:
    path = folder and folder / f"{name}-{number}-{dim}-{runs}.npy"
    if path and path.exists():
        return np.load(path)
    problem = minionpy.CEC2017Functions(number, dim), [(-100, 100)] * dim
    found = np.array(
        [PEERS[name](*problem, maxevals=10_000 * dim, seed=k).optimize().fun for k in range(runs)]
    )
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, found)
    return found


def errors(number: int, dim: int, runs: int, folder: Path | None) -> dict[str, Any]:
    """After 10,000·D evaluations. As the suite asks, those under 1e-8 count as none."""
    found = {"aqde": our_values(number, dim, runs)}
    found |= {name: peer_values(name, number, dim, runs, folder) for name in PEERS}
    return {
        name: np.where(each - 100 * number < 1e-8, 0, each - 100 * number).round(8)
        for name, each in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--keep", type=Path, help="a folder for the peers' results")
    options, tally, rows = parser.parse_args(), {name: Counter[str]() for name in PEERS}, []
    print_hardware()
    for number in FUNCTIONS:
        found = errors(number, options.dim, options.runs, options.keep)
        rows.append((number, *(float(np.median(each)) for each in found.values())))
        for name, counts in tally.items():
            test = mannwhitneyu(found["aqde"], found[name])
            ahead = test.statistic < options.runs**2 / 2
            counts["ties" if not test.pvalue < 0.05 else "wins" if ahead else "losses"] += 1
    print_table(["Median error", "aqde", *PEERS], rows)
    outcomes = ("wins", "ties", "losses")
    print_table(
        ["aqde against", *outcomes], [(name, *map(tally[name].__getitem__, outcomes)) for name in PEERS]
    )


if __name__ == "__main__":
    main()
