"""The share of COCO's 51 targets that is reached on the 24 BBOB functions, one run on each instance.

By default: aqde, with and without its quaternion operators, beside SciPy's DE and restarted pycma on
cocoex. With --every: each of our algorithms, with its centre-bias ratios.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from functools import partial
from typing import Any

import numpy as np

from common import cores, print_hardware, print_table

TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)
SHORT, LONG = 1000, 10_000  # evaluations for each dimension


class FinishedError(Exception):
    """The budget is spent, or the last target reached. The peer itself never sees the optimum."""


def scipy_de(f: Any, dim: int, random: np.random.Generator) -> None:
    from scipy.optimize import differential_evolution

    while True:
        differential_evolution(
            lambda x: f(x.T),
            [(-5, 5)] * dim,
            maxiter=10**6,
            tol=1e-12,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=random,
        )


def pycma(f: Any, dim: int, random: np.random.Generator) -> None:
    import cma

    size = 4 + int(3 * np.log(dim))
    while True:
        options = {"popsize": size, "seed": int(random.integers(1, 2**31)), "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(random.uniform(-4, 4, dim), 2.0, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, f(points).tolist())
        size *= 2


def peer_run(peer: Any, dim: int, function: int, instance: int) -> Any:
    import cocoex

    problem, hits, spent = cocoex.BareProblem("bbob", function, dim, instance), np.zeros(len(TARGETS)), 0
    f_opt = problem.best_value()

    def f(points: Any) -> Any:
        nonlocal spent
        values = np.array([problem(np.ascontiguousarray(x)) for x in points[: LONG * dim - spent]])
        reached = values[:, None] - f_opt <= TARGETS
        new = (hits == 0) & reached.any(0)
        hits[new], spent = spent + 1 + reached.argmax(0)[new], spent + len(values)
        if spent >= LONG * dim or hits[-1]:
            raise FinishedError
        return values

    with warnings.catch_warnings(action="ignore"):
        try:
            peer(f, dim, np.random.default_rng([function, instance]))
        except FinishedError:
            return hits


def peer_hits(peer: Any, dim: int, instances: list[int]) -> Any:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    with multiprocessing.get_context("spawn").Pool(cores()) as pool:
        return np.array(
            pool.starmap(peer_run, [(peer, dim, f, i) for f in range(1, 25) for i in instances], 1)
        )


def our_hits(algorithm: Any, dim: int, instances: list[int], budget: int = LONG) -> Any:
    import qtorch

    problems = [qtorch.problems.bbob(f, dim, i) for f in range(1, 25) for i in instances]
    study = qtorch.sweep([algorithm], problems, runs=1, max_evals=budget * dim, progress=False)
    return np.stack(study.table("hits")["hits"])


def share(hits: Any, evaluations: int) -> str:
    return f"{((hits > 0) & (hits <= evaluations)).mean():.2f}"


def every(dim: int, instances: list[int]) -> None:
    import qtorch
    from qtorch.algorithms import PRESETS
    from qtorch.studies import bias

    entries = PRESETS | {"qfa, norm": qtorch.QFA(mapping="norm"), "qhs, norm": qtorch.QHS(mapping="norm")}
    entries["e4-pm3, about the best"] = qtorch.QDE(mutation="pm3", pivot="best")
    pulls, rows = bias.measure(partial(qtorch.sweep, entries, max_evals=50_000, progress=False), 30), []
    for name, algorithm in entries.items():  # some plan by their budget, so each budget has its own runs
        shares = [
            share(our_hits(algorithm, dim, instances, budget), budget * dim) for budget in (SHORT, LONG)
        ]
        rows.append((name, *shares, *pulls.loc[name]))
    print_table(["Algorithm", "1,000·D", "10,000·D", "Bias ratio", "origin", "middle", "Pull"], rows)


def main() -> None:
    import qtorch
    from qtorch.cli.values import counts

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--instances", type=counts, default="1-15")
    parser.add_argument("--every", action="store_true")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    print_hardware()
    if options.every:
        every(options.dim, options.instances)
        return
    our_hits("aqde", 2, [1], 1)  # compiles
    contenders = {
        "aqde": partial(our_hits, "aqde"),
        "aqde, no quaternions": partial(our_hits, qtorch.AdaptiveQDE(quaternions=False)),
    }
    if not options.no_peers:
        contenders |= {
            "SciPy's DE, restarted": partial(peer_hits, scipy_de),
            "pycma, doubling restarts": partial(peer_hits, pycma),
        }
    rows = []
    for name, contender in contenders.items():
        started, hits = time.perf_counter(), contender(options.dim, options.instances)
        rows.append(
            (
                name,
                share(hits, SHORT * options.dim),
                share(hits, LONG * options.dim),
                time.perf_counter() - started,
            )
        )
    print_table([f"D = {options.dim}", "1,000·D", "10,000·D", "seconds"], rows)


if __name__ == "__main__":
    main()
