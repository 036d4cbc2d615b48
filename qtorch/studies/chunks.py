"""Cuts a study's missing runs into batches, and runs one."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch

from qtorch_kernels.records import Problems

from .. import checks, memory
from ..engine import failures, history, stopping
from ..engine.batch import Request, bytes_per_run, method_of
from ..engine.session import Session
from ..engine.space import Array, Space
from ..engine.stepwise import run_batched, run_compiled
from ..problems.builtin import Builtin
from ..problems.compiled import Compiled, pack_tables
from .plan import TARGETS, Plan, Problem

# A chunk is what a crash can lose. These make it some seconds of work, yet enough to fill its device.
_BYTES = {"cpu": 2**27, "cuda": 2**30}
_COORDINATES = {"cpu": 2**31, "cuda": 2**37}
_LEAST_RUNS_ON_CUDA = 2048
_CHUNKS_PER_WORKER = 4


@dataclass
class Chunk:
    """Runs that share one launch. `problem` indexes `problems`, and `keys` are positions in the plan."""

    request: Request
    problems: list[Problem]
    problem: Array
    keys: tuple[Array, Array, Array]  # algorithm, problem, run


class Computed(NamedTuple):
    keys: tuple[Array, Array, Array]
    columns: dict[str, Array]
    warning: str | None  # for the driver to give, since a cluster's workers are not heard


def _groups(plan: Plan) -> Iterator[tuple[Array, Array]]:
    """The algorithms and problems that one kernel can run together."""
    by_kernel: dict[Any, list[int]] = defaultdict(list)
    by_box: dict[Any, list[int]] = defaultdict(list)
    for index, algorithm in enumerate(plan.algorithms.values()):
        by_kernel[(type(algorithm), algorithm.population) if algorithm.kernel else index].append(index)
    for index, problem in enumerate(plan.problems):
        by_box[
            (problem.objective, problem.dim, problem.domain) if isinstance(problem, Builtin) else index
        ].append(index)
    for problems in by_box.values():
        for algorithms in by_kernel.values():
            yield np.array(algorithms), np.array(problems)


def cut(
    plan: Plan, missing: Array, device: torch.device, workers: int, remote_gpus: bool = False
) -> list[Callable[[], Chunk]]:
    """Makers of the chunks that cover `missing`, which has shape (algorithms, problems, runs).

    They are for `device`, or with `remote_gpus` for the GPUs of a cluster.
    """
    listed = list(plan.algorithms.values())
    kind = "cuda" if remote_gpus or device.type == "cuda" else "cpu"
    makers = []
    for algorithms, problems in _groups(plan):
        algorithm, problem = listed[algorithms[0]], plan.problems[problems[0]]
        space, budget = Space(problem.box(), None, plan.dtype), plan.budget(algorithm, problem.dim)
        size = bytes_per_run(algorithm, space, budget, True) + 16 * len(TARGETS)
        memory.require(
            size, device, f"one run of {algorithm.population:,} points in {space.dim:,} dimensions"
        )
        least = _LEAST_RUNS_ON_CUDA if kind == "cuda" else 4 * torch.get_num_threads()
        least *= method_of(algorithm).driver.runs_per_task
        wanted = missing[np.ix_(algorithms, problems)].transpose(1, 0, 2)
        flat = np.flatnonzero(wanted)
        count = max(1, min(_BYTES[kind] // size, max(least, _COORDINATES[kind] // (budget * space.width))))
        if workers > 1:  # several for each, so that all end together; but no GPU is left half empty for that
            share = math.ceil(len(flat) / (_CHUNKS_PER_WORKER * workers))
            if kind == "cuda":
                share = max(share, min(least, math.ceil(len(flat) / workers)))
            count = max(1, min(count, share))
        for start in range(0, len(flat), count):
            makers.append(_maker(plan, space, algorithms, problems, flat[start : start + count]))
    return makers


def _maker(plan: Plan, space: Space, algorithms: Array, problems: Array, flat: Array) -> Callable[[], Chunk]:
    def make() -> Chunk:
        p, a, run = np.unravel_index(flat, (len(problems), len(algorithms), plan.runs))
        listed = list(plan.algorithms.values())
        used, problem = np.unique(problems[p], return_inverse=True)
        first, leading = listed[algorithms[0]], plan.problems[used[0]]
        settings = {
            name: np.zeros(len(run), values.dtype) for name, values in first.settings(plan.runs).items()
        }
        for index in np.unique(a):
            for name, values in listed[algorithms[index]].settings(plan.runs).items():
                settings[name][a == index] = values[run[a == index]]
        budget, no_target = np.full(len(run), plan.budget(first, space.dim)), np.full(len(run), np.nan)
        levels = stopping.round_down(TARGETS + offset_of(leading), plan.dtype)
        request = Request(first, settings, space, plan.seed, run, budget, no_target, levels=levels)
        return Chunk(
            request, [plan.problems[index] for index in used], problem, (algorithms[a], problems[p], run)
        )

    return make


def offset_of(problem: Problem) -> float:
    """How far the scores that the kernels see are above the errors."""
    if isinstance(problem, Builtin):
        return 0.0
    return problem.f_opt - (problem.fun.f_opt if isinstance(problem.fun, Compiled) else 0.0)


def _steps(chunk: Chunk, session: Session) -> Iterator[None]:
    leading, dtype, runs = chunk.problems[0], session.batch.dtype, len(chunk.problem)
    fun = leading if isinstance(leading, Builtin) else leading.fun
    if not isinstance(fun, Compiled):
        return run_batched(session, fun, [])
    fun.check(1, leading.box())  # as one run: a chunk cannot use data for each

    objective = fun.kernel(checks.DTYPES[dtype])

    @cache
    def pack(device: torch.device) -> Problems:
        builtins = [each for each in chunk.problems if isinstance(each, Builtin)]
        if not builtins:
            return fun.pack(runs, dtype, device)
        codes, tables = [each.code for each in builtins], [each.table(dtype) for each in builtins]
        return pack_tables(codes, tables, chunk.problem, dtype, device)

    if session.backend.target is None:
        return run_compiled(session, partial(fun.evaluate, pack=pack, objective=objective), [])
    return session.run_fused(objective, pack, False)


def compute(
    chunk: Chunk, device: torch.device, backend: str, advance: Callable[[int], Any] = lambda runs: None
) -> Computed:
    """`advance` hears how many runs' worth of work was just done."""
    leading = chunk.problems[0]
    fun = leading if isinstance(leading, Builtin) else leading.fun
    session, reported = Session(chunk.request, backend, device, fun), 0
    with session.reporting_faults():
        for _ in _steps(chunk, session):
            failures.refuse_leaks(session.batch, fun)
            done = session.spent() // int(chunk.request.budget[0])
            advance(done - reported)
            reported = done
    session.judge_values()
    (_, _, counts, best, trace), offset = session.batch.ledger, offset_of(leading)
    columns = {
        "error": checks.reals("error", best.value) - offset,
        "nfev": counts.evaluations.cpu().numpy(),
        "nit": counts.generation.cpu().numpy() - 1,
        "last_improvement": counts.improved.cpu().numpy(),
        "x": checks.reals("x", best.point[:, chunk.request.space.used]),
        "curve": checks.reals("curve", history.filled(trace.history, counts.generation)[1]) - offset,
        "hits": trace.hits.cpu().numpy(),
    }
    return Computed(chunk.keys, columns, failures.report(session.batch, fun))
