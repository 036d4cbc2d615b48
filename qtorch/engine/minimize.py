"""One call that runs a batch to its end."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import torch

from .. import algorithms, checks
from ..algorithms import Algorithm
from ..arguments import Bounds, Device, Numbers
from ..objectives import as_objective, with_gradient
from . import stopping
from .constraints import Constraints
from .driving import Watch, finished
from .keeping import kept
from .query import Query
from .result import Result
from .session import Session


def minimize(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    algorithm: str | Algorithm = algorithms.DEFAULT,
    runs: int = 1,
    seed: int | None = None,
    max_evals: Numbers | None = None,
    max_generations: Numbers | None = None,
    target: Numbers | None = None,
    tol: float | None = None,
    max_seconds: float | None = None,
    x0: Numbers | None = None,
    gradient: bool | Callable[..., Any] = False,
    constraints: Constraints = None,
    integrality: Numbers | None = None,
    maximize: bool = False,
    device: Device | None = None,
    dtype: torch.dtype | None = None,
    backend: str = "auto",
    callback: Callable[..., Any] | None = None,
    progress: bool | None = None,
    executor: Any = None,
    vary_size: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Minimise a function in a box, in many independent runs at once.

    Args:
        fun: Maps points (runs, n, D) to values (runs, n), where row r is always run r. Or a built-in
            problem, `compile(f)`, `pointwise(f)`, or a `@fused` function.
        bounds: D (low, high) pairs, an array (D, 2) or (runs, D, 2), or SciPy's `Bounds`. An entry may be
            a `UnitQuaternion`, `Categories` or a `Permutation`, and with an `x0` infinite. A built-in problem
            brings its own.
        algorithm: A name, or an object with settings.
        runs: How many.
        seed: Without one, the result reports one that replays the call.
        max_evals, max_generations: For each run: one number, or (runs,). With neither, 10,000·D
            evaluations, or a CEC problem's own budget.
        target: A run stops at a feasible value this good: one number, or (runs,).
        tol: A run stops once four more restarts have ended within this much of its best value.
        max_seconds: All runs stop after this time, which includes any compiling.
        x0: The first point, (D,) or (runs, D). The default algorithm refines it before it restarts.
        gradient: True to use that of a torch function, by autograd or from `compile`; or a function from
            points to (runs, n, D), which may be `pointwise`. The default algorithm then hops between basins.
        constraints: Functions like `fun`, with values (runs, n) or (runs, n, m) that are at most 0 where a
            point is feasible; `Equality`; or SciPy's constraints.
        integrality: Whether each coordinate is whole: one flag, or (D,).
        maximize: Search for the highest value.
        device, dtype: By default those of the tensors given, then torch's. `device="auto"` takes a GPU if
            there is one.
        backend: "auto", "kernels", or "torch" for the plain reference of DE and QDE.
        callback: Gets the `Result` so far after each generation, and stops the search by returning True or
            raising StopIteration. One of SciPy's form `(xk, convergence)` gets the best point, and the share
            of the budget that is spent.
        progress: Show a bar. By default only on a terminal, after a second.
        executor: One of `concurrent.futures`, or a Dask client, for the calls of a `pointwise` function. The
            result is the same.
        vary_size: The default asks for only the points that it needs, often one at a time. With False it
            fills every generation, which keeps all of an executor's workers busy.
        checkpoint: A folder. The same call resumes from it, and one with a larger budget goes on. No finished
            call of a `pointwise` function is made again.

    Returns:
        A `Result`. An exception from `fun`, Ctrl-C included, passes through with one in its
        `partial_result`.

    Raises:
        ValueError: An argument is not valid, or a function returns the wrong shape, or `checkpoint` holds
            a different search.
        MemoryError: The runs cannot fit on the device.

    Example:
        >>> minimize(lambda x: x.abs().sum(-1), [(-5, 5)] * 3, runs=8, seed=0, target=1e-3).success.all()
        tensor(True)
    """
    if not callable(fun):
        raise ValueError(f"fun must be a function or a problem, not {type(fun).__name__}")
    objective = as_objective(fun)
    if objective.has_several:
        raise ValueError(f"{objective.label} has several objectives; use qtorch.pareto")
    algorithm = algorithms.resolve(algorithm)
    with kept(checkpoint, fun, seed, x0) as keeper:
        watch = Watch.of(max_seconds, callback, progress, Session.result, keeper)
        objective = watch.calling(objective, executor)
        if callable(gradient) or checks.flag("gradient", gradient):
            objective = with_gradient(objective, gradient)
            algorithm = algorithm._with_gradient()
        query = Query(
            bounds=objective.bounds_from(list(bounds) if isinstance(bounds, Iterator) else bounds),
            algorithm=algorithm,
            runs=runs,
            seed=watch.seed(seed),
            limits=stopping.Limits(max_evals, max_generations, target, tol),
            x0=x0,
            integrality=integrality,
            maximize=maximize,
            backend=backend,
            varies=checks.flag("vary_size", vary_size),
        )
        result: Result = finished(query, objective, constraints, device, dtype, watch)
    return result
