"""The share of COCO's 51 targets that the default and its peers reach, with one run on each instance.

With --every: each of our algorithms on bbob, with its centre-bias ratios.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import coco
from coco import Suite, share
from coco_peers import PEERS
from common import cores, print_hardware, print_table

ROWS = {  # a suite and dimension, and the budgets to report for each dimension
    ("bbob", 2): (100,),
    ("bbob", 5): (100,),
    ("bbob", 10): (100, 1000, 10_000),
    ("bbob", 40): (1000,),
    ("bbob-constrained", 10): (1000,),
    ("bbob-mixint", 10): (1000,),
    ("bbob-noisy", 10): (1000,),
}


def our_hits(algorithm: Any, suite: Suite, runs: int = 1) -> Any:
    """On bbob we use our compiled functions, which the tests hold to COCO's, and make so many runs."""
    import qtorch

    if suite.name != "bbob":
        return coco.hits(partial(coco.ours, algorithm), suite, cores())
    problems = [qtorch.problems.bbob(f, suite.dim, i) for f in range(1, 25) for i in suite.instances]
    study = qtorch.sweep([algorithm], problems, runs=runs, max_evals=suite.budget * suite.dim, progress=False)
    return np.stack(study.table("hits")["hits"])


def peer_hits(name: str, suite: Suite, folder: Path | None) -> Any:
    path = folder and folder / f"{list(PEERS).index(name)}-{'-'.join(map(str, (*suite[:3], *suite[3])))}.npy"
    if path and path.exists():
        return np.load(path)
    found = coco.hits(PEERS[name], suite, cores())
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, found)
    return found


def every(instances: tuple[int, ...], names: list[str]) -> None:
    import qtorch
    from qtorch.algorithms import PRESETS
    from qtorch.studies import bias

    entries = PRESETS | {"qfa, norm": qtorch.QFA(mapping="norm"), "qhs, norm": qtorch.QHS(mapping="norm")}
    entries["e4-pm3, about the best"] = qtorch.QDE(mutation="pm3", pivot="best")
    entries = {name: entries[name] for name in names or entries}
    pulls, rows = bias.measure(partial(qtorch.sweep, entries, max_evals=50_000, progress=False), 30), []
    for name, algorithm in entries.items():  # some plan by their budget, so each budget has its own runs
        shares = [share(our_hits(algorithm, Suite("bbob", 10, n, instances)), 10 * n) for n in (1000, 10_000)]
        rows.append((name, *(f"{each:.2f}" for each in shares), *pulls.loc[name]))
    print_table(["Algorithm", "1,000·D", "10,000·D", "Bias ratio", "origin", "middle", "Pull"], rows)


def plot(found: dict[str, Any], suite: Suite, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, budgets = Figure((6.4, 3.6), layout="constrained"), np.geomspace(1, suite.budget, 81)
    axes = figure.subplots()
    for k, (name, each) in enumerate(found.items()):
        axes.semilogx(budgets, [share(each, n * suite.dim) for n in budgets], label=name, lw=1.3 if k else 3)
    axes.set(xlabel="Evaluations for each dimension", ylabel="Share of targets reached", ylim=(0, 1))
    axes.set(title=f"The 24 BBOB functions in {suite.dim} dimensions", xlim=(1, suite.budget))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "quality"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    from qtorch.cli.values import counts

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=counts, default="1-15")
    parser.add_argument("--suites", nargs="+", choices=coco.FUNCTIONS, default=list(coco.FUNCTIONS))
    parser.add_argument("--dims", type=counts, default="2,5,10,40")
    parser.add_argument("--runs", type=int, default=1, help="of ours on each instance of bbob")
    parser.add_argument("--algorithms", nargs="*", default=["aqde"])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--keep", type=Path, help="a folder for the peers' results, which take hours")
    parser.add_argument("--plot", type=Path, help="a file for the picture of bbob at D 10")
    parser.add_argument("--every", nargs="*", help="all algorithms, or those named")
    options = parser.parse_args()
    print_hardware()
    if options.every is not None:
        every(tuple(options.instances), options.every)
        return
    rows = []
    for (name, dim), budgets in ROWS.items():
        if name in options.suites and dim in options.dims:
            suite = Suite(name, dim, budgets[-1], tuple(options.instances))
            found = {f"qtorch's {each}": our_hits(each, suite, options.runs) for each in options.algorithms}
            found |= {each: peer_hits(each, suite, options.keep) for each in options.peers}
            for budget in budgets:
                shares = [f"{share(each, budget * dim):.2f}" for each in found.values()]
                rows.append((name, dim, f"{budget:,}·D", *shares))
            if options.plot and (name, dim) == ("bbob", 10):
                plot(found, suite, options.plot)
    print_table(["Suite", "D", "Budget", *options.algorithms, *options.peers], rows)


if __name__ == "__main__":
    main()
