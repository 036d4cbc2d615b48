"""The default with `gradient=True`, beside SciPy's basin hopping and a batched multi-start L-BFGS.

Each has one thread. A figure is the CPU time, or the evaluations, of all runs over the runs that reach the
target. Compiling is outside the clock.
"""

import argparse
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from scipy import optimize
from threadpoolctl import threadpool_limits
from torch import Tensor

import qtorch
from common import print_hardware, print_table
from torch_objectives import Task, cluster, coating, epidemic, network

LOWEST = {26: -108.315616, 38: -173.928427}
NEAR = 0.01  # of an energy. The next minimum is further than that
PAIRS = 8  # of the peer's L-BFGS
STARTS = 32  # that each of its runs has under way


class Cost(NamedTuple):
    seconds: float
    evaluations: float
    hits: int

    def __str__(self) -> str:
        hits = max(self.hits, 1)
        bound = "" if self.hits else "over "
        return f"{bound}{self.seconds / hits:.2g} s, {self.evaluations / hits:,.0f} ({self.hits})"


def ours(task: Task, target: Any, runs: int, budget: int, gradient: bool) -> Cost:
    search = functools.partial(qtorch.minimize, qtorch.compile(task.function), task.bounds, runs=runs, seed=0)
    search(gradient=gradient, max_evals=100)
    started = time.process_time()
    found = search(gradient=gradient, max_evals=budget, target=target, progress=False)
    return Cost(time.process_time() - started, float(found.nfev.sum()), int(found.success.sum()))


@numba.njit(fastmath=True)
def energy_and_gradient(x: Any) -> tuple[float, Any]:
    energy = 0.0
    gradient = np.zeros(len(x))
    for i in range(0, len(x), 3):
        for j in range(i + 3, len(x), 3):
            a, b, c = x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]
            inverse = 1 / (a * a + b * b + c * c)
            sixth = inverse**3
            energy += 4 * sixth * (sixth - 1)
            pull = 24 * sixth * (1 - 2 * sixth) * inverse
            for k, distance in enumerate((a, b, c)):
                gradient[i + k] += pull * distance
                gradient[j + k] -= pull * distance
    return energy, gradient


def basin_hopping(atoms: int, seconds: float) -> Cost:
    """With the temperature and step of Wales and Doye. It starts again after a hit, or 5,000 hops."""
    energy_and_gradient(np.arange(6.0))
    random = np.random.default_rng(0)
    reach = 0.75 * atoms ** (1 / 3)
    started = time.process_time()
    evaluations = hits = 0

    def ends(x: Any, value: float, accepted: bool) -> bool:
        return value < LOWEST[atoms] + NEAR or time.process_time() > started + seconds

    while time.process_time() < started + seconds:
        start = random.uniform(-reach, reach, 3 * atoms)
        descent = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": 1e-7}}
        found = optimize.basinhopping(
            energy_and_gradient, start, 5000, 0.8, 0.4, descent, callback=ends, rng=random
        )
        evaluations += found.nfev
        hits += found.fun < LOWEST[atoms] + NEAR
    return Cost(time.process_time() - started, evaluations, hits)


def two_loops(gradient: Tensor, pairs: list[tuple[Tensor, Tensor]]) -> Tensor:
    """L-BFGS's direction, for all starts at once. A pair of zeros does nothing."""

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum(-1, keepdim=True)

    rhos = [torch.where(dot(s, y) > 0, 1 / dot(s, y), 0) for s, y in pairs]
    scale = 0.05 / gradient.abs().amax(-1, keepdim=True)
    for (_, y), rho in zip(pairs, rhos, strict=True):
        scale = torch.where(rho > 0, 1 / (rho * dot(y, y)), scale)
    q = -gradient
    alphas = []
    for (s, y), rho in zip(pairs[::-1], rhos[::-1], strict=True):
        alphas.append(rho * dot(s, q))
        q = q - alphas[-1] * y
    q = q * scale
    for (s, y), rho, alpha in zip(pairs, rhos, alphas[::-1], strict=True):
        q = q + (alpha - rho * dot(y, q)) * s
    return q.nan_to_num(0, 0, 0)


