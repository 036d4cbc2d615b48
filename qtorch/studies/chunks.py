"""Cuts a study's missing runs into batches, and runs one."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import checks, memory
from ..engine import failures, history, stopping, verification
from ..engine.batch import Request, bytes_per_run, method_of
from ..engine.session import Session
from ..engine.space import Array, Space
from ..engine.stepwise import steps_of
from ..fronts.result import front_of
from ..objectives import Objective
from ..objectives.written import keeping_random_state
from ..problems.several import WithFront
from .plan import TARGETS, Plan, Problem

# A chunk is what a crash can lose. These make it some seconds of work, yet enough to fill its device.
_BYTES = {"cpu": 2**27, "cuda": 2**30}
_COORDINATES = {"cpu": 2**31, "cuda": 2**37}
_LEAST_RUNS_ON_CUDA = 2048  # so that a chunk fills a large card
_CHUNKS_PER_WORKER = 4  # at least, so that the workers end at about the same time
_BELOW_OPTIMUM = 1e-3  # of a problem's values: further below its f_opt, that cannot be its optimum


@dataclass
class Chunk:
    """Runs that share one launch. `problem` indexes `problems`, and `keys` are positions in the plan."""

    request: Request
    problems: list[Problem]
    problem: Array
    keys: tuple[Array, Array, Array]  # algorithm, problem, run


class Remark(NamedTuple):
    """A warning for the driver to give, since a cluster's workers are not heard."""

    topic: str  # one remark on each is enough
    text: str
    lasting: bool  # whether the study's numbers cannot be read without it


class Computed(NamedTuple):
    keys: tuple[Array, Array, Array]
    columns: dict[str, Array]
    remarks: list[Remark]


def _groups(plan: Plan) -> Iterator[tuple[Array, Array]]:
    """The algorithms and problems that one kernel can run together."""
    by_kernel: dict[Any, list[int]] = defaultdict(list)
    by_box: dict[Any, list[int]] = defaultdict(list)
    for index, algorithm in enumerate(plan.algorithms.values()):
        by_kernel[algorithm._kinship if algorithm.kernel else index].append(index)
    for index, problem in enumerate(plan.problems):
        by_box[problem.kinship].append(index)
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
        problem = plan.problems[problems[0]]
        algorithm = listed[algorithms[0]]._for(problem.dim)
        space = Space(problem.box(), None, plan.dtype)
        budget = plan.budget(algorithm, problem)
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
        first = listed[algorithms[0]]._for(space.dim)
        leading = plan.problems[used[0]]
        settings = {
            name: np.zeros((len(run), *values.shape[1:]), values.dtype)
            for name, values in first.settings(plan.runs).items()
        }
        for index in np.unique(a):
            for name, values in listed[algorithms[index]]._for(space.dim).settings(plan.runs).items():
                settings[name][a == index] = values[run[a == index]]
        budget = np.full(len(run), plan.budget(first, leading))
        no_target = np.full(len(run), np.nan)
        levels = stopping.round_down(TARGETS + leading.offset, plan.dtype)
        request = Request(first, settings, space, plan.seed, run, budget, no_target, levels=levels)
        return Chunk(
            request, [plan.problems[index] for index in used], problem, (algorithms[a], problems[p], run)
        )

    return make


def _remarks(chunk: Chunk, session: Session, objective: Objective, errors: Array) -> Iterator[Remark]:
    problem = chunk.problems[0]
    batch = session.batch
    if not problem.is_users:
        return
    if objective.caveat:
        yield Remark(f"route of {problem.name}", objective.caveat, lasting=False)
    if difference := verification.difference(batch, objective, alone_on=session.device):
        cure = "A problem in a sweep must treat every point by itself"
        if objective.is_derived and objective.sees_batches:
            cure = "Pass it without qtorch.compile"
        elif objective.is_derived:
            cure = "Use float64, or qtorch.pointwise"
        text = f"The results on {problem.name} may not be those of your function: {difference.text}. {cure}."
        yield Remark(f"values of {problem.name}", text, lasting=True)
        if difference.kind is verification.Kind.FAILURE:
            return
    if failed := failures.report(batch, objective):
        yield Remark("failures", failed, lasting=False)
    # Rounding, or an f_opt that was given to a few digits, may leave an error slightly below 0.
    first_errors = checks.reals("curve", batch.ledger.trace.history[:, 0]) - problem.offset
    scale = np.nan_to_num(np.maximum(abs(first_errors), abs(problem.f_opt)), posinf=0)
    if (errors < -_BELOW_OPTIMUM * scale).any():
        text = (
            f"{problem.name} takes values as low as {errors.min() + problem.f_opt:.6g}, below its f_opt of "
            f"{problem.f_opt:g}. Any such value counts as reaching all targets; "
            "give problems.custom the true f_opt."
        )
        yield Remark(f"f_opt of {problem.name}", text, lasting=True)


def _columns_of_fronts(chunk: Chunk, session: Session) -> dict[str, Array]:
    """An error is the hypervolume that the front lacks, as a share of the box up to the reference point.

    It is known only at the end, so there is no curve and no target.
    """
    front = front_of(session)
    problems: list[Any] = [chunk.problems[k] for k in chunk.problem]
    volumes = front.hypervolume(np.array([each._front.reference for each in problems])).numpy()
    errors = np.array(
        [
            each._front.share - volume / each._box_volume
            for each, volume in zip(problems, volumes, strict=True)
        ]
    )
    return {
        "error": errors,
        "last_improvement": session.batch.ledger.counts.generation.cpu().numpy() - 1,
        "x": checks.reals("x", front.pick().x),
        "curve": errors[:, None],
        "hits": np.zeros((len(errors), len(TARGETS)), np.int64),
    }


def compute(
    chunk: Chunk, device: torch.device, backend: str, advance: Callable[[int], object] = lambda runs: None
) -> Computed:
    """`advance` hears how many runs' worth of work was just done."""
    leading = chunk.problems[0]
    objective = leading.as_objective(chunk.problems, chunk.problem)
    with keeping_random_state(objective.is_derived):
        objective.check(1, leading.box())  # as one run: a chunk cannot use data for each
        if objective.awaits_setting:
            objective = objective.prepared(chunk.request.space.setting(len(chunk.request.numbers), device))
            objective.check(1, leading.box())
    session = Session(chunk.request, backend, device, objective)
    reported = 0
    with session.reporting_faults():
        for _ in steps_of(session, objective):
            failures.refuse_leaks(session.batch, objective)
            done = session.spent() // int(chunk.request.budget[0])
            advance(done - reported)
            reported = done
        session.finish()
    session.give_warnings()
    _, _, counts, best, trace = session.batch.ledger
    columns = {
        "error": checks.reals("error", best.value) - leading.offset,
        "nfev": (counts.evaluations - session.batch.skipped).cpu().numpy(),
        "nit": counts.generation.cpu().numpy() - 1,
        "last_improvement": counts.improved.cpu().numpy(),
        "x": checks.reals("x", best.point[:, chunk.request.space.used]),
        "curve": checks.reals("curve", history.filled(trace.history, counts.generation)[1]) - leading.offset,
        "hits": trace.hits.cpu().numpy(),
    }
    if isinstance(leading, WithFront):
        columns |= _columns_of_fronts(chunk, session)
    return Computed(chunk.keys, columns, list(_remarks(chunk, session, objective, columns["error"])))
