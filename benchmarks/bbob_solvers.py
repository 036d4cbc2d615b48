"""Solvers of BBOB's first instances at D 10, each with the fastest form of the objective that it can take.

Each is called with a function's number, a count of runs and a budget, and gives the runs' final errors.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import coco_peers
from coco import FinishedError

DIM = 10
BOX = [(-5.0, 5.0)] * DIM
Solver = Callable[[int, int, int], Any]


@functools.cache
def _problem(function: int) -> Any:
    import qtorch

    return qtorch.problems.bbob(function, DIM)


def ours(function: int, runs: int, budget: int) -> Any:
    import qtorch

    options = {"runs": runs, "max_evals": budget, "seed": function, "dtype": "float64", "progress": False}
    return qtorch.minimize(_problem(function), BOX, **options).fun.numpy() - _problem(function).f_opt


def _on_cocoex(optimizer: Callable[..., None]) -> Solver:
    """For an optimizer that takes a point at a time, and restarts until the objective raises."""

    def run(function: int, seed: int, budget: int) -> float:
        import cocoex

        problem, best, left = cocoex.BareProblem("bbob", function, DIM, 1), np.inf, budget

        def f(x: Any) -> float:
            nonlocal best, left
            if not left:
                raise FinishedError
            value, left = problem(x), left - 1
            best = value if value < best else best
            return value

        task = coco_peers.Task(f, *np.transpose(BOX), 0, None, None)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(FinishedError):
            optimizer(task, np.random.default_rng([function, seed]))
        return best - problem.best_value()

    return lambda function, runs, budget: [run(function, seed, budget) for seed in range(runs)]


def _pygmo_cmaes(task: coco_peers.Task, random: np.random.Generator) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: Any) -> list[float]:
            return [task.f(x)]

        def get_bounds(self) -> Any:
            return task.low, task.high

    for restart in range(30):
        seed = int(random.integers(2**31))
        strategy = pygmo.cmaes(10**4, sigma0=0.2, ftol=1e-11, xtol=1e-11, seed=seed)
        pygmo.algorithm(strategy).evolve(pygmo.population(Problem(), 10 << restart, seed=seed))


def _minion(name: str) -> Solver:
    def solve(function: int, runs: int, budget: int) -> Any:
        import minionpy

        f, peer = minionpy.BBOB2009Functions(function, DIM), getattr(minionpy, name)
        return [
            peer(f, BOX, maxevals=budget, seed=seed).optimize().fun - f.get_f_opt() for seed in range(runs)
        ]

    return solve


@functools.cache
def _evox_step(runs: int) -> tuple[Any, Any, list[Any]]:
    """SHADE under vmap and compile. It calls our compiled BBOB, which is faster than one in torch."""
    import torch
    from evox.algorithms import SHADE
    from evox.core import Problem, compile, use_state, vmap
    from evox.workflows import StdWorkflow

    torch.set_default_dtype(torch.float64)
    current: list[Any] = []

    @torch.library.custom_op(f"benchmark::bbob{runs}", mutates_args=())
    def evaluate(points: torch.Tensor) -> torch.Tensor:
        return current[-1](points) - current[-1].f_opt

    evaluate.register_fake(lambda points: points.new_empty(points.shape[:-1]))
    evaluate.register_vmap(lambda _, axes, points: (evaluate(points.movedim(axes[0], 0)), 0))

    class Bbob(Problem):
        def evaluate(self, pop: Any) -> Any:
            return evaluate(pop)

    high = torch.full([DIM], 5.0)
    workflow = StdWorkflow(SHADE(50, -high, high), Bbob())
    parameters, buffers = torch.func.stack_module_state([workflow] * runs)
    return compile(vmap(use_state(workflow.step), randomness="different")), parameters | buffers, current


def evox(function: int, runs: int, budget: int) -> Any:
    import torch

    step, start, current = _evox_step(runs)
    current[:] = [_problem(function)]
    with torch.no_grad():
        state = {name: tensor.clone() for name, tensor in start.items()}
        state["algorithm.fit"] = current[0](state["algorithm.pop"].uniform_(-5, 5)) - current[0].f_opt
        for _ in range(budget // 50 - 1):
            state = step(state)
    return state["algorithm.fit"].amin(1).numpy()


BATCHED: dict[str, Solver] = {"qtorch": ours, "EvoX, SHADE": evox}
IN_TURN: dict[str, Solver] = {
    "pycma": _on_cocoex(coco_peers.pycma),
    "SciPy, SLSQP": _on_cocoex(coco_peers.slsqp),
    "SciPy, DE": _on_cocoex(coco_peers.scipy_de),
    "pygmo, CMA-ES": _on_cocoex(_pygmo_cmaes),
    "minionpy, ARRDE": _minion("ARRDE"),
    "minionpy, L-SRTDE": _minion("LSRTDE"),
}