def multi_start(task: Task, target: Any, runs: int, budget: int) -> Cost:
    """Projected onto the box, with backtracking. A start that has converged is replaced at once."""
    low, high = torch.tensor(task.bounds).T
    function: Callable[[Tensor], Tensor] = qtorch.compile(task.function)
    shape = runs, STARTS, len(low)
    x, gradient, direction = torch.zeros(3, *shape)
    value, length = torch.zeros(2, runs, STARTS, 1)
    fresh = torch.ones(runs, STARTS, 1, dtype=torch.bool)
    pairs: list[tuple[Tensor, Tensor]] = []
    spent = torch.zeros(runs)
    reached = torch.zeros(runs, dtype=torch.bool)
    started = time.process_time()
    while not reached.all() and spent.max() < budget:
        trial = torch.where(fresh, torch.rand(shape), x + length * direction).clamp(0, 1).requires_grad_()
        found = function(low + trial * (high - low))[..., None]
        (slopes,) = torch.autograd.grad(found.sum(), trial)
        trial, found = trial.detach(), found.detach()
        slopes = slopes.masked_fill(((trial == 0) & (slopes > 0)) | ((trial == 1) & (slopes < 0)), 0)
        spent += STARTS * ~reached
        reached |= found.amin((1, 2)) <= target
        gains = (found < value) & ~fresh
        pairs = [(s * ~fresh, y * ~fresh) for s, y in pairs[1 - PAIRS :]]
        pairs.append(((trial - x) * gains, (slopes - gradient) * gains))
        moves = gains | fresh
        has_ended = ~fresh & torch.where(gains, value - found < 1e-6 * found.abs(), length < 1e-3)
        x, value, gradient = (
            torch.where(moves, *each) for each in ((trial, x), (found, value), (slopes, gradient))
        )
        direction = torch.where(moves, two_loops(gradient, pairs), direction)
        length = torch.where(moves, 1, 0.25 * length)
        fresh = has_ended
    return Cost(time.process_time() - started, float(spent.sum()), int(reached.sum()))


def target_of(task: Task, runs: int, budget: int) -> Tensor:
    """A millionth of the way from the best value that is known to that of a random point."""
    function = qtorch.compile(task.function)
    best = qtorch.minimize(function, task.bounds, runs=runs, seed=1, max_evals=4 * budget, gradient=True).fun
    best = best if task.twin else best.min().expand(runs)  # those with a twin have data for each run
    low, high = torch.tensor(task.bounds).T
    usual = function(low + torch.rand(runs, 100, len(low)) * (high - low)).median(1).values
    return best + 1e-6 * (usual - best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--peer-seconds", type=float, default=300, help="for 38 atoms; 26 get a tenth")
    parser.add_argument("--max-evals", type=int, default=30_000, help="for the second table")
    options = parser.parse_args()
    print_hardware()
    torch.set_num_threads(1)
    threadpool_limits(1)  # idle threads of SciPy's BLAS would count as its CPU time
    rows = []
    for atoms, lowest in LOWEST.items():
        own = ours(cluster(1, atoms), round(lowest + NEAR, 2), options.runs, 30_000 * atoms, gradient=True)
        peer = basin_hopping(atoms, options.peer_seconds * (1 if atoms == 38 else 0.1))
        rows.append((atoms, own, peer, peer.seconds / max(peer.hits, 1) / (own.seconds / own.hits)))
    print_table(["Atoms", "qtorch", "basinhopping", "Times as fast"], rows)

    races = []
    for make in (coating, epidemic, network):
        torch.manual_seed(0)
        task = make(options.runs)
        race = task, target_of(task, options.runs, options.max_evals), options.runs, options.max_evals
        races.append(
            (make.__name__, ours(*race, gradient=True), ours(*race, gradient=False), multi_start(*race))
        )
    print_table(["Objective", "With gradients", "Without", "Multi-start L-BFGS"], races)


if __name__ == "__main__":
    main()
