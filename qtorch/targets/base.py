"""What every target offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import torch

from qtorch_kernels.records import Job, Ledger, Method, Objective, Problems, Routine

_LAUNCH_SECONDS = 0.2  # short enough for a progress bar, Ctrl-C and a display's watchdog
_MOST_GROWTH = 16.0  # from one launch to the next, since a short one says little of a long one


class Program(NamedTuple):
    """Everything about a batch's launches that stays the same between them."""

    method: Method
    objective: Objective | None  # None to run a phase at a time
    dtype: str
    job: Job
    ledger: Ledger
    problems: Problems
    settings: Any
    costly: bool = False  # whether one generation of one task may take seconds

    @property
    def tasks(self) -> int:
        return -(-self.job.runs // self.method.driver.runs_per_task)

    @property
    def work_size(self) -> int:
        return int(self.method.driver.work.size(self.job.shape))


class Launcher(Protocol):
    """Advances `count` tasks from `first`, each in so many `parts`, by at most so many generations."""

    def __call__(self, phases: int, steps: int, first: int, count: int, parts: int) -> None: ...


def paced(size: int, seconds: float) -> int:
    """The work that takes as long as a launch should, if `size` took so many seconds."""
    return int(size * min(_MOST_GROWTH, _LAUNCH_SECONDS / (seconds + 1e-6)))


def words(*fields: Any) -> Iterator[int]:
    """Records as a kernel gets them. The caller keeps the tensors alive."""
    for field in fields:
        if isinstance(field, tuple):
            yield from words(*field)
        else:
            yield field.data_ptr() if isinstance(field, torch.Tensor) else int(field)


class Target(ABC):
    device: torch.device
    has_watchdog = False  # whether a launch that takes seconds may be ended, as a display's GPU does

    def interleaved(self, capacity: int) -> bool:
        """Whether so many individuals are held as (block, individual, component), not in plain rows."""
        return False

    def finish(self) -> None:  # noqa: B027 (only a target that queues its work has to wait)
        """Wait for the work that was launched."""

    @property
    @abstractmethod
    def wave(self) -> int:
        """How many tasks take no longer than one."""

    @abstractmethod
    def work_slots(self, program: Program) -> int:
        """How many work areas a fused launch needs."""

    @abstractmethod
    def parts(self, program: Program) -> int:
        """Into how many tasks a stepwise launch should split each run."""

    @abstractmethod
    def launcher(self, program: Program, work: torch.Tensor) -> Launcher:
        """Compile the program, and pack its arguments."""

    @abstractmethod
    def each(
        self,
        routine: Routine,
        objective: Objective,
        dtype: str,
        record: tuple[Any, ...],
        tasks: int,
        effort: int,
    ) -> None:
        """Run its tasks. The effort of a lane is counted in coordinates of a simple function."""
