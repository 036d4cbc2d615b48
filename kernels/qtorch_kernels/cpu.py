"""Entry points for the CPU: C functions of one address, which any number of threads may run at once.

At the address lie a `Queue` and then the kernel's records, an int64 for each field. An objective is
compiled apart and called through its own address, so that algorithms and objectives add to the
compile time and do not multiply it.
"""

from typing import Any, NamedTuple

import numpy as np

from . import drivers
from .compiling import LIBRARIES, USERS, compile_for_cpu, once, specialise
from .lanes import device_function, peek, receive, section, send, take, unpack
from .lanes.records import word_count
from .records import FUSED, Arguments, Method, Objective, Routine
from .translation import translated

# `specialise` binds these.
DTYPE: Any = None
RECORD: Any = None
DEVICE_CODE: Any = None


class Queue(NamedTuple):
    next_task: int
    next_worker: int
    stop: int  # set by the host, to end the launch at once. Nothing that was evaluated since is booked.
    tasks: int
    chunk: int  # tasks that a thread takes at a time
    objective: int  # its address


_NEXT_TASK, _NEXT_WORKER, _STOP, _OBJECTIVE = (
    8 * Queue._fields.index(name) for name in ("next_task", "next_worker", "stop", "objective")
)
_ARGUMENTS, _SETTINGS = 8 * word_count(Queue), 8 * (word_count(Queue) + word_count(Arguments))


@device_function
def _by_address(queue: int, sample: Any) -> bool:
    send(peek(queue + _OBJECTIVE), sample)
    return not peek(queue + _STOP)


@device_function
def _next_tasks(at: int, queue: Queue) -> tuple[int, int]:
    start = take(at + _NEXT_TASK, queue.chunk)
    return start, min(start + queue.chunk, queue.tasks)


def _objective(sample: int) -> None:
    DEVICE_CODE(receive(RECORD, sample, DTYPE))


def _advance(at: int) -> None:
    queue, arguments = unpack(Queue, at, DTYPE), unpack(Arguments, at + _ARGUMENTS, DTYPE)
    settings, worker = unpack(RECORD, at + _SETTINGS, DTYPE), take(at + _NEXT_WORKER, 1)
    launch, size = arguments.launch, arguments.job.state_size
    start, stop = _next_tasks(at, queue)
    while start < stop and not peek(at + _STOP):
        row, part = launch.first + start // launch.parts, start % launch.parts
        work = section(
            launch.work, (worker if launch.phases == FUSED else row) * launch.work_size, launch.work_size
        )
        DEVICE_CODE(
            arguments, settings, at, row, part, (section(arguments.ledger.state, row * size, size), work)
        )
        start, stop = (start + 1, stop) if start + 1 < stop else _next_tasks(at, queue)


def _each(at: int) -> None:
    queue, record = unpack(Queue, at, DTYPE), unpack(RECORD, at + _ARGUMENTS, DTYPE)
    start, stop = _next_tasks(at, queue)
    while start < stop and not peek(at + _STOP):
        DEVICE_CODE(record, at, start)
        start, stop = (start + 1, stop) if start + 1 < stop else _next_tasks(at, queue)


@once
def objective(which: Objective, dtype: str) -> int:
    names = {"DTYPE": getattr(np, dtype), "RECORD": which.record, "DEVICE_CODE": translated(which.evaluate)}
    what = None if which.name.startswith(USERS) else f"the {which.name} functions in {dtype}"
    return compile_for_cpu(specialise(_objective, f"{which.name}_{dtype}", **names), what, which.cached)


@once
def advance(method: Method, dtype: str) -> int:
    code = translated(drivers.build(method, _by_address))
    names = {"DTYPE": getattr(np, dtype), "RECORD": method.settings, "DEVICE_CODE": code}
    return compile_for_cpu(
        specialise(_advance, f"{method.name}_{dtype}", **names), f"{method.name} in {dtype}"
    )


@once
def each(routine: Routine, dtype: str) -> int:
    names = {
        "DTYPE": getattr(np, dtype),
        "RECORD": routine.record,
        "DEVICE_CODE": translated(drivers.build(routine, _by_address)),
    }
    return compile_for_cpu(
        specialise(_each, f"{routine.name}_{dtype}", **names), f"{routine.name} in {dtype}"
    )


@once
def allocates(which: Objective, dtype: str) -> bool:
    return "NRT_MemInfo_alloc" in str(LIBRARIES[objective(which, dtype)]._get_module_for_linking())
