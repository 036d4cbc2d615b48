"""Entry points for the CPU: C functions of one address, which any number of threads may run at once.

At the address lie a `Queue` and then the kernel's records, an int64 for each field. An objective is
compiled apart and called through its own address, so that algorithms and objectives add to the
compile time and do not multiply it.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from . import drivers
from .compiling import compile_for_cpu, once, specialise
from .lanes import device_function, receive, section, send, take, unpack, upto
from .objectives.table import Table, sample_of
from .records import FUSED, Algorithm, Job, Launch, Ledger, Objective, Problems, Sample, Sequential

# `specialise` binds these.
REAL: Any = None
SETTINGS: Any = None
DEVICE_CODE: Any = None


class Queue(NamedTuple):
    next_task: int
    next_worker: int
    tasks: int
    chunk: int  # tasks that a thread takes at a time
    objective: int  # its address


def _offsets(*records: Any) -> tuple[int, ...]:
    return tuple(accumulate(8 * len(record._fields) for record in records))


_NEXT_TASK, _NEXT_WORKER = 0, 8
_LAUNCH, _JOB, _LEDGER, _PROBLEMS, _SETTINGS = _offsets(Queue, Launch, Job, Ledger, Problems)
_TABLE, _TABLE_PROBLEMS = _offsets(Queue, Table)


@device_function
def _by_address(address: int, sample: Sample) -> None:
    send(address, sample)


def _objective(sample: int) -> None:
    DEVICE_CODE(receive(Sample, sample, REAL))


def _advance(at: int) -> None:
    queue, launch, job = (
        unpack(Queue, at, REAL),
        unpack(Launch, at + _LAUNCH, REAL),
        unpack(Job, at + _JOB, REAL),
    )
    ledger, problems = unpack(Ledger, at + _LEDGER, REAL), unpack(Problems, at + _PROBLEMS, REAL)
    settings = unpack(SETTINGS, at + _SETTINGS, REAL)
    worker, size = take(at + _NEXT_WORKER, 1), launch.work_rows * job.stride
    while True:
        start = take(at + _NEXT_TASK, queue.chunk)
        if start >= queue.tasks:
            break
        for task in upto(start, min(start + queue.chunk, queue.tasks)):
            row, part = launch.first + task // launch.parts, task % launch.parts
            state = section(ledger.state, row * job.state_size, job.state_size)
            work = section(launch.work, (worker if launch.phases == FUSED else row) * size, size)
            DEVICE_CODE(launch, job, ledger, problems, settings, queue.objective, row, part, state, work)


def _tabulate(at: int) -> None:
    queue, table = unpack(Queue, at, REAL), unpack(Table, at + _TABLE, REAL)
    problems = unpack(Problems, at + _TABLE_PROBLEMS, REAL)
    while True:
        start = take(at + _NEXT_TASK, queue.chunk)
        if start >= queue.tasks:
            break
        for task in upto(start, min(start + queue.chunk, queue.tasks)):
            send(queue.objective, sample_of(table, problems, task))


@once
def objective(which: Objective, dtype: str) -> int:
    entry = specialise(
        _objective, f"{which.name}_{dtype}", REAL=getattr(np, dtype), DEVICE_CODE=which.evaluate
    )
    return compile_for_cpu(entry, f"the {which.name} functions in {dtype}", which.cached)


@once
def advance(algorithm: Algorithm | Sequential, dtype: str) -> int:
    code = drivers.build(algorithm, _by_address)
    names = {"REAL": getattr(np, dtype), "SETTINGS": algorithm.settings, "DEVICE_CODE": code}
    return compile_for_cpu(
        specialise(_advance, f"{algorithm.name}_{dtype}", **names), f"{algorithm.name} in {dtype}"
    )


@once
def tabulate(dtype: str) -> int:
    entry = specialise(_tabulate, f"tabulate_{dtype}", REAL=getattr(np, dtype))
    return compile_for_cpu(entry, f"the evaluator in {dtype}")
