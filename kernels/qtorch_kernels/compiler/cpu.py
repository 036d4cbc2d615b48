"""Entry points for the CPU: C functions of one address, which any number of threads may run at once.

At the address lie a `Queue` and then the kernel's records, an int64 for each field. An objective is
compiled apart and called through its own address, so that algorithms and objectives add to the
compile time and do not multiply it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import drivers
from ..lanes import device_function, section
from ..records import FUSED, Arguments, Method, Objective, Routine
from .caching import Key, compiling, key_of
from .native import LIBRARIES, compile_entry, specialise
from .primitives.blocks import interleaved_on_cpu
from .primitives.records import peek, receive, send, take, unpack, word_count
from .primitives.types import CPU_WIDTH
from .translation import translated

__all__ = ["CPU_WIDTH", "Queue", "advance", "each", "interleaved_on_cpu", "objective", "outside_calls"]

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
_ARGUMENTS = 8 * word_count(Queue)
_SETTINGS = 8 * (word_count(Queue) + word_count(Arguments))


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
    queue = unpack(Queue, at, DTYPE)
    arguments = unpack(Arguments, at + _ARGUMENTS, DTYPE)
    settings = unpack(RECORD, at + _SETTINGS, DTYPE)
    worker = take(at + _NEXT_WORKER, 1)
    launch = arguments.launch
    size = arguments.job.state_size
    start, stop = _next_tasks(at, queue)
    while start < stop and not peek(at + _STOP):
        row = launch.first + start // launch.parts
        part = start % launch.parts
        work = section(
            launch.work, (worker if launch.phases == FUSED else row) * launch.work_size, launch.work_size
        )
        DEVICE_CODE(
            arguments, settings, at, row, part, (section(arguments.ledger.state, row * size, size), work)
        )
        start, stop = (start + 1, stop) if start + 1 < stop else _next_tasks(at, queue)


def _each(at: int) -> None:
    queue = unpack(Queue, at, DTYPE)
    record = unpack(RECORD, at + _ARGUMENTS, DTYPE)
    start, stop = _next_tasks(at, queue)
    while start < stop and not peek(at + _STOP):
        DEVICE_CODE(record, at, start)
        start, stop = (start + 1, stop) if start + 1 < stop else _next_tasks(at, queue)


_ADDRESSES: dict[str, int] = {}


def _entry(
    key: Key,
    template: Any,
    record: Any,
    code: Callable[[], Callable[..., None]],
    dtype: str,
    what: str | None,
) -> int:
    if key.name not in _ADDRESSES:
        with compiling(key.users):
            if key.name not in _ADDRESSES:  # another thread may have been first
                names = {"DTYPE": getattr(np, dtype), "RECORD": record, "DEVICE_CODE": translated(code())}
                _ADDRESSES[key.name] = compile_entry(
                    specialise(template, key.name, **names), what, key.portable
                )
    return _ADDRESSES[key.name]


def objective(which: Objective, dtype: str) -> int:
    key = key_of(None, which, dtype, CPU_WIDTH)
    what = None if which.users else f"the {which.name} functions in {dtype}"
    return _entry(key, _objective, which.record, lambda: which.evaluate, dtype, what)


def advance(method: Method, dtype: str) -> int:
    key = key_of(method, None, dtype, CPU_WIDTH)
    what = f"{method.name} in {dtype}"
    return _entry(key, _advance, method.settings, lambda: drivers.build(method, _by_address), dtype, what)


def each(routine: Routine, dtype: str) -> int:
    key = key_of(routine, None, dtype, CPU_WIDTH)
    what = f"{routine.name} in {dtype}"
    return _entry(key, _each, routine.record, lambda: drivers.build(routine, _by_address), dtype, what)


def outside_calls(which: Objective, dtype: str) -> set[str]:
    """The functions of C libraries that an objective's code calls."""
    module = LIBRARIES[objective(which, dtype)]._get_module_for_linking()
    return {function.name for function in module.functions if function.is_declaration}
