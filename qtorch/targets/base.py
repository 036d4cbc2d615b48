"""What every target offers."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import torch

from qtorch_kernels.objectives.table import Table
from qtorch_kernels.records import Algorithm, Job, Launch, Objective, Problems, Sequential


class KernelError(RuntimeError):
    """A kernel failed to compile or launch."""


class Program(NamedTuple):
    """Everything about a batch's launches that stays the same between them."""

    algorithm: Algorithm | Sequential
    objective: Objective | None
    dtype: str
    tasks: int  # runs, or packs of them
    job: Job
    words: tuple[Any, ...]  # of the job, ledger, problems and settings


class Target(ABC):
    device: torch.device

    def interleaved(self, capacity: int) -> bool:
        """Whether so many individuals are held as (block, individual, component), not in plain rows."""
        return False

    def words(self, record: Any) -> tuple[Any, ...]:
        return tuple(field.data_ptr() if isinstance(field, torch.Tensor) else int(field) for field in record)

    def finish(self) -> None:  # noqa: B027 (only a target that queues its work has to wait)
        """Wait for the work that was launched."""

    @abstractmethod
    def work_slots(self, program: Program, rows: int) -> int:
        """How many work areas of so many rows a fused launch needs."""

    @abstractmethod
    def parts(self, program: Program) -> int:
        """Into how many tasks a stepwise launch should split each run."""

    @abstractmethod
    def advance(self, program: Program, launch: Launch) -> None: ...

    @abstractmethod
    def tabulate(
        self, objective: Objective, dtype: str, tasks: int, table: Table, problems: Problems
    ) -> None: ...
