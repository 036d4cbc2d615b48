"""`qtorch doctor --compile`: builds the CUDA kernels with no GPU."""

import dataclasses
import multiprocessing
import os
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import torch

from qtorch_kernels import compiler
from qtorch_kernels.algorithms.hosted import HOSTED, NO_OBJECTIVE, UNIFORM
from qtorch_kernels.curves.driver import FIT
from qtorch_kernels.curves.models import GIVEN
from qtorch_kernels.errors import cause_of
from qtorch_kernels.fronts.common import READ_FRONT
from qtorch_kernels.objectives.several import with_objectives
from qtorch_kernels.objectives.table import TABULATE

from .. import algorithms, checks
from ..engine.optimizer import Optimizer
from ..fronts.optimizer import ParetoOptimizer
from ..targets import Program, cuda, inspection

_EVALUATORS = "evaluate"
_RUNS = 1024
_WITH_FRONTS = with_objectives(2)


class Row(NamedTuple):
    text: str
    failed: bool


def _kernels(name: str, dtype: torch.dtype) -> Iterator[tuple[Any, Program | None]]:
    """Each kernel of an algorithm, with its program for 1,024 runs, Np 32 and D 16."""
    dtype_name = checks.DTYPES[dtype]
    if name == _EVALUATORS:
        for objective in inspection.OBJECTIVES:
            yield compiler.cuda.each(TABULATE, objective, dtype_name), None
        yield compiler.cuda.each(TABULATE, _WITH_FRONTS, dtype_name), None
        yield compiler.cuda.each(READ_FRONT, NO_OBJECTIVE, dtype_name), None
        yield compiler.cuda.each(FIT, GIVEN, dtype_name), None
        yield compiler.cuda.each(UNIFORM, NO_OBJECTIVE, dtype_name), None
        yield compiler.cuda.advance(HOSTED, None, dtype_name), None
        return
    algorithm = dataclasses.replace(algorithms.BUILT_IN[name], population=32)
    options: dict[str, Any] = {"algorithm": algorithm, "dtype": dtype, "device": "cpu"}
    bounds = [(0, 1)] * 16
    optimizer = (
        ParetoOptimizer(bounds, 2, **options) if algorithm._finds_fronts else Optimizer(bounds, **options)
    )
    batch = optimizer._session.batch
    for each in (*([_WITH_FRONTS] if algorithm._finds_fronts else inspection.OBJECTIVES), None):
        program = batch.program(each)
        program = program._replace(job=program.job._replace(runs=_RUNS))
        yield compiler.cuda.advance(algorithm.kernel, each, dtype_name), program
    if name == algorithms.DEFAULT:  # no built-in objective gives a gradient
        yield compiler.cuda.advance(algorithm._with_gradient().kernel, None, dtype_name), program


def _numbers(kernel: Any, program: Program | None, capability: int) -> str:
    registers, spilled, doubles = inspection.inspect(kernel, capability)
    numbers = f"{registers:9}{spilled:15}{doubles:13}"
    if (card := inspection.CARDS.get(capability)) is None:
        return numbers
    warps = program.job.shape.stride // 32 if program else 1
    shared_bytes = cuda.shared_memory(program, card)[1] if program else 0
    return f"{numbers}{shared_bytes:14}{inspection.occupancy(card, registers, warps, shared_bytes):>11.0%}"


def _rows(architectures: list[str], job: tuple[str, torch.dtype]) -> list[Row]:
    rows = []
    for kernel, program in _kernels(*job):
        try:
            for architecture in architectures:
                numbers = _numbers(kernel, program, int(architecture[3:]))
                rows.append(Row(f"{kernel.name:32}{architecture:8}{numbers}", False))
        except Exception as error:
            rows.append(Row(f"{kernel.name:32}FAILED: {cause_of(error)}", True))
    return rows


def run(architectures: list[str], names: list[str] | None) -> int:
    for architecture in architectures:
        if not re.fullmatch(r"sm_\d{2,3}", architecture):
            raise ValueError(f"--compile takes architectures such as sm_80, not {architecture!r}")
    if obstacle := compiler.obstacle("cuda"):
        raise ValueError(obstacle)
    if inspection.assembler() is None:
        raise ValueError(
            "--compile needs NVIDIA's assembler, ptxas, which a GPU does not; "
            'run pip install ".[cuda12]" in the clone of qtorch'
        )
    families: dict[str, str] = {}
    for name in names or algorithms.BUILT_IN:
        algorithm = algorithms.resolve(name, for_fronts=None)
        families.setdefault(algorithm.family, algorithm.preset)
    jobs = list(product([*families.values(), *[_EVALUATORS] * (not names)], checks.DTYPES))
    print("Shared memory is sized at launch. It and the occupancy are here for 1,024 runs, Np 32 and D 16.")
    print(
        f"{'kernel':32}{'arch':8}registers  spilled bytes  float64 ops  shared bytes  occupancy", flush=True
    )
    failed = False
    work = partial(_rows, sorted(architectures, key=lambda each: int(each[3:])))
    with ProcessPoolExecutor(
        min(len(jobs), os.cpu_count() or 1), multiprocessing.get_context("spawn")
    ) as pool:
        for rows in pool.map(work, jobs):
            print(*(row.text for row in rows), sep="\n", flush=True)
            failed |= any(row.failed for row in rows)
    return int(failed)
