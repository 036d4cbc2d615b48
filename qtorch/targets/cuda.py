"""Queues kernels on torch's current CUDA stream, in launches that are fitted to the card."""

import math
import time
from typing import TYPE_CHECKING, Any

import torch

from qtorch_kernels import compiler, cuda_driver
from qtorch_kernels.cuda_driver import Card
from qtorch_kernels.errors import DeviceFaultError, FunctionError, KernelError, cause_of
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.records import BOTH, MAX_THREADS, NOTHING, WORK_AREA, Launch, Objective, Routine

from .base import Launcher, Program, Target, paced, words

if TYPE_CHECKING:
    from qtorch_kernels.compiler.cuda import Kernel

_BUSY_BLOCKS = 2  # for each multiprocessor. With no more, they all run at once whatever they need
_LEAST_OCCUPANCY = 0.25  # the share of a multiprocessor's warps that shared memory must leave room for
_OWN_WORD = 0  # of a kernel's arguments. The fields of its records follow
_PHASES = 1 + Launch._fields.index("phases")
_STEPS = 1 + Launch._fields.index("steps")
_FIRST = 1 + Launch._fields.index("first")
_PARTS = 1 + Launch._fields.index("parts")
_REFUSALS: dict[tuple[str, int], str] = {}  # why a user's kernel did not load on a device


def shared_memory(program: Program, card: Card) -> tuple[int, int]:
    """What a block keeps there, and its bytes. With many runs, it leaves room for other blocks."""
    if not (program.objective and program.method.driver.opens_state):
        return NOTHING, 0
    room = card.block_shared_bytes
    if program.tasks > _BUSY_BLOCKS * card.multiprocessors:
        warps = min(program.job.shape.stride, MAX_THREADS) // STRIDE_UNIT
        blocks = math.ceil(_LEAST_OCCUPANCY * card.warps / warps)
        room = min(room, card.shared_bytes // blocks - card.reserved_bytes)
    entry_bytes = 4 if program.dtype == "float32" else 8
    needs = {BOTH: program.job.state_size + program.work_size, WORK_AREA: program.work_size}
    for kept, entries in needs.items():
        if entries * entry_bytes <= room:
            return kept, entries * entry_bytes
    return NOTHING, 0


class _Call:
    """A kernel with its arguments. A failure of a user's kernel says nothing of the others."""

    def __init__(self, kernel: "Kernel", index: int, own_word: int, *records: tuple[Any, ...]) -> None:
        self._kernel = kernel
        self._index = index
        if refusal := _REFUSALS.get((kernel.identity, index)):
            raise FunctionError(refusal)
        try:
            self._call = cuda_driver.Call(kernel, index, [own_word, *words(*records)])
        except Exception as error:
            failure = self._failure(error)
            if kernel.key.users and isinstance(error, NotImplementedError):
                _REFUSALS[kernel.identity, index] = str(failure)
            raise failure from error
        self.words = self._call.words

    def _failure(self, error: Exception) -> KernelError:
        if self._kernel.key.users:
            cause = str(error) if isinstance(error, NotImplementedError) else cause_of(error)
            return FunctionError(f"your function cannot run in a CUDA kernel ({cause})")
        if isinstance(error, KernelError):
            return error
        return KernelError(f"the CUDA kernel {self._kernel.name!r} failed ({cause_of(error)})")

    def launch(self, grid: tuple[int, int], block: int, shared_bytes: int = 0) -> None:
        try:
            self._call.launch(torch.cuda.current_stream(self._index).cuda_stream, grid, block, shared_bytes)
        except Exception as error:
            raise self._failure(error) from error


class CudaTarget(Target):
    has_watchdog = True

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._card = cuda_driver.card(device.index)
        self._last_kernel = ""

    @property
    def wave(self) -> int:
        return _BUSY_BLOCKS * self._card.multiprocessors

    def work_slots(self, program: Program) -> int:
        return 0 if shared_memory(program, self._card)[1] else program.tasks

    def parts(self, program: Program) -> int:
        return min(program.job.shape.stride // STRIDE_UNIT, math.ceil(self.wave / program.tasks))

    def finish(self) -> None:
        """The driver reports a fault of a running kernel only here."""
        try:
            torch.cuda.current_stream(self.device).synchronize()
        except RuntimeError as error:
            raise DeviceFaultError(
                f"{self.device} failed while it had qtorch's kernel {self._last_kernel!r} "
                f"({cause_of(error)}). CUDA cannot recover from that within a process; start again, "
                "and if it recurs use the CPU and report the output of `qtorch doctor`"
            ) from error

    def launcher(self, program: Program, work: torch.Tensor) -> Launcher:
        kernel = compiler.cuda.advance(program.method, program.objective, program.dtype)
        kept, shared_bytes = shared_memory(program, self._card)
        blank = Launch(0, 0, 0, 0, work, program.work_size)
        records = blank, program.job, program.ledger, program.problems, program.settings
        call = _Call(kernel, self.device.index, kept, *records)
        tiles = program.job.shape.stride // STRIDE_UNIT
        self._last_kernel = kernel.name

        def launch(phases: int, steps: int, first: int, count: int, parts: int) -> None:
            call.words[_PHASES] = phases
            call.words[_STEPS] = steps
            call.words[_FIRST] = first
            call.words[_PARTS] = parts
            call.launch(
                (count, parts), min(MAX_THREADS, math.ceil(tiles / parts) * STRIDE_UNIT), shared_bytes
            )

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
        """Nothing is known of what a user's code costs, so its tasks go in slices that are timed."""
        kernel = compiler.cuda.each(routine, objective, dtype)
        call = _Call(kernel, self.device.index, 0, record)
        self._last_kernel = kernel.name
        first = 0
        count = self.wave if objective.users else tasks
        while first < tasks:
            started = time.perf_counter()
            call.words[_OWN_WORD] = first
            call.launch((min(count, tasks - first), 1), STRIDE_UNIT)
            first += count
            if first < tasks:
                self.finish()
                count = max(self.wave, paced(count, time.perf_counter() - started))
