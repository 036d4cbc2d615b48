"""Queues kernels on torch's current CUDA stream."""

import importlib
import math
from typing import Any

import torch

from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.records import Launch, Objective, Routine

from .base import KernelError, Launcher, Program, Target, words

_BUSY_BLOCKS = 256  # about two for each multiprocessor of a large GPU
SHARED_BYTES, RESERVED_BYTES = 164 * 1024, 1024  # of a multiprocessor on sm_80, and of that for each block
_LEAST_WARPS = 16  # of the 64 that it can hold
_PHASES, _STEPS, _FIRST, _PARTS = (
    1 + Launch._fields.index(name) for name in ("phases", "steps", "first", "parts")
)


def kernels() -> Any:
    return importlib.import_module("qtorch_kernels.cuda")


def cause_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def shared_memory(program: Program) -> tuple[int, int]:
    """What a block keeps there, and its bytes. With many runs, it leaves room for a quarter of the warps."""
    size, cuda = 4 if program.dtype == "float32" else 8, kernels()
    warps = min(program.job.shape.stride, cuda.MAX_THREADS) // STRIDE_UNIT
    room = (
        SHARED_BYTES // -(-_LEAST_WARPS // warps) - RESERVED_BYTES
        if program.tasks > _BUSY_BLOCKS
        else math.inf
    )
    needs = {cuda.BOTH: program.job.state_size + program.work_size, cuda.WORK_AREA: program.work_size}
    for kept, entries in needs.items() if program.objective and program.method.driver.opens_state else ():
        if entries * size <= min(room, cuda.MAX_SHARED_BYTES):
            return kept, entries * size
    return cuda.NOTHING, 0


class _Call:
    """A kernel with its arguments. `shared` is what `shared_memory` gives."""

    def __init__(self, kernel: Any, device: torch.device, shared: tuple[int, int], *records: Any) -> None:
        from qtorch_kernels.cuda_driver import Call

        self._name, self._index, self._shared = kernel.name, device.index, shared[1]
        try:
            self._call = Call(kernel, device.index, [shared[0], *words(*records)])
        except Exception as error:
            raise self._failure(error) from error
        self.words = self._call.words

    def _failure(self, error: Exception) -> KernelError:
        return KernelError(f"the CUDA kernel {self._name!r} failed ({cause_of(error)})")

    def launch(self, grid: tuple[int, int], block: int) -> None:
        try:
            self._call.launch(torch.cuda.current_stream(self._index).cuda_stream, grid, block, self._shared)
        except Exception as error:
            raise self._failure(error) from error


class CudaTarget(Target):
    wave = _BUSY_BLOCKS

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def work_slots(self, program: Program) -> int:
        return 0 if shared_memory(program)[1] else program.tasks

    def parts(self, program: Program) -> int:
        return min(program.job.shape.stride // STRIDE_UNIT, -(-_BUSY_BLOCKS // program.tasks))

    def finish(self) -> None:
        torch.cuda.current_stream(self.device).synchronize()

    def launcher(self, program: Program, work: torch.Tensor) -> Launcher:
        kernel, most = (
            kernels().advance(program.method, program.objective, program.dtype),
            kernels().MAX_THREADS,
        )
        records = (program.job, program.ledger, program.problems, program.settings)
        call = _Call(
            kernel,
            self.device,
            shared_memory(program),
            Launch(0, 0, 0, 0, work, program.work_size),
            *records,
        )
        tiles, packed = program.job.shape.stride // STRIDE_UNIT, call.words

        def launch(phases: int, steps: int, first: int, count: int, parts: int) -> None:
            packed[_PHASES], packed[_STEPS], packed[_FIRST], packed[_PARTS] = phases, steps, first, parts
            call.launch((count, parts), min(most, -(-tiles // parts) * STRIDE_UNIT))

        return launch

    def each(
        self, routine: Routine, objective: Objective, dtype: str, record: Any, tasks: int, effort: int
    ) -> None:
        _Call(kernels().each(routine, objective, dtype), self.device, (0, 0), record).launch(
            (tasks, 1), STRIDE_UNIT
        )
