"""`qtorch doctor --compile`: builds every CUDA kernel, with no GPU."""

import dataclasses
import multiprocessing
import os
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from qtorch_kernels.curves.driver import FIT
from qtorch_kernels.curves.models import GIVEN
from qtorch_kernels.objectives.table import TABULATE

from .. import algorithms, checks
from ..engine.optimizer import Optimizer
from ..targets import cuda, inspection, readiness

_EVALUATORS = "evaluate"
_REGISTERS, _BLOCKS, _WARPS = 65536, 32, 64  # of a multiprocessor on sm_80


class Row(NamedTuple):
    text: str
    failed: bool


def _kernels(name: str) -> Iterator[tuple[Any, int, int]]:
    """Each kernel of an algorithm, with a block's warps and shared bytes for 1,024 runs, Np 32 and D 16."""
    for dtype in checks.DTYPES.values():
        if name == _EVALUATORS:
            yield from (
                (cuda.kernels().each(TABULATE, objective, dtype), 1, 0) for objective in inspection.OBJECTIVES
            )
            yield cuda.kernels().each(FIT, GIVEN, dtype), 1, 0
            continue
        algorithm = dataclasses.replace(algorithms.PRESETS[name], population=32)
        options: dict[str, Any] = {"algorithm": algorithm, "dtype": checks.dtype_of(dtype), "device": "cpu"}
        batch = Optimizer([(0, 1)] * 16, **options)._session.batch
        for objective in (None, *inspection.OBJECTIVES):
            kernel, program = (
                cuda.kernels().advance(algorithm.kernel, objective, dtype),
                batch.program(objective),
            )
            program = program._replace(job=program.job._replace(runs=1024))
            yield kernel, batch.job.shape.stride // 32, cuda.shared_memory(program)[1]


def _occupancy(registers: int, warps: int, shared: int) -> float:
    by_registers = _REGISTERS // 4 // (32 * -(-registers // 8) * 8) * 4 // warps  # four schedulers share them
    return min(_BLOCKS, by_registers, cuda.SHARED_BYTES // (shared + cuda.RESERVED_BYTES)) * warps / _WARPS


def _rows(architectures: list[str], name: str) -> list[Row]:
    rows = []
    for kernel, warps, shared in _kernels(name):
        try:
            for architecture in architectures:
                registers, spilled, doubles = inspection.inspect(kernel, int(architecture[3:]))
                occupancy = f"{_occupancy(registers, warps, shared):.0%}" if architecture == "sm_80" else ""
                numbers = f"{registers:9}{spilled:15}{doubles:13}{shared:14}{occupancy:>11}"
                rows.append(Row(f"{kernel.name:30}{architecture:8}{numbers}", False))
        except Exception as error:
            rows.append(Row(f"{kernel.name:30}FAILED: {cuda.cause_of(error)}", True))
    return rows


def run(architectures: list[str], names: list[str] | None) -> int:
    for architecture in architectures:
        if not re.fullmatch(r"sm_\d{2,3}", architecture):
            raise ValueError(f"--compile takes architectures such as sm_80, not {architecture!r}")
    if obstacle := readiness.why_no_compiler():
        raise ValueError(obstacle)
    families: dict[str, str] = {}
    for name in names or algorithms.PRESETS:
        families.setdefault(algorithms.resolve(name).family, algorithms.resolve(name).preset)
    jobs = [*families.values(), *[_EVALUATORS] * (not names)]
    print(
        "Shared memory is sized at launch; here it is for 1,024 runs, "
        "Np 32, D 16, as is the occupancy on sm_80."
    )
    print(
        f"{'kernel':30}{'arch':8}registers  spilled bytes  float64 ops  shared bytes  occupancy", flush=True
    )
    failed, work = False, partial(_rows, sorted(architectures, key=lambda each: int(each[3:])))
    with ProcessPoolExecutor(
        min(len(jobs), os.cpu_count() or 1), multiprocessing.get_context("spawn")
    ) as pool:
        for rows in pool.map(work, jobs):
            print(*(row.text for row in rows), sep="\n", flush=True)
            failed |= any(row.failed for row in rows)
    return int(failed)
