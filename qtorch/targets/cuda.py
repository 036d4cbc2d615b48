"""Queues kernels on torch's current CUDA stream."""

import importlib.util
from functools import cache
from typing import Any

import numba
import torch

from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.objectives.table import Table
from qtorch_kernels.records import FUSED, Algorithm, Job, Launch, Objective, Problems, Sequential

from .base import KernelError, Program, Target

_BUSY_BLOCKS = 256  # about two for each multiprocessor of a large GPU


def kernels() -> Any:
    return importlib.import_module("qtorch_kernels.cuda")


def cause_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


@cache
def cuda_obstacle() -> str | None:
    if torch.version.hip:
        return "there are no kernels for ROCm"
    if importlib.util.find_spec("numba_cuda") is None:  # `numba.cuda` is then Numba's own older target
        return "numba-cuda is not installed; install this package's cuda12 or cuda13 extra"
    if numba.config.ENABLE_CUDASIM:
        return "NUMBA_ENABLE_CUDASIM is set, which switches off the CUDA compiler"
    try:
        kernels()
    except Exception as error:
        return f"numba-cuda does not load ({cause_of(error)})"
    return None


def shared_bytes(algorithm: Algorithm | Sequential, job: Job, rows: int, dtype: str) -> int:
    """What a fused run needs of shared memory; 0 if that is more than there is, or its task is a pack."""
    size = (job.state_size + rows * job.stride) * (4 if dtype == "float32" else 8)
    return size if size <= kernels().MAX_SHARED_BYTES and isinstance(algorithm, Algorithm) else 0


class CudaTarget(Target):
    def __init__(self, device: torch.device) -> None:
        self.device = device

    def shared_bytes(self, program: Program, rows: int) -> int:
        return shared_bytes(program.algorithm, program.job, rows, program.dtype)

    def work_slots(self, program: Program, rows: int) -> int:
        return 0 if self.shared_bytes(program, rows) else program.tasks

    def parts(self, program: Program) -> int:
        return min(program.job.stride // STRIDE_UNIT, -(-_BUSY_BLOCKS // program.tasks))

    def finish(self) -> None:
        torch.cuda.current_stream(self.device).synchronize()

    def advance(self, program: Program, launch: Launch) -> None:
        self.launch(
            kernels().advance(program.algorithm, program.objective, program.dtype),
            (program.tasks, launch.parts),
            min(kernels().MAX_THREADS, -(-program.job.stride // (STRIDE_UNIT * launch.parts)) * STRIDE_UNIT),
            self.shared_bytes(program, launch.work_rows) if launch.phases == FUSED else 0,
            self.words(launch),
            *program.words,
        )

    def tabulate(
        self, objective: Objective, dtype: str, tasks: int, table: Table, problems: Problems
    ) -> None:
        kernel = kernels().tabulate(objective, dtype)
        self.launch(kernel, (tasks, 1), STRIDE_UNIT, 0, self.words(table), self.words(problems))

    def launch(self, kernel: Any, grid: tuple[int, int], block: int, shared: int, *words: Any) -> None:
        try:
            stream = torch.cuda.current_stream(self.device)
            kernel.launch(stream.device.index, stream.cuda_stream, grid, block, shared, *words)
        except Exception as error:
            raise KernelError(f"the CUDA kernel {kernel.name!r} failed ({cause_of(error)})") from error
