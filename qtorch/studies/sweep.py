"""Runs every algorithm on every problem, and keeps each chunk as it finishes."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import checks, targets
from ..engine import backends, memory
from ..engine.minimize import progress_bar
from ..engine.optimizer import MAX_RUNS
from . import chunks
from .plan import Plan, labelled
from .study import Study, load_study

_BOOKKEEPING_BYTES = 64  # per run of the whole study


def sweep(
    algorithms: Any,
    problems: Any,
    *,
    runs: int = 20,
    seed: int = 0,
    max_evals: int | None = None,
    max_generations: int | None = None,
    out: str | os.PathLike[str] | None = None,
    grid: Mapping[str, Any] | None = None,
    device: Any = None,
    dtype: torch.dtype | None = None,
    backend: str = "auto",
    progress: bool | None = None,
) -> Study:
    """Run each algorithm `runs` times on each problem. Run r is the same as run r of `minimize`.

    `algorithms` holds names or objects, or maps labels to them; "qde" stands for its 12 variants.
    `grid` maps settings to lists of values, and each algorithm runs at every combination of those it has.
    With `out` the study is stored there as it goes: the same call resumes it, and a call with more
    runs, algorithms or problems adds them.
    """
    from . import storage

    plan = Plan(
        labelled(algorithms, grid),
        problems,
        checks.whole("runs", runs, 1, MAX_RUNS),
        checks.whole("seed", seed, 0, 2**63 - 1),
        None if max_evals is None else checks.whole("max_evals", max_evals, 1),
        None if max_generations is None else checks.whole("max_generations", max_generations, 0),
        backends.dtype_for(dtype, default=torch.float64),
    )
    place, folder = backends.device_for(device), None if out is None else Path(out).expanduser()
    for algorithm in plan.algorithms.values():
        backends.choose(backend, place, algorithm)
    shape = (len(plan.algorithms), len(plan.problems), plan.runs)
    total = shape[0] * shape[1] * shape[2]
    memory.require(total * _BOOKKEEPING_BYTES, targets.HOST, f"keeping track of {total:,} runs")
    done = np.zeros(shape, bool)
    makers = chunks.cut(plan, ~done, place)  # refuses what cannot fit before a folder is made
    kept = []
    with nullcontext() if folder is None else storage.claimed(folder):
        if folder is not None and (folder / storage.MANIFEST).exists():
            stored = storage.read_manifest(folder)
            try:
                plan = plan.extending(stored)
            except ValueError as error:
                raise ValueError(f"{folder} holds a different study: {error}") from None
            done = storage.finished(folder, plan.describe())
            makers = chunks.cut(plan, ~done, place)
        manifest = plan.describe()
        if folder is not None:
            storage.write_manifest(folder, manifest)
        with progress_bar(done.size, " runs", progress, int(done.sum())) as bar:
            for make in makers:
                chunk = make()
                part = storage.part_of(
                    manifest, chunk.keys, chunks.compute(chunk, place, backend, bar.update)
                )
                if folder is None:
                    kept.append(part)
                else:
                    storage.write_part(folder, part)
    return Study(manifest, None, kept) if folder is None else load_study(folder)
