"""Shares tasks among as many threads as torch uses."""

from collections.abc import Iterable
from itertools import chain

import torch

from qtorch_kernels import cpu
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.lanes.blocks import interleaved_on_cpu
from qtorch_kernels.objectives.table import Table
from qtorch_kernels.records import Launch, Objective, Problems

from .base import Launcher, Program, Target, words
from .threads import run_on_threads

_COORDINATES_PER_THREAD = 20_000  # less than this is done sooner than a thread wakes
_CHUNKS_PER_THREAD = 32


def _threads_for(coordinates: int) -> int:
    return max(1, min(torch.get_num_threads(), coordinates // _COORDINATES_PER_THREAD))


def _share(entry: int, objective: int, tasks: int, threads: int, *arguments: Iterable[int]) -> None:
    threads = min(threads, tasks)
    queue = cpu.Queue(0, 0, tasks, -(-tasks // (threads * _CHUNKS_PER_THREAD)), objective)
    run_on_threads(entry, chain(queue, *arguments), threads)


class CpuTarget(Target):
    device = torch.device("cpu")

    def interleaved(self, capacity: int) -> bool:
        return interleaved_on_cpu(capacity)

    @property
    def wave(self) -> int:
        return torch.get_num_threads()

    def work_slots(self, program: Program) -> int:
        return min(program.tasks, self.wave)

    def parts(self, program: Program) -> int:
        job = program.job
        threads = _threads_for(program.tasks * job.stride * job.width)
        return 1 if program.tasks >= 4 * threads else min(threads, job.stride // STRIDE_UNIT)

    def launcher(self, program: Program, work: torch.Tensor) -> Launcher:
        entry, job, address = cpu.advance(program.algorithm, program.dtype), program.job, work.data_ptr()
        objective = cpu.objective(program.objective, program.dtype) if program.objective else 0
        records = list(words(job, program.ledger, program.problems, program.settings))

        def launch(phases: int, steps: int, first: int, count: int, parts: int) -> None:
            threads = _threads_for(count * job.stride * job.width * steps * (4 if objective else 1))
            this = Launch(phases, steps, first, parts, address, program.work_rows)
            _share(
                entry,
                objective,
                count * parts,
                min(threads, len(work)) if objective else threads,
                this,
                records,
            )

        return launch

    def tabulate(
        self, objective: Objective, dtype: str, tasks: int, table: Table, problems: Problems
    ) -> None:
        threads = _threads_for(4 * tasks * STRIDE_UNIT * table.dim)
        _share(cpu.tabulate(dtype), cpu.objective(objective, dtype), tasks, threads, words(table, problems))
