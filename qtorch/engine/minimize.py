"""One call that runs a batch to its end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from .. import algorithms, checks
from ..problems.builtin import Builtin
from ..problems.compiled import Compiled
from . import backends
from . import constraints as rules
from .optimizer import open_session
from .result import Result, result_of
from .stepwise import run_stepwise


def progress_bar(total: int, unit: str, progress: bool | None, done: int = 0) -> tqdm:
    """With `progress=None` it shows only on a terminal, and only once a second has passed."""
    shown = {"disable": None, "delay": 1.0} if progress is None else {"disable": not progress}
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
    """Minimise `fun` in a box, in `runs` independent runs at once.

    `fun` maps points (runs, n, D) to values (runs, n), and row r is always run r. It may instead be a
    built-in problem, `pointwise(f)` or a `@fused` function. `max_evals`, `max_generations` and `target`
    hold for each run, and may be one number or one for each. With neither limit a run gets 10,000·D
    evaluations. `constraints` are functions like `fun` that are at most 0 where a point is feasible.

    `callback` gets the result so far after each generation, and stops the search by returning True or
    raising StopIteration. Any other exception, Ctrl-C included, passes through with the best points
    so far in its `partial_result`.
    """
    if not callable(fun):
        raise ValueError(f"fun must be a function or a problem, not {type(fun).__name__}")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}")
    given = (bounds, x0, getattr(fun, "data", None) if isinstance(fun, Compiled) else None)
    if isinstance(fun, Builtin):
        bounds = fun.box() if bounds is None else bounds
        dtype = backends.dtype_for(dtype, *given, default=torch.float64)
    elif bounds is None:
        raise ValueError("bounds are needed: one (low, high) pair for each coordinate")
    functions, compiled = rules.gather(constraints), fun if isinstance(fun, Compiled) else None
    f_opt, fused = (
        compiled.f_opt if compiled else 0.0,
        bool(compiled)
        and not functions
        and backend != "torch"
        and algorithms.resolve(algorithm).kernel is not None,
    )
    session = open_session(
        bounds,
        algorithm=algorithm,
        runs=runs,
        seed=seed,
        max_evals=max_evals,
        max_generations=max_generations,
        target=target,
        x0=x0,
        integrality=integrality,
        maximize=maximize,
        device=backends.device_for(device, *given),
        dtype=backends.dtype_for(dtype, *given),
        backend=backend,
        fun=fun,
        f_opt=f_opt,
        fused=fused,
    )
    runs, dtype = session.batch.runs, session.batch.dtype
    if compiled is None:
        steps = run_stepwise(session, fun, functions)
    else:
        compiled.check(runs, session.batch.space.pairs)
        objective = compiled.kernel(checks.DTYPES[dtype])
        steps = (
            session.run_fused(objective, lambda home: compiled.pack(runs, dtype, home), callback is not None)
            if fused
            else run_stepwise(session, compiled.tabulate, functions)
        )

    def result(stopped: bool) -> Result:
        return result_of(session.batch, session.backend.name, session.device, f_opt, stopped)

    with (
        with_partial_result(lambda: result(True)),
        progress_bar(int(session.request.budget.sum()), " evals", progress) as bar,
    ):
        for _ in steps:
            if not bar.disable:
                bar.update(session.spent() - bar.n)
            if callback is not None and _asks_to_stop(callback, result(False)):
                break
    return result(True)


def _asks_to_stop(callback: Callable[[Result], Any], so_far: Result) -> bool:
    try:
        answer = callback(so_far)
    except StopIteration:
        return True
    return bool(answer.all() if isinstance(answer, Tensor) else answer)
