"""The default on tours, beside 2-opt that is restarted until it has tried as many moves."""

import argparse
from typing import Any

import numpy as np
import torch

import qtorch
from common import print_hardware, print_table


def two_opt(distances: Any, moves: int, random: np.random.Generator) -> float:
    """Each descent takes the first reversal that shortens its tour, in a random order, until none does."""
    count = len(distances)
    first, second = np.triu_indices(count, 2)
    shortest = np.inf
    while moves > 0:
        tour = random.permutation(count)
        while True:
            order = random.permutation(len(first))
            i, j = first[order], second[order]
            a, b, c, d = tour[i], tour[i + 1], tour[j], tour[(j + 1) % count]
            gains = np.flatnonzero(
                distances[a, b] + distances[c, d] > distances[a, c] + distances[b, d] + 1e-9
            )
            moves -= gains[0] + 1 if gains.size else len(first)
            if not gains.size:
                break
            stretch = slice(i[gains[0]] + 1, j[gains[0]] + 1)
            tour[stretch] = tour[stretch][::-1].copy()
        shortest = min(shortest, distances[tour, np.roll(tour, 1)].sum())
    return float(shortest)


def race(cities: int, instance: int, runs: int) -> tuple[float, float]:
    """The mean lengths, over the shortest that either has found."""
    places = torch.rand(cities, 2, generator=torch.Generator().manual_seed(instance), dtype=torch.float64)
    distances = torch.cdist(places, places)

    @qtorch.compile
    def length(x: torch.Tensor) -> torch.Tensor:
        return distances[x.long(), x.long().roll(1, -1)].sum(-1)

    ours = qtorch.minimize(
        length, qtorch.Permutation(cities), runs=runs, seed=0, dtype=torch.float64
    ).fun.numpy()
    random = np.random.default_rng(0)
    theirs = np.array([two_opt(distances.numpy(), 10_000 * cities, random) for _ in range(runs)])
    shortest = min(ours.min(), theirs.min())
    return ours.mean() / shortest, theirs.mean() / shortest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4)
    options = parser.parse_args()
    print_hardware()
    means = {
        cities: np.mean([race(cities, k, options.runs) for k in range(10, 15)], 0) for cities in (30, 60)
    }
    rows = [(cities, *(f"{each - 1:.2%}" for each in found)) for cities, found in means.items()]
    print_table(["Cities", "aqde, above the shortest", "Restarted 2-opt"], rows)


if __name__ == "__main__":
    main()
