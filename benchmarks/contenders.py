"""qtorch and its peers on the same work: rand/1 DE (F 0.5, CR 0.9) on Rastrigin in [−5.12, 5.12]ᴰ.

Each contender returns a function that does the work from a fresh population and gives every run's
best value. Set-up and compilation happen before the clock starts.
"""

import math
import multiprocessing
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import numpy_peers
from common import cores, timed

BOUND, F, CR = 5.12, 0.5, 0.9
Work = Callable[[], Any]


class Workload(NamedTuple):
    runs: int = 1024
    population: int = 32
    dim: int = 16
    generations: int = 100
    device: str = "cpu"

    @property
    def evaluations(self) -> int:
        return self.runs * self.population * (self.generations + 1)


def rastrigin(x: Any) -> Any:
    return (x * x - 10 * (2 * math.pi * x).cos() + 10).sum(-1)


def rastrigin_of_one_point(x: Any) -> float:
    value = 0.0
    for d in range(len(x)):
        value += x[d] * x[d] - 10 * math.cos(2 * math.pi * x[d]) + 10
    return value


def ours(
    load: Workload, name: str, dtype: str = "float32", objective: str = "built-in", backend: str = "kernels"
) -> Work:
    import dataclasses

    import torch

    import qtorch
    from own_algorithms import OWN
    from qtorch.algorithms import resolve

    fun = {
        "built-in": lambda: qtorch.problems.classic("rastrigin", load.dim),
        "torch": lambda: rastrigin,
        "compiled": lambda: torch.compile(rastrigin),
        "fused": lambda: qtorch.fused(rastrigin_of_one_point),
    }[objective]()
    algorithm = dataclasses.replace(resolve(OWN.get(name, name)), population=load.population)
    options = {
        "runs": load.runs,
        "max_generations": load.generations * (load.population if algorithm.batch == 1 else 1),
        "device": load.device,
        "backend": backend,
    }
    bounds = [(-BOUND, BOUND)] * load.dim
    return lambda: qtorch.minimize(
        fun, bounds, algorithm=algorithm, seed=0, dtype=dtype, progress=False, **options
    ).fun.cpu()


def evox(load: Workload, compiled: bool) -> Work:
    import torch
    from evox.algorithms import DE
    from evox.core import Problem, compile, use_state, vmap
    from evox.workflows import StdWorkflow

    class Rastrigin(Problem):
        def evaluate(self, pop: Any) -> Any:
            return rastrigin(pop)

    high = torch.full([load.dim], BOUND, device=load.device)
    algorithm = DE(
        load.population, -high, high, differential_weight=F, cross_probability=CR, device=load.device
    )
    workflow = StdWorkflow(algorithm, Rastrigin(), device=load.device)
    parameters, buffers = torch.func.stack_module_state([workflow] * load.runs)
    first, step = (
        vmap(use_state(method), randomness="different") for method in (workflow.init_step, workflow.step)
    )
    step = compile(step) if compiled else step

    @torch.no_grad()
    def work() -> Any:
        state = {name: tensor.clone() for name, tensor in (parameters | buffers).items()}
        state["algorithm.pop"].uniform_(-BOUND, BOUND)
        state = first(state)
        for _ in range(load.generations):
            state = step(state)
        return state["algorithm.fit"].amin(1).cpu()

    return work


def evosax(load: Workload) -> Work:
    import jax
    import jax.numpy as jnp
    from evosax.algorithms import DifferentialEvolution

    def fun(x: Any) -> Any:
        return (x * x - 10 * jnp.cos(2 * math.pi * x) + 10).sum(-1)

    strategy = DifferentialEvolution(load.population, jnp.zeros(load.dim))
    settings = strategy.default_params.replace(elitism=False, crossover_rate=CR, differential_weight=F)

    def step(state: Any, key: Any) -> tuple[Any, None]:
        points, state = strategy.ask(key, state, settings)
        points = points.clip(-BOUND, BOUND)
        return strategy.tell(key, points, fun(points), state, settings)[0], None

    def run(key: Any) -> Any:
        points = jax.random.uniform(key, (load.population, load.dim), minval=-BOUND, maxval=BOUND)
        state = strategy.init(key, points, fun(points), settings)
        return jax.lax.scan(step, state, jax.random.split(key, load.generations))[0].fitness.min()

    device = jax.devices("cpu" if load.device == "cpu" else "gpu")[0]
    batched, keys = (
        jax.jit(jax.vmap(run)),
        jax.device_put(jax.random.split(jax.random.key(0), load.runs), device),
    )
    return lambda: np.asarray(batched(keys))


def _pygmo_run(load: Workload, name: str, seed: int) -> float:
    import pygmo

    algorithm = {
        "de": lambda: pygmo.de(load.generations, F, CR, variant=7, ftol=0, xtol=0, seed=seed),  # rand/1/bin
        "pso": lambda: pygmo.pso(load.generations, variant=5, neighb_type=1, seed=seed),  # global best
        "abc": lambda: pygmo.bee_colony(load.generations // 2, limit=100, seed=seed),  # two sweeps a cycle
        "ihs": lambda: pygmo.ihs(
            load.generations * load.population, 0.7, 0.1, 0.9, 1e-6, 0.05, seed=seed
        ),  # one point an iteration
    }[name]()
    population = pygmo.population(pygmo.rastrigin(load.dim), load.population, seed=seed)
    return float(pygmo.algorithm(algorithm).evolve(population).champion_f[0])


def _on_all_cores(run: Callable[..., float], load: Workload, *arguments: Any) -> Work:
    pool = multiprocessing.get_context("spawn").Pool(min(cores(), load.runs))  # a spare one would stay cold
    return lambda: pool.starmap(run, [(load, *arguments, seed) for seed in range(load.runs)])


def pygmo(load: Workload, name: str = "de") -> Work:
    return _on_all_cores(_pygmo_run, load, name)


def in_numpy(load: Workload, name: str) -> Work:
    """In parts that fit the cache, shared among the cores."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    pool, parts = multiprocessing.get_context("spawn").Pool(cores()), cores() * (1 if name == "qhs" else 8)
    jobs = [(load.runs // parts, load.population, load.dim, load.generations, seed) for seed in range(parts)]
    return lambda: pool.starmap(getattr(numpy_peers, name), jobs)


def scipy_run(load: Workload, seed: int) -> float:
    from scipy.optimize import differential_evolution

    found = differential_evolution(
        lambda x: (x * x - 10 * np.cos(2 * math.pi * x) + 10).sum(0),
        [(-BOUND, BOUND)] * load.dim,
        strategy="rand1bin",
        maxiter=load.generations,
        init=np.random.default_rng(seed).uniform(-BOUND, BOUND, (load.population, load.dim)),
        mutation=F,
        recombination=CR,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=seed,
    )
    return float(found.fun)


def scipy(load: Workload) -> Work:
    return _on_all_cores(scipy_run, load)


def measure(
    contender: Callable[..., Work], load: Workload, repeats: int, *arguments: Any
) -> tuple[float, float]:
    """Million evaluations a second, and the median of the runs' best values."""
    np.empty(
        31 * 2**20, np.uint8
    )  # what qtorch's `keep_freed_pages` does, so that the peers gain from it too
    seconds, values = timed(contender(load, *arguments), repeats)
    for child in multiprocessing.active_children():
        child.terminate()
    return load.evaluations / seconds / 1e6, float(np.median(np.asarray(values)))
