"""Shares tasks among as many threads as torch uses."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import torch

from qtorch_kernels import cpu
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.objectives.table import Table
from qtorch_kernels.records import FUSED, Launch, Objective, Problems

from .base import Program, Target

_COORDINATES_PER_THREAD = 100_000  # less than this is done sooner than a thread wakes
_CHUNKS_PER_THREAD = 16


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1024, "qtorch")  # starts threads only as they are needed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _threads_for(coordinates: int) -> int:
    return max(1, min(torch.get_num_threads(), coordinates // _COORDINATES_PER_THREAD))


def _share(entry: Callable[..., None], tasks: int, threads: int, chunks: int, *arguments: Any) -> None:
    threads = min(threads, tasks)
    if threads <= 1:
        entry(0, tasks, 0, *arguments)
        return
    size = -(-tasks // (threads * chunks))
    starts = iter(range(0, tasks, size))

    def work(worker: int) -> None:
        for start in starts:
            entry(start, min(start + size, tasks), worker, *arguments)

    helpers = []
    try:
        helpers += [_pool().submit(work, worker) for worker in range(1, threads)]
        work(0)
        wait(helpers)
    finally:
        while not all(helper.done() for helper in helpers):  # they write to tensors that the caller may free
            try:
                wait(helpers)
            except KeyboardInterrupt:
                continue
    for helper in helpers:
        helper.result()


class CpuTarget(Target):
    device = torch.device("cpu")
    interleaved = True

    def work_slots(self, program: Program, rows: int) -> int:
        return min(program.runs, torch.get_num_threads())

    def parts(self, program: Program) -> int:
        job = program.job
        threads = _threads_for(program.runs * job.batch * job.width)
        return 1 if program.runs >= 4 * threads else min(threads, job.stride // STRIDE_UNIT)

    def advance(self, program: Program, launch: Launch) -> None:
        job, fused = program.job, launch.phases == FUSED
        threads = _threads_for(program.runs * job.batch * job.width * launch.steps * (4 if fused else 1))
        _share(
            cpu.advance(program.algorithm, program.dtype),
            program.runs * launch.parts,
            min(threads, len(launch.work)) if fused else threads,
            _CHUNKS_PER_THREAD if fused else 2,
            cpu.objective_address(program.objective, program.dtype),
            self.words(launch),
            *program.words,
        )

    def tabulate(
        self, objective: Objective, dtype: str, tasks: int, table: Table, problems: Problems
    ) -> None:
        threads, address = (
            _threads_for(4 * tasks * STRIDE_UNIT * table.dim),
            cpu.objective_address(objective, dtype),
        )
        _share(cpu.tabulate(dtype), tasks, threads, 2, address, self.words(table), self.words(problems))
