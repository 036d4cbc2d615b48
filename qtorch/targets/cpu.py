"""Shares tasks among as many threads as torch uses."""

from itertools import chain

import torch

from qtorch_kernels import cpu
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.lanes.blocks import interleaved_on_cpu
from qtorch_kernels.objectives.table import Table
from qtorch_kernels.records import FUSED, Launch, Objective, Problems

from .base import Program, Target
from .threads import run_on_threads

_COORDINATES_PER_THREAD = 20_000  # less than this is done sooner than a thread wakes
_CHUNKS_PER_THREAD = 32


def _threads_for(coordinates: int) -> int:
    return max(1, min(torch.get_num_threads(), coordinates // _COORDINATES_PER_THREAD))


def _share(entry: int, objective: int, tasks: int, threads: int, *words: tuple[int, ...]) -> None:
    threads = min(threads, tasks)
    queue = cpu.Queue(0, 0, tasks, -(-tasks // (threads * _CHUNKS_PER_THREAD)), objective)
    run_on_threads(entry, chain(queue, *words), threads)


class CpuTarget(Target):
    device = torch.device("cpu")

    def interleaved(self, capacity: int) -> bool:
        return interleaved_on_cpu(capacity)

    def work_slots(self, program: Program, rows: int) -> int:
        return min(program.tasks, torch.get_num_threads())

    def parts(self, program: Program) -> int:
        job = program.job
        threads = _threads_for(program.tasks * job.stride * job.width)
        return 1 if program.tasks >= 4 * threads else min(threads, job.stride // STRIDE_UNIT)

    def advance(self, program: Program, launch: Launch) -> None:
        job, fused = program.job, launch.phases == FUSED
        threads = _threads_for(program.tasks * job.stride * job.width * launch.steps * (4 if fused else 1))
        _share(
            cpu.advance(program.algorithm, program.dtype),
            cpu.objective(program.objective, program.dtype) if program.objective else 0,
            program.tasks * launch.parts,
            min(threads, len(launch.work)) if fused else threads,
            self.words(launch),
            *program.words,
        )

    def tabulate(
        self, objective: Objective, dtype: str, tasks: int, table: Table, problems: Problems
    ) -> None:
        threads, words = _threads_for(4 * tasks * STRIDE_UNIT * table.dim), map(self.words, (table, problems))
        _share(cpu.tabulate(dtype), cpu.objective(objective, dtype), tasks, threads, *words)
