"""One call that runs a batch of searches for a front to its end."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import torch

from ..algorithms import DEFAULT_FOR_FRONTS, Algorithm
from ..algorithms.fronts import SIZE
from ..arguments import Bounds, Device, Numbers
from ..engine import stopping
from ..engine.constraints import Constraints
from ..engine.driving import Watch, finished
from ..engine.keeping import kept
from ..objectives import as_objective, with_several
from .goals import FrontQuery, aimed
from .result import Front, front_of


def pareto(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    size: int = SIZE,
    algorithm: str | Algorithm = DEFAULT_FOR_FRONTS,
    runs: int = 1,
    seed: int | None = None,
    max_evals: Numbers | None = None,
    max_generations: Numbers | None = None,
    max_seconds: float | None = None,
    x0: Numbers | None = None,
    constraints: Constraints = None,
    integrality: Numbers | None = None,
    maximize: Numbers = False,
    device: Device | None = None,
    dtype: torch.dtype | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Front:
    """Find the best trade-offs among 2 to 10 objectives, in many independent runs at once.

    Args:
        fun: Maps points (runs, n, D) to (runs, n, M). Or `compile(f)`, a `pointwise` or `@fused` function
            that returns M numbers, or a built-in problem. A point with an objective that is not
            finite is left out.
        bounds: As in `minimize`, but finite.
        size: The most points that a run gives.
        algorithm: "hvde", "nsga2", or a `baselines.NSGA2` with settings.
        runs, seed, max_evals, max_generations, max_seconds: As in `minimize`.
        x0: Points to start from: (D,), (runs, D), or k of them as (runs, k, D) or (1, k, D). Rows of NaN
            are left out, so an earlier result's `x` will do.
        constraints, integrality, device, dtype, progress, executor, checkpoint: As in `minimize`.
        maximize: Whether higher is better: one flag, or one for each objective.
        callback: Gets the `Front` so far after each generation, and stops the search by returning True.

    Returns:
        A `Front`. An exception from `fun`, Ctrl-C included, passes through with one in its `partial_result`.

    Raises:
        ValueError: An argument is not valid, or a function returns the wrong shape.
        MemoryError: The runs cannot fit on the device.
    """
    if not callable(fun):
        raise ValueError(f"fun must be a function or a problem, not {type(fun).__name__}")
    with kept(checkpoint, fun, seed, x0) as keeper:
        watch = Watch.of(max_seconds, callback, progress, front_of, keeper)
        if watch.callback and watch.callback.is_scipys:
            raise ValueError("the callback of pareto takes one argument, the Front so far")
        objective = with_several(watch.calling(as_objective(fun), executor))
        query = FrontQuery(
            bounds=objective.bounds_from(list(bounds) if isinstance(bounds, Iterator) else bounds),
            algorithm=aimed(algorithm, size, maximize, None),
            runs=runs,
            seed=watch.seed(seed),
            limits=stopping.Limits(max_evals, max_generations),
            starts=x0,
            integrality=integrality,
        )
        front: Front = finished(query, objective, constraints, device, dtype, watch)
    return front
