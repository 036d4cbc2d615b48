"""The other algorithms beside pygmo's, or beside batched NumPy, on the workload of throughput.py."""

import argparse

import contenders as c
from common import isolated, print_hardware, print_table

PEERS = {
    "pso": c.pygmo,
    "abc": c.pygmo,
    "ihs": c.pygmo,
    "qfa": c.in_numpy,
    "qhs": c.in_numpy,
    "bqde": c.in_numpy,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PEERS, default=list(PEERS))
    options = parser.parse_args()
    print_hardware(options.device)
    load, rows = c.Workload(device=options.device), []
    for name in options.only:
        peer, points = PEERS[name], 3 if name == "bqde" else 1  # for each individual
        dtype = "float64" if peer is c.pygmo else "float32"  # the peer's own
        theirs, their_value = isolated(c.measure, peer, load, options.repeats, name)
        ours, our_value = isolated(c.measure, c.ours, load, 3 * options.repeats, name, dtype)
        label = f"{'pygmo' if peer is c.pygmo else 'NumPy'}, {dtype}"
        rows.append((name, points * ours, label, points * theirs, ours / theirs, our_value, their_value))
    print_table(
        [
            "Algorithm",
            "M evals/s",
            "Peer, on all cores",
            "its M evals/s",
            "ratio",
            "our median",
            "its median",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
