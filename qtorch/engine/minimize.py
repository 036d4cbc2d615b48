"""One call that runs a batch to its end."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch

from .. import algorithms, checks
from ..algorithms import Algorithm
from ..arguments import Bounds, Device, Dtype, Numbers
from ..objectives import Objective, as_objective, with_gradient
from . import failures, stopping, verification
from .constraints import Constraints
from .query import Query
from .result import Result, Status
from .routes import Route, first_route
from .session import Session
from .watching import Callback, progress_bar, with_partial_result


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

    Returns:
        A `Result`. An exception from `fun`, Ctrl-C included, passes through with one in its
        `partial_result`.

    Raises:
        ValueError: An argument is not valid, or a function returns the wrong shape.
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
    if callable(gradient) or checks.flag("gradient", gradient):
        objective = with_gradient(objective, gradient)
        algorithm = algorithm._with_gradient()
    query = Query(
        bounds=objective.bounds_from(list(bounds) if isinstance(bounds, Iterator) else bounds),
        algorithm=algorithm,
        runs=runs,
        seed=checks.seed_or_new(seed),
        limits=stopping.Limits(max_evals, max_generations, target, tol),
        x0=x0,
        integrality=integrality,
        maximize=maximize,
        backend=backend,
    )
    watch = Watch.of(max_seconds, callback, progress, Session.result)
    result: Result = finished(query, objective, constraints, device, dtype, watch)
    return result


class Watch(NamedTuple):
    """How the caller follows a search, and may end it."""

    deadline: float  # NaN for none
    callback: Callback | None
    progress: bool | None
    read: Callable[[Session, Status], Any]  # gives the result. The status is that of the runs that go on

    @classmethod
    def of(
        cls, max_seconds: float | None, callback: Callable[..., Any] | None, progress: bool | None, read: Any
    ) -> "Watch":
        deadline = time.monotonic() + stopping.limit("max_seconds", max_seconds)
        return cls(deadline, None if callback is None else Callback(callback), progress, read)


def finished(
    query: Query,
    objective: Objective,
    constraints: Constraints,
    device: Device | None,
    dtype: Dtype | None,
    watch: Watch,
) -> Any:
    """The result of the first route that gives what the user's code gives."""
    outcome = first_route(query, objective, constraints, device, dtype)
    while isinstance(outcome, Route):
        outcome = _search(query, outcome.prepared(query), watch)
    return outcome


def _search(query: Query, route: Route, watch: Watch) -> Any:
    """The result; or if this route does not give what the user's code gives, a more exact one to try."""
    session, steps, evaluated, warned = route.start(query, every_generation=watch.callback is not None)
    budget = int(session.request.budget.sum())
    stopped = Status.STOPPED
    told = False

    def detour(may_restart: bool) -> Route | None:
        nonlocal told
        difference = (
            None if told else verification.difference(session.batch, route.objective, route.constraints)
        )
        if difference is None:
            return None
        exacter, consequence = route.exacter(difference)
        if exacter is not None and not may_restart:
            exacter = None
            consequence = "so the results are not those of your function; use float64, or qtorch.pointwise"
        if exacter is not None or not warned:
            checks.warn(f"{difference.text}, {consequence}")
        told = True
        return exacter

    with (
        with_partial_result(lambda: watch.read(session, stopped)),
        progress_bar(budget, " evals", watch.progress) as bar,
        session.reporting_faults(),
    ):
        for step, _ in enumerate(steps):
            session.keep_a_copy()
            if step == 0 and (exacter := detour(may_restart=True)):  # before much is spent, or seen
                return exacter
            if step == 0:
                route.warn_of_caveats()
            failures.refuse_leaks(session.batch, evaluated)
            if not bar.disable:
                bar.update(session.spent() - bar.n)
            if watch.callback and watch.callback.asks_to_stop(watch.read(session, Status.RUNNING), budget):
                break
            if time.monotonic() >= watch.deadline:
                stopped = Status.OUT_OF_TIME
                break
        session.finish()
        if exacter := detour(may_restart=watch.callback is None and math.isnan(watch.deadline)):
            return exacter
        if failed := failures.report(session.batch, evaluated):
            checks.warn(failed)
    return watch.read(session, stopped)
