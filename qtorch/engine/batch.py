"""The tensors of a batch of runs, laid out as the kernels want them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels import drivers
from qtorch_kernels.lanes import STRIDE_UNIT
from qtorch_kernels.progress import history_slot
from qtorch_kernels.records import Job, Ledger

from .. import checks
from ..algorithms.base import Algorithm, padded
from ..targets.base import Target
from .space import Array, Space

_CACHE_LINE = 64  # bytes


@dataclass
class Request:
    """What to run, on the host. Arrays have one entry or row for each run."""

    algorithm: Algorithm
    settings: dict[str, Array]
    space: Space
    seed: int
    numbers: Array  # of the random streams
    budget: Array
    target: Array
    start: Array | None = None
    sign: int = 1
    horizon: int = 0  # evaluations that the history must span, if more than the budget
    levels: Array = field(default_factory=lambda: np.zeros(0))


def state_size(algorithm: Algorithm, space: Space) -> int:
    return padded(space.width * algorithm.capacity(space.dim) + algorithm.notes_size(space.dim, space.width))


def history_slots(budget: int, batch: int) -> int:
    return history_slot((budget - 1) // batch) + 1


def bytes_per_run(algorithm: Algorithm, space: Space, budget: int, with_work: bool) -> int:
    """State and history, and if asked the work area with the copies of it that an objective gets."""
    lanes = 1 if algorithm.packed else padded(algorithm.batch)
    work = lanes * drivers.work_rows(space.width, True, algorithm.packed, True) if with_work else 0
    entries = (
        state_size(algorithm, space) + 3 * history_slots(budget, algorithm.batch) + 3 * space.width + work
    )
    return entries * space.dtype.itemsize + 128


def _zeros(shape: tuple[int, int], dtype: torch.dtype, device: torch.device) -> Tensor:
    """NumPy's cost nothing until they are touched, and a short run touches little of its room to grow."""
    if device.type != "cpu":
        return torch.zeros(shape, dtype=dtype, device=device)
    flat = torch.from_numpy(np.zeros(math.prod(shape) + _CACHE_LINE, checks.DTYPES[dtype]))
    return flat[-flat.data_ptr() % _CACHE_LINE // dtype.itemsize :][: math.prod(shape)].view(shape)


class Batch:
    def __init__(self, request: Request, device: torch.device, target: Target | None) -> None:
        algorithm, space, runs = request.algorithm, request.space, len(request.numbers)
        self.algorithm, self.space, self.runs, self.device = algorithm, space, runs, device
        self._interleaved = target is None or target.interleaved(algorithm.capacity(space.dim))
        self.dtype = space.dtype
        self.runs_per_task = STRIDE_UNIT if algorithm.packed else 1
        # The kernels count a task's state and work in 32 bits.
        if 4 * self.runs_per_task * state_size(algorithm, space) >= 2**31:
            raise ValueError(
                f"{algorithm.population:,} points in {space.dim:,} dimensions are too many for one run"
            )

        def reals(array: Any) -> Tensor:
            return checks.tensor(array, self.dtype, device)

        def ints(array: Any) -> Tensor:
            return checks.tensor(array, torch.int64, device)

        def filled(value: float, *shape: int) -> Tensor:
            return torch.full(
                (runs, *shape),
                value,
                dtype=self.dtype if isinstance(value, float) else torch.int64,
                device=device,
            )

        self.job = job = Job(
            seed=request.seed,
            runs=runs,
            dim=space.dim,
            offset=space.offset,
            width=space.width,
            population=algorithm.population,
            batch=algorithm.batch,
            stride=padded(algorithm.batch),
            capacity=algorithm.capacity(space.dim),
            state_size=state_size(algorithm, space),
            low=reals(space.low),
            high=reals(space.high),
            kinds=ints(space.kinds),
            snaps=int(space.snaps),
            has_start=int(request.start is not None),
            sign=request.sign,
            slots=history_slots(max(int(request.budget.max()), request.horizon), algorithm.batch),
            levels=reals(request.levels),
            level_count=len(request.levels),
        )
        self.ledger = Ledger(
            state=_zeros((runs, job.state_size), self.dtype, device),
            number=ints(request.numbers),
            budget=ints(request.budget),
            target=reals(request.target),
            start=reals([] if request.start is None else request.start),
            generation=filled(0),
            evaluations=filled(0),
            improved=filled(0),
            best_value=filled(math.inf),
            best_violation=filled(math.inf),
            best_point=filled(math.nan, job.width),
            history=filled(math.inf, job.slots),
            hits=filled(0, job.level_count),
        )
        settings = {
            name: (reals if each.dtype.kind == "f" else ints)(each) for name, each in request.settings.items()
        }
        self.settings = algorithm.kernel and algorithm.kernel.settings(**settings)
        self.own: dict[str, Tensor] = {}  # the state of a TorchAlgorithm
        self.has_target = not np.isnan(request.target).all()

    @property
    def tasks(self) -> int:
        return -(-self.runs // self.runs_per_task)

    def work_rows(self, scratch: bool) -> int:
        return drivers.work_rows(self.job.width, self.space.snaps, self.algorithm.packed, scratch)

    @property
    def members(self) -> Tensor:
        """A view (runs, capacity, blocks, 4) of the individuals in the state."""
        job = self.job
        flat = self.ledger.state[:, : job.width * job.capacity]
        if self._interleaved:
            return flat.unflatten(1, (-1, job.capacity, 4)).transpose(1, 2)
        return flat.unflatten(1, (-1, 4, job.capacity)).permute(0, 3, 1, 2)

    @property
    def notes(self) -> Tensor:
        return self.ledger.state[:, self.job.width * self.job.capacity :]

    def reached_target(self) -> Tensor:
        return (self.ledger.best_violation == 0) & (self.ledger.best_value <= self.ledger.target)

    def left(self) -> Tensor:
        """The evaluations that each run has yet to make."""
        return (
            (self.ledger.budget - self.ledger.evaluations)
            .clamp_(min=0)
            .masked_fill_(self.reached_target(), 0)
        )
