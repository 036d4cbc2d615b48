"""Runs every algorithm on every problem, and keeps each chunk as it finishes."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import checks, memory, targets
from ..arguments import Device
from ..engine import backends
from ..engine.query import MAX_RUNS
from ..engine.watching import progress_bar
from . import chunks, workers
from .plan import Plan, labelled
from .study import Study, load_study

_BOOKKEEPING_BYTES = 64  # per run of the whole study
_ROW_BYTES = 600  # at least, for a run that is kept in memory


def _devices(device: Any, client: Any) -> list[torch.device]:
    """Those of this machine."""
    listed = isinstance(device, list | tuple)
    if listed and (client is not None or not device):
        raise ValueError(
            "a list of devices must not be empty, and is for this machine; a "
            "cluster's workers take one device"
        )
    if client is not None:
        return [targets.HOST]
    return [backends.device_for(each) for each in (device if listed else [device])]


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
    device: Device | Sequence[Device] | None = None,
    dtype: torch.dtype | None = None,
    backend: str = "auto",
    client: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run each algorithm many times on each problem. Run r is the same as run r of `minimize`.

    Args:
        algorithms: Names or objects, or a dict of them by label. "qde" stands for its 12 variants.
        problems: From `qtorch.problems`.
        runs, seed, max_evals, max_generations, backend, progress: As in `minimize`, each one number.
        out: A folder that keeps the study as it goes. The same call resumes it, and a call with more runs,
            algorithms or problems adds them.
        grid: Lists of values by setting. Each algorithm runs at every combination of those that it has.
        device: One, or a list whose devices share the work.
        dtype: float64 by default, where the device has it.
        client: A Dask client, or a scheduler's address.

    Returns:
        A `Study`.

    Raises:
        ValueError: An argument is not valid, or `out` holds a different study or is in use.
        MemoryError: One run, or the problems, cannot fit.
        OSError: `out` cannot be written.
    """
    from . import resuming, storage

    folder = None if out is None else Path(out).expanduser()
    devices = _devices(device, client)
    plan = Plan(
        labelled(algorithms, grid),
        problems,
        checks.whole("runs", runs, 1, MAX_RUNS),
        checks.whole("seed", seed, 0, 2**63 - 1),
        None if max_evals is None else checks.whole("max_evals", max_evals, 1),
        None if max_generations is None else checks.whole("max_generations", max_generations, 0),
        backends.dtype_for(dtype, default=torch.float64),
    )
    if plan.hands_out_points(backend):  # otherwise a device that has no kernels is not used at all
        for each in devices:
            if dtype is None and backends.widest_dtype(each) == torch.float32:
                plan.dtype = torch.float32
            backends.require_dtype(plan.dtype, each)
    for algorithm in plan.algorithms.values():
        backends.choose(backend, devices[0], algorithm)
    shape = (len(plan.algorithms), len(plan.problems), plan.runs)
    per_run = _BOOKKEEPING_BYTES + (
        0 if folder else _ROW_BYTES + 8 * max(problem.dim for problem in plan.problems)
    )
    cure = "ask for less" if folder else "ask for less, or store them in a folder with `out`"
    memory.require(math.prod(shape) * per_run, None, f"keeping track of {math.prod(shape):,} runs", cure)
    manifest = plan.describe()
    done = np.zeros(shape, bool)
    kept = []  # the parts of a study that has no folder
    told: set[str] = set()
    chunks.cut(plan, done, devices[0], 1)  # refuses what cannot fit before a folder is made
    plan.warn_of_losses()
    with ExitStack() as stack:
        cluster = stack.enter_context(workers.connected(client))
        if folder is not None:
            stack.enter_context(storage.claimed(folder))
            plan, manifest, done = resuming.resume(plan, folder, devices[0])
            resuming.stamp(plan, manifest, folder)
            # An objective that counts its calls has changed by the end, and is still the same.
            stack.callback(resuming.stamp, plan, manifest, folder, only_if_new=True)
        crew = workers.survey(devices, cluster, device)
        if dtype is None and not done.all():
            targets.tell_once(crew.slow_float64)
        makers = chunks.cut(plan, ~done, devices[0], crew.number, crew.remote_gpus)
        bar = stack.enter_context(progress_bar(done.size, " runs", progress, int(done.sum())))
        if cluster is None:
            finished = workers.on_devices(makers, devices, backend, bar.update)
        else:
            finished = workers.on_cluster(makers, cluster, device, backend, bar.update)
        for keys, columns, remarks in stack.enter_context(closing(finished)):
            for remark in remarks:
                if remark.topic not in told:
                    told.add(remark.topic)
                    checks.warn(remark.text)
                    if remark.lasting:
                        storage.add_note(manifest, remark.text, folder)
            part = storage.part_of(manifest, keys, columns)
            if folder is None:
                kept.append(part)
            else:
                storage.write_part(folder, part)
    return Study(manifest, None, kept) if folder is None else load_study(folder)
