"""One call that runs a batch to its end."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from .. import algorithms, checks, precision, targets
from ..problems.builtin import Builtin
from ..problems.compiled import Compiled
from ..problems.plain import Pointwise
from . import backends, failures, stopping
from . import constraints as rules
from .optimizer import Query, seed_or_new
from .result import Result, Status
from .session import Session
from .space import Space
from .stepwise import run_batched, run_compiled, run_pointwise


def progress_bar(total: int, unit: str, progress: bool | None, done: int = 0) -> tqdm:
    """With `progress=None` it shows only on a terminal, and only once a second has passed."""
    shown: dict[str, Any] = {"disable": None, "delay": 1.0} if progress is None else {"disable": not progress}
    if sys.stderr is None:  # as in a windowed program
        shown = {"disable": True}
    return tqdm(total=total, initial=done, unit=unit, unit_scale=total >= 10_000, dynamic_ncols=True, **shown)


@contextmanager
def with_partial_result(so_far: Callable[[], Any]) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        error.__dict__["partial_result"] = so_far()
        error.add_note("The best so far is in this exception's `partial_result`.")
        raise


def minimize(
    fun: Any,
    bounds: Any = None,
    *,
    algorithm: Any = algorithms.DEFAULT,
    runs: int = 1,
    seed: int | None = None,
    max_evals: Any = None,
    max_generations: Any = None,
    target: Any = None,
    tol: float | None = None,
    max_seconds: float | None = None,
    x0: Any = None,
    constraints: Any = None,
    integrality: Any = None,
    maximize: bool = False,
    device: Any = None,
    dtype: torch.dtype | None = None,
    backend: str = "auto",
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Minimise a function in a box, in many independent runs at once.

    Args:
        fun: Maps points (runs, n, D) to values (runs, n), where row r is always run r. Or a built-in
            problem, `pointwise(f)`, or a `@fused` function.
        bounds: D (low, high) pairs, an array (D, 2) or (runs, D, 2), or SciPy's `Bounds`. An entry may be
            a `UnitQuaternion`, and with an `x0` infinite. A built-in problem brings its own.
        algorithm: A name, or an object with settings.
        runs: How many.
        seed: Without one, the result reports one that replays the call.
        max_evals, max_generations: For each run: one number, or (runs,). With neither, 10,000·D
            evaluations.
        target: A run stops at a feasible value this good: one number, or (runs,).
        tol: A run stops once four more restarts have ended within this much of its best value.
        max_seconds: All runs stop after this time, which includes any compiling.
        x0: The first point, (D,) or (runs, D). The default algorithm refines it before it restarts.
        constraints: Functions like `fun`, with values (runs, n) or (runs, n, m) that are at most 0 where a
            point is feasible; `Equality`; or SciPy's constraints.
        integrality: Whether each coordinate is whole: one flag, or (D,).
        maximize: Search for the highest value.
        device, dtype: By default those of the tensors given, then torch's. `device="auto"` takes a GPU if
            there is one.
        backend: "auto", "kernels", or "torch" for the plain reference of DE and QDE.
        callback: Gets the `Result` so far after each generation, and stops the search by returning True or
            raising StopIteration.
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
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}")
    bounds, compiled = (
        list(bounds) if isinstance(bounds, Iterator) else bounds,
        fun if isinstance(fun, Compiled) else None,
    )
    given = bounds, x0, getattr(compiled, "data", None)
    if isinstance(fun, Builtin):
        bounds = fun.box() if bounds is None else bounds
        bounds = checks.pairs(bounds, fun.dim) if hasattr(bounds, "lb") else bounds
    elif bounds is None:
        raise ValueError("bounds are needed: one (low, high) pair for each coordinate")
    limits, seed, device = (
        (max_evals, max_generations, target),
        seed_or_new(seed),
        backends.device_for(device, *given),
    )
    query = Query(bounds, algorithm, runs, seed, limits, x0, integrality, maximize, backend, tol)
    deadline, stopped = time.monotonic() + stopping.limit("max_seconds", max_seconds), Status.STOPPED
    if _has_kernel(query):
        fun, constraints = rules.fuse(fun, constraints, -1 if maximize else 1)
    # float64 is ours to choose if nothing asks for a dtype, and none of the user's functions would notice.
    free = dtype is None and backends.dtype_for(None, *given, default=torch.float64) == torch.float64
    free &= (
        isinstance(fun, Compiled | Pointwise) and rules.take_any_dtype(constraints) and device.type != "mps"
    )
    free &= algorithms.resolve(algorithm).kernel is not None
    default = backends.widest_dtype(device) if isinstance(fun, Builtin) else None
    usual = backends.dtype_for(dtype, *given, default=default)
    if dtype is None and device.type == "mps":
        usual = torch.float32
    session, steps = _start(fun, query, constraints, device, usual, free, callback)
    if session.batch.dtype == torch.float64 != backends.dtype_for(dtype, *given):
        targets.tell_once(targets.slow_float64(device))
    f_opt = compiled.f_opt if compiled else 0.0
    with (
        with_partial_result(lambda: session.result(f_opt, stopped)),
        progress_bar(int(session.request.budget.sum()), " evals", progress) as bar,
        session.reporting_faults(),
    ):
        for _ in steps:
            session.keep_a_copy(f_opt)
            failures.refuse_leaks(session.batch, fun)
            if not bar.disable:
                bar.update(session.spent() - bar.n)
            if callback is not None and _asks_to_stop(callback, session.result(f_opt)):
                break
            if time.monotonic() >= deadline:
                stopped = Status.OUT_OF_TIME
                break
        if failed := failures.report(session.batch, fun):
            checks.warn(failed)
        if session.backend.target is not None:
            session.backend.target.finish()
    return session.result(f_opt, stopped)


def _has_kernel(query: Query) -> bool:
    return query.backend != "torch" and algorithms.resolve(query.algorithm).kernel is not None


def _start(
    fun: Any,
    query: Query,
    constraints: Any,
    device: torch.device,
    dtype: torch.dtype,
    free: bool,
    callback: Any,
) -> tuple[Session, Iterator[None]]:
    """A session, and the steps that take it to its end.

    If `free`, it is in float64 where `dtype` would not do.
    """
    pairs = (space := Space(query.bounds, query.integrality, torch.float64, query.x0)).pairs
    functions, lost = (
        rules.gather(constraints, space),
        fun.lost(pairs, dtype) if isinstance(fun, Compiled) else None,
    )
    if free and dtype != torch.float64 and (lost or _needs_float64(query)):
        dtype, lost = torch.float64, None
    fused = isinstance(fun, Compiled) and _has_kernel(query) and not functions
    session = query.open(device, dtype, fun, fused)
    if isinstance(fun, Pointwise):
        wider = free and dtype != torch.float64 and session.backend.target is not None
        return session, run_pointwise(
            session, fun, functions, partial(query.open, device, torch.float64, fun) if wider else None
        )
    if not isinstance(fun, Compiled):
        return session, run_batched(session, fun, functions)
    fun.check(session.batch.runs, pairs)
    precision.warn(lost or fun.digits_lost(dtype), dtype)
    objective, pack = fun.kernel(checks.DTYPES[dtype]), cache(partial(fun.pack, session.batch.runs, dtype))
    if fused:
        return session, session.run_fused(objective, pack, callback is not None)
    return session, run_compiled(session, partial(fun.evaluate, pack=pack, objective=objective), functions)


def _needs_float64(query: Query) -> bool:
    try:
        return Space(query.bounds, query.integrality, torch.float32, query.x0).lost() is not None
    except ValueError:  # in float64 it fits, or is refused again
        return True


def _asks_to_stop(callback: Callable[[Result], Any], so_far: Result) -> bool:
    try:
        answer = callback(so_far)
    except StopIteration:
        return True
    return bool(answer.all() if isinstance(answer, Tensor | np.ndarray) else answer)
