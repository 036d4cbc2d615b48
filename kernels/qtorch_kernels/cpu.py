"""Entry points for the CPU. They release the GIL, and each call works through a range of tasks.

An objective is compiled apart and called through its address, so that algorithms and objectives
add to the compile time and do not multiply it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from . import driver
from .compiling import Words, compile_for_cpu, once, specialise, words_type
from .lanes import device_function, receive, section, send, unpack
from .objectives.table import Table, sample_of
from .records import FUSED, Algorithm, Job, Launch, Ledger, Objective, Problems, Sample

# `specialise` binds these.
REAL: Any = None
SETTINGS: Any = None
DEVICE_CODE: Any = None


@device_function
def _by_address(address: int, sample: Sample) -> None:
    send(address, sample)


def _objective(sample: int) -> None:
    DEVICE_CODE(receive(Sample, sample, REAL))


def _advance(
    start: int, stop: int, worker: int, address: int, a: Words, b: Words, c: Words, d: Words, e: Words
) -> None:
    launch, job, ledger = unpack(Launch, a, REAL), unpack(Job, b, REAL), unpack(Ledger, c, REAL)
    problems, settings = unpack(Problems, d, REAL), unpack(SETTINGS, e, REAL)
    size = launch.work_rows * job.stride
    for task in range(start, stop):
        row = task // launch.parts
        state = section(ledger.state, row * job.state_size, job.state_size)
        work = section(launch.work, (worker if launch.phases == FUSED else row) * size, size)
        DEVICE_CODE(launch, job, ledger, problems, settings, address, row, task % launch.parts, state, work)


def _tabulate(start: int, stop: int, worker: int, address: int, a: Words, b: Words) -> None:
    for task in range(start, stop):
        send(address, sample_of(unpack(Table, a, REAL), unpack(Problems, b, REAL), task))


def _signature(*records: Any) -> Any:
    return types.void(*[types.int64] * 4, *map(words_type, records))


@once
def _compiled_objective(objective: Objective, dtype: str) -> tuple[int, Any]:
    entry = specialise(
        _objective, f"{objective.name}_{dtype}", REAL=getattr(np, dtype), DEVICE_CODE=objective.evaluate
    )
    what = f"the {objective.name} functions in {dtype} for the CPU"
    result = compile_for_cpu(entry, types.void(types.int64), what, objective.cached)
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name), result


def objective_address(objective: Objective | None, dtype: str) -> int:
    return 0 if objective is None else _compiled_objective(objective, dtype)[0]


@once
def advance(algorithm: Algorithm, dtype: str) -> Callable[..., None]:
    names = {"REAL": getattr(np, dtype), "SETTINGS": algorithm.settings}
    entry = specialise(
        _advance, f"{algorithm.name}_{dtype}", DEVICE_CODE=driver.build(algorithm, _by_address), **names
    )
    signature = _signature(Launch, Job, Ledger, Problems, algorithm.settings)
    return compile_for_cpu(entry, signature, f"{algorithm.name} in {dtype} for the CPU").entry_point


@once
def tabulate(dtype: str) -> Callable[..., None]:
    entry = specialise(_tabulate, f"tabulate_{dtype}", REAL=getattr(np, dtype))
    return compile_for_cpu(
        entry, _signature(Table, Problems), f"the evaluator in {dtype} for the CPU"
    ).entry_point
