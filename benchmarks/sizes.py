"""The cost of an evaluation from D 2 to 10,000 and from 1 run to 100,000, and how memory grows."""

import contenders as c
from common import isolated, peak_megabytes, print_hardware, print_table, timed

DIMS, RUNS, NAMES = (2, 10, 30, 100, 300, 1000, 10_000), (1, 100, 10_000, 100_000), ("de", "aqde")
MOST_COORDINATES, GENERATIONS = 10**6, 100  # the first is for runs × D


def nanoseconds(name: str, runs: int, dim: int) -> str:
    """For each coordinate of each evaluation, with the set-up."""
    if runs * dim > MOST_COORDINATES:
        return ""
    load = c.Workload(runs, dim=dim, generations=GENERATIONS)
    seconds = timed(c.ours(load, name), 3 if runs * dim < 10**5 else 1)[0]
    return f"{1e9 * seconds / load.evaluations / dim:.3g}"


def megabytes(name: str, runs: int, dim: int) -> float:
    """What a call adds to the peak of a process that has made a tiny one."""
    peaks = []
    for load in (c.Workload(2, generations=2), c.Workload(runs, dim=dim, generations=2)):
        c.ours(load, name)()
        peaks.append(peak_megabytes())
    return peaks[1] - peaks[0]


def main() -> None:
    print_hardware()
    rows = []
    for name in NAMES:
        for small, large in (((10_000, 16), (100_000, 16)), ((100, 1000), (100, 10_000))):
            before, after = (isolated(megabytes, name, *each) for each in (small, large))
            rows.append((name, f"{small} to {large}", f"{before:.0f}", f"{after:.0f}", after / before))
    print_table(["Memory", "Runs and D", "MB", "MB at ten times the size", "Ratio"], rows)
    rows = [(f"{dim:,}", *(nanoseconds(name, runs, dim) for name in NAMES for runs in RUNS)) for dim in DIMS]
    print_table(["D", *(f"{name}, {runs:,}" for name in NAMES for runs in RUNS)], rows)


if __name__ == "__main__":
    main()
