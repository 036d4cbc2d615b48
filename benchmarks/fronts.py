"""Evaluations a second on ZDT1 at D 12, with 100 individuals for 100 generations, on all cores.

Each contender has a new process. fcmaes and pygmo are C++, and have a process on each core. pygmo has its own
compiled ZDT1, and fcmaes gets a whole generation evaluated by one call of Numba's code.
"""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

from common import cores, isolated, print_hardware, print_table, timed

DIM, POPULATION, GENERATIONS = 12, 100, 100
BUDGET = POPULATION * GENERATIONS
REFERENCE = [1.1, 1.1]
Work = Callable[[], list[Any]]  # gives each run's last objectives


def zdt1(x: Any) -> Any:
    import torch

    g = 1 + 9 * x[..., 1:].mean(-1)
    return torch.stack((x[..., 0], g - (x[..., 0] * g).sqrt()), -1)


def ours(algorithm: str, route: str, runs: int) -> Work:
    import torch

    import qtorch

    problem = qtorch.problems.zdt(1, DIM)
    function = {"compiled": qtorch.compile(zdt1), "stepwise": zdt1}.get(route, problem)
    dtype = torch.float64 if route == "float64" else torch.float32
    options = {"algorithm": algorithm, "runs": runs, "seed": 0, "max_evals": BUDGET, "dtype": dtype}
    return lambda: list(qtorch.pareto(function, [(0, 1)] * DIM, progress=False, **options).fun.numpy())


@cache
def _zdt1_by_numba() -> Any:
    import numba

    @numba.njit(fastmath=True)
    def evaluate(x: Any) -> Any:
        found = np.empty((len(x), 2))
        for k in range(len(x)):
            g = 1 + 9 * x[k, 1:].mean()
            found[k] = x[k, 0], g - np.sqrt(x[k, 0] * g)
        return found

    return evaluate


def fcmaes_run(seed: int) -> Any:
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    evaluate = _zdt1_by_numba()
    search = MODE_C(2, 0, Bounds([0.0] * DIM, [1.0] * DIM), POPULATION, rg=np.random.default_rng(seed))
    for _ in range(GENERATIONS):
        search.tell(evaluate(search.ask()))
    return evaluate(search.population())


def pygmo_run(seed: int) -> Any:
    import pygmo

    population = pygmo.population(pygmo.zdt(1, DIM), POPULATION, seed=seed)
    return pygmo.algorithm(pygmo.nsga2(GENERATIONS - 1, m=1 / DIM, seed=seed)).evolve(population).get_f()


def evox(mapped: bool, runs: int) -> Work:
    """All runs under vmap, or one after the other."""
    import torch
    from evox.algorithms import NSGA2
    from evox.core import Problem, compile, use_state, vmap
    from evox.workflows import StdWorkflow

    class Zdt1(Problem):
        def evaluate(self, pop: Any) -> Any:
            return zdt1(pop)

    workflow = StdWorkflow(NSGA2(POPULATION, 2, torch.zeros(DIM), torch.ones(DIM)), Zdt1())
    first, step = use_state(workflow.init_step), use_state(workflow.step)
    start = workflow.state_dict()
    if mapped:
        first, step = (vmap(each, randomness="different") for each in (first, step))
        start = {name: torch.stack([each] * runs) for name, each in start.items()}
    step = compile(step)

    @torch.no_grad()
    def search() -> Any:
        state = {name: tensor.clone() for name, tensor in start.items()}
        state["algorithm.pop"].uniform_()
        state = first(state)
        for _ in range(GENERATIONS - 1):
            state = step(state)
        return state["algorithm.fit"].numpy()

    return lambda: list(search()) if mapped else [search() for _ in range(runs)]


def _summary(work: Work, repeats: int) -> tuple[float, float]:
    import moocore

    seconds, fronts = timed(work, repeats)
    volumes = [moocore.hypervolume(each[(each < REFERENCE).all(1)], ref=REFERENCE) for each in fronts]
    return len(fronts) * BUDGET / seconds / 1e6, float(np.median(volumes))


def in_one_process(make: Callable[[], Work], repeats: int) -> tuple[float, float]:
    return _summary(make(), repeats)


def on_each_core(run: Callable[[int], Any], repeats: int) -> tuple[float, float]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        return _summary(lambda: list(pool.map(run, range(64 * cores()), chunksize=16)), repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print_hardware()
    found = {
        "fcmaes": on_each_core(fcmaes_run, options.repeats),
        "pygmo": on_each_core(pygmo_run, options.repeats),
    }
    for name, mapped in (("EvoX, compiled", False), ("EvoX, compiled under vmap", True)):
        found[name] = isolated(in_one_process, partial(evox, mapped, 32), options.repeats)
    fastest = max(rate for rate, _ in found.values())
    for algorithm in ("nsga2", "hvde"):
        for route in ("float32", "float64", "compiled", "stepwise"):
            make = partial(ours, algorithm, route, options.runs)
            found[f"{algorithm}, {route}"] = isolated(in_one_process, make, options.repeats)
    rows = [(name, rate, rate / fastest, f"{volume:.4f}") for name, (rate, volume) in found.items()]
    print_table(["", "M evaluations/s", "× the fastest peer", "Median hypervolume"], rows)


if __name__ == "__main__":
    main()
