"""The default against minionpy's ARRDE and L-SRTDE on CEC 2017, by a rank-sum test on each function."""

import argparse
from collections import Counter
from typing import Any

import minionpy
import numpy as np
import torch
from scipy.stats import mannwhitneyu

import qtorch
from common import print_hardware, print_table

FUNCTIONS = [1, *range(3, 31)]  # the suite withdrew the second
PEERS = {"ARRDE": minionpy.ARRDE, "L-SRTDE": minionpy.LSRTDE}


def errors(number: int, dim: int, runs: int) -> dict[str, Any]:
    """After 10,000·D evaluations. As the suite asks, those under 1e-8 count as none."""
    function, box, budget = minionpy.CEC2017Functions(number, dim), [(-100, 100)] * dim, 10_000 * dim

    def batched(x: torch.Tensor) -> Any:
        return np.reshape(function(x.flatten(0, 1).tolist()), x.shape[:2])

    ours = qtorch.minimize(
        batched, box, runs=runs, seed=0, max_evals=budget, dtype=torch.float64, progress=False
    )
    found = {"aqde": ours.fun.numpy()} | {
        name: np.array(
            [peer(function, box, maxevals=budget, seed=seed).optimize().fun for seed in range(runs)]
        )
        for name, peer in PEERS.items()
    }
    return {name: (each - 100 * number).round(8) for name, each in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--runs", type=int, default=25)
    options, tally, rows = parser.parse_args(), {name: Counter[str]() for name in PEERS}, []
    print_hardware()
    for number in FUNCTIONS:
        found = errors(number, options.dim, options.runs)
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
