"""Evaluations per second beside EvoX, evosax, pygmo and SciPy, each in turn in a process of its own."""

import argparse
from pathlib import Path
from typing import Any

import contenders as c
from common import isolated, print_hardware, print_table

# The contender, its arguments, and the most runs that it gets: those that run one at a time need no more.
PEERS: dict[str, tuple[Any, tuple[Any, ...], int | None]] = {
    "EvoX, vmap": (c.evox, (False,), None),
    "EvoX, vmap and compile": (c.evox, (True,), None),
    "evosax, jit, vmap and scan": (c.evosax, (), None),
    "pygmo, all CPU cores (float64)": (c.pygmo, (), 1024),
    "SciPy, vectorised, all CPU cores (float64)": (c.scipy, (), 32),
}
OURS = {
    "de": ("de",),
    "e4-esd": ("e4-esd",),
    "polar-pm3": ("polar-pm3",),
    "aqde": ("aqde",),
    "de, float64": ("de", "float64"),
    "e4-esd, float64": ("e4-esd", "float64"),
    "polar-pm3, float64": ("polar-pm3", "float64"),
    "de, @qtorch.fused objective": ("de", "float32", "fused"),
    "de, torch objective (stepwise)": ("de", "float32", "torch"),
    "de, torch.compile objective (stepwise)": ("de", "float32", "compiled"),
    "aqde, torch objective (stepwise)": ("aqde", "float32", "torch"),
    "DE as a Variant": ("variant",),
    "DE as a TorchAlgorithm, torch objective": ("in torch", "float32", "torch"),
    "DE as a TorchAlgorithm, both under torch.compile": ("compiled", "float32", "compiled"),
    "de, torch reference": ("de", "float32", "torch", "torch"),
}
PLOTTED = ["qtorch de", "qtorch de, torch objective (stepwise)", *list(PEERS)[1:]]
ENTRIES = PEERS | {f"qtorch {name}": (c.ours, arguments, None) for name, arguments in OURS.items()}


def measure(name: str, load: c.Workload, repeats: int) -> tuple[float, float] | None:
    contender, arguments, most = ENTRIES[name]
    load = load._replace(runs=min(load.runs, most or load.runs))
    quick = contender is c.ours and "torch" not in arguments[3:]  # so short that it needs more repeats
    try:
        return isolated(c.measure, contender, load, 5 * repeats if quick else repeats, *arguments)
    except Exception as error:
        print(f"{name} was left out: {type(error).__name__}: {str(error)[:200]}")
        return None


def plot(path: Path, load: c.Workload, repeats: int) -> None:
    from matplotlib.figure import Figure

    figure, counts = Figure(figsize=(7.5, 4.6), layout="constrained"), [1, 8, 64, 512, 4096]
    axes = figure.subplots()
    for name in PLOTTED:
        found = {
            runs: measure(name, load._replace(runs=runs), repeats)
            for runs in counts
            if runs <= (ENTRIES[name][2] or runs)
        }
        rates = {runs: each[0] for runs, each in found.items() if each}
        axes.loglog(
            list(rates), list(rates.values()), "o-" if name.startswith("qtorch") else "s--", label=name
        )
    axes.set(xlabel="runs", ylabel="million evaluations per second")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--runs", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="measure the rows whose names hold any of these"
    )
    parser.add_argument(
        "--plot", type=Path, help="draw throughput against runs into this file, in place of the table"
    )
    options = parser.parse_args()
    load = c.Workload(runs=options.runs, device=options.device)
    print_hardware(options.device)
    if options.plot:
        plot(options.plot, load, options.repeats)
        return
    names = [name for name in ENTRIES if any(part in name for part in options.only)]
    found = {name: each for name in names if (each := measure(name, load, options.repeats))}
    fastest = max((rate for name, (rate, _) in found.items() if name in PEERS), default=float("nan"))
    rows = [(name, rate, rate / fastest, value) for name, (rate, value) in found.items()]
    print_table(["Implementation", "M evals/s", "× fastest peer", "median final value"], rows)


if __name__ == "__main__":
    main()
