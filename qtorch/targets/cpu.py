"""Shares tasks among as many threads as torch uses."""

from array import array
from functools import lru_cache
from typing import Any

import torch

from qtorch_kernels import compiler
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.records import Objective, Routine

from .base import Launcher, Program, Target, words
from .threads import run_interruptibly, run_on_threads

_COORDINATES_PER_THREAD = 20_000  # less than this is done sooner than a thread wakes
_CHUNKS_PER_THREAD = 32  # so that threads whose runs end early find more work


def _threads_for(coordinates: int) -> int:
    return max(1, min(torch.get_num_threads(), coordinates // _COORDINATES_PER_THREAD))


def _packed(objective: int, tasks: int, threads: int, arguments: list[int]) -> tuple["array[int]", int]:
    """What an entry reads, and the threads that have something to do."""
    threads = min(threads, tasks)
    queue = compiler.cpu.Queue(0, 0, 0, tasks, -(-tasks // (threads * _CHUNKS_PER_THREAD)), objective)
    return array("q", [*queue, *arguments]), threads


def _share(entry: int, memory: "array[int]", threads: int, held: object) -> None:
    if held is None:
        run_on_threads(entry, memory, threads)
    else:
        run_interruptibly(entry, memory, threads, compiler.cpu.Queue._fields.index("stop"), held)


class CpuTarget(Target):
    device = torch.device("cpu")

    def interleaved(self, capacity: int) -> bool:
        return compiler.cpu.interleaved_on_cpu(capacity)

    @property
    def wave(self) -> int:
        return torch.get_num_threads()

    def work_slots(self, program: Program) -> int:
        return min(program.tasks, self.wave)

    def parts(self, program: Program) -> int:
        shape = program.job.shape
        threads = _threads_for(program.tasks * shape.stride * shape.width)
        return 1 if program.tasks >= 4 * threads else min(threads, shape.stride // STRIDE_UNIT)

    def launcher(self, program: Program, work: torch.Tensor) -> Launcher:
        entry = compiler.cpu.advance(program.method, program.dtype)
        shape = program.job.shape
        slots = len(work)
        objective = compiler.cpu.objective(program.objective, program.dtype) if program.objective else 0
        fixed = list(
            words(work, program.work_size, program.job, program.ledger, program.problems, program.settings)
        )
        held = (program, work) if program.costly else None

        @lru_cache(4)  # a stepwise run makes the same few launches in every generation
        def packed(wave: int, phases: int, steps: int, first: int, count: int, parts: int) -> Any:
            threads = _threads_for(count * shape.stride * shape.width * steps * (4 if objective else 1))
            threads = min(wave if program.costly else threads, slots if objective else count * parts)
            return _packed(objective, count * parts, threads, [phases, steps, first, parts, *fixed])

        def launch(phases: int, steps: int, first: int, count: int, parts: int) -> None:
            memory, threads = packed(self.wave, phases, steps, first, count, parts)
            _share(entry, memory[:], threads, held)  # a copy, since the threads count in the queue

        return launch

    def each(
        self,
        routine: Routine,
        objective: Objective,
        dtype: str,
        record: tuple[Any, ...],
        tasks: int,
        effort: int,
    ) -> None:
        threads = _threads_for(4 * tasks * STRIDE_UNIT * effort)
        held = record if objective.foreign else None
        entry = compiler.cpu.each(routine, dtype)
        _share(
            entry,
            *_packed(compiler.cpu.objective(objective, dtype), tasks, threads, list(words(record))),
            held,
        )
