"""The tensors of a batch of runs, laid out as the kernels want them."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from qtorch_kernels.algorithms.hosted import HOSTED
from qtorch_kernels.progress import history_slot, is_running
from qtorch_kernels.records import (
    Books,
    Box,
    Champion,
    Counts,
    Given,
    Job,
    Ledger,
    Method,
    Objective,
    Problems,
    Shape,
    Trace,
)
from qtorch_kernels.scores import Vectors

from .. import checks
from ..algorithms.base import Algorithm, padded
from ..targets.base import Program, Target
from .space import Array, Space

_CACHE_LINE = 64  # bytes
_LEDGER_BYTES = 128  # of a run's single numbers
_UNREAD = Problems(0, 0, 0, 0)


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
    tolerance: float = math.nan
    varies: bool = True  # whether an algorithm that can may ask for fewer points at a time


def capacity_at(algorithm: Algorithm, dim: int, generation: int) -> int:
    return max(capacity for start, capacity in algorithm._stages(dim).items() if start <= generation)


def shape_of(algorithm: Algorithm, space: Space, generation: int) -> Shape:
    sizes = (
        space.width,
        padded(algorithm.batch),
        capacity_at(algorithm, space.dim, generation),
        algorithm.population,
    )
    return Shape(*sizes, genes=algorithm._genes, snaps=int(space.snaps))


def method_of(algorithm: Algorithm) -> Method:
    return algorithm.kernel or HOSTED


def history_slots(budget: int, algorithm: Algorithm) -> int:
    """For as many generations as the budget can last."""
    return history_slot((budget - 1) // algorithm.batch) + 1


def bytes_per_run(algorithm: Algorithm, space: Space, budget: int, with_work: bool) -> int:
    """State and history, and if asked the work area with the copies of it that an objective gets."""
    method = method_of(algorithm)
    shape = shape_of(algorithm, space, (budget - 1) // algorithm.batch)._replace(
        snaps=1, scratch=2 * space.width
    )
    work = method.driver.work.size(shape) // method.driver.runs_per_task if with_work else 0
    history = 3 * history_slots(budget, algorithm)  # a result makes two copies
    points = 4 * space.width  # the first, the best, a failed one, and a result's
    return int(method.state.size(shape) + history + points + work) * space.dtype.itemsize + _LEDGER_BYTES


def unknown_score(dtype: torch.dtype) -> float:
    """Stands for the value of an infeasible point that has none. Infinity would hide its violation."""
    return torch.finfo(dtype).max


class Evaluation(NamedTuple):
    """The kernels' `Scores` as tensors (runs, n), of which None stands for zeros."""

    values: Tensor
    violations: Tensor | None = None
    failed: Tensor | None = None
    constraints: Tensor | None = None  # these three are (runs, n, m)
    objectives: Tensor | None = None
    gradient: Tensor | None = None

    @property
    def vectors(self) -> Vectors:
        given = self.constraints, self.objectives, self.gradient
        return Vectors._make(0 if each is None else each.shape[-1] for each in given)


def _zeros(shape: tuple[int, int], dtype: torch.dtype, device: torch.device) -> Tensor:
    """NumPy's cost nothing until they are touched, and a short run touches little of its room to grow."""
    if device.type != "cpu":
        return torch.zeros(shape, dtype=dtype, device=device)
    flat = torch.from_numpy(np.zeros(math.prod(shape) + _CACHE_LINE, checks.DTYPES[dtype]))
    return flat[-flat.data_ptr() % _CACHE_LINE // dtype.itemsize :][: math.prod(shape)].view(shape)


class Batch:
    def __init__(self, request: Request, device: torch.device, target: Target | None) -> None:
        algorithm = request.algorithm
        space = request.space
        runs = len(request.numbers)
        self.algorithm = algorithm
        self.space = space
        self.runs = runs
        self.device = device
        self.dtype = space.dtype
        shape = shape_of(algorithm, space, 0)
        self._target = target
        self.varies = algorithm._varies and (request.varies or not algorithm._can_fill)
        state_size = padded(self.method.state.size(shape))
        largest = self.method.state.size(shape._replace(capacity=algorithm.capacity(space.dim)))
        if 4 * self.method.driver.runs_per_task * largest >= 2**31:  # the kernels count in 32 bits
            raise ValueError(
                f"{algorithm.population:,} points in {space.dim:,} dimensions are too many for one run"
            )

        def reals(array: ArrayLike) -> Tensor:
            return checks.tensor(array, self.dtype, device)

        def ints(array: ArrayLike) -> Tensor:
            return checks.tensor(array, torch.int64, device)

        def filled(value: float, *sizes: int) -> Tensor:
            dtype = self.dtype if isinstance(value, float) else torch.int64
            return torch.full((runs, *sizes), value, dtype=dtype, device=device)

        slots = history_slots(max(int(request.budget.max()), request.horizon), algorithm)
        odd = space.snaps or space.sides.any()
        step = space.width * (space.low.ndim > 1)
        tables = reals(space.low), reals(space.high), ints(space.kinds), ints(space.roles), ints(space.sides)
        box = Box(space.dim, space.offset, *tables, int(odd), step)
        books = Books(request.sign, slots, reals(request.levels), len(request.levels))
        has_start = request.start is not None
        self.job = Job(
            request.seed, runs, algorithm.batch, self.varies, state_size, has_start, shape, box, books
        )
        self.full_at = self._first_without_room()  # the generation for which the state has too little room
        start = reals([] if request.start is None else request.start)
        self.ledger = Ledger(
            _zeros((runs, state_size), self.dtype, device),
            Given(
                ints(request.numbers),
                ints(request.budget),
                reals(request.target),
                start,
                filled(request.tolerance),
            ),
            Counts(*(filled(0) for _ in Counts._fields)),
            Champion(filled(math.inf), filled(math.inf), filled(math.nan, space.width)),
            Trace(filled(math.inf, slots), filled(0, books.level_count), filled(math.nan, space.width)),
        )
        settings = {
            name: (reals if each.dtype.kind == "f" else ints)(each) for name, each in request.settings.items()
        }
        self.settings = (
            algorithm.kernel.settings(**settings) if algorithm.kernel else HOSTED.settings(filled(0))
        )
        self.own: dict[str, Tensor] = {}  # the state of a TorchAlgorithm
        self._has_complained = False
        self.skipped: Tensor | int = 0  # of each run's evaluations, those that the objective was spared
        self.cut_short: Tensor | None = None  # the runs whose last step had calls that were never made
        self.has_target = not np.isnan(request.target).all()
        self.may_end_early = self.has_target or not math.isnan(request.tolerance)

    @property
    def method(self) -> Method:
        """Not an attribute, since device code cannot be pickled."""
        return method_of(self.algorithm)

    def program(
        self, objective: Objective | None, problems: Problems = _UNREAD, vectors: Vectors | None = None
    ) -> Program:
        """`vectors` are those that the host will give, if there is no objective."""
        vectors = objective.vectors if objective else vectors or Vectors()
        scratch = objective.scratch_rows(self.space.width) if objective else 0
        shape = self.job.shape._replace(scratch=scratch, **vectors._asdict())
        job = self.job._replace(shape=shape)
        dtype = checks.DTYPES[self.dtype]
        return Program(self.method, objective, dtype, job, self.ledger, problems, self.settings)

    def fields_of(self, state: Tensor, capacity: int) -> dict[str, Tensor]:
        """Views of them. That of the `members` is (runs, capacity, blocks, 4), on every target."""
        fields = self.method.state.views(state, self.job.shape._replace(capacity=capacity))
        if self._target is None or self._target.interleaved(capacity):
            return fields | {"members": fields["members"].view(len(state), -1, capacity, 4).transpose(1, 2)}
        return fields | {"members": fields["members"].view(len(state), -1, 4, capacity).permute(0, 3, 1, 2)}

    @property
    def state(self) -> dict[str, Tensor]:
        return self.fields_of(self.ledger.state, self.job.shape.capacity)

    def _first_without_room(self) -> float:
        stages = self.algorithm._stages(self.space.dim).items()
        return min(
            (start for start, capacity in stages if capacity > self.job.shape.capacity), default=math.inf
        )

    def grow(self, capacity: int) -> None:
        """Whatever holds the state's address must be made again."""
        earlier = self.state
        shape = self.job.shape._replace(capacity=capacity, genes=self.algorithm._genes)
        self.job = self.job._replace(shape=shape, state_size=padded(self.method.state.size(shape)))
        self.full_at = self._first_without_room()
        self.ledger = self.ledger._replace(
            state=_zeros((self.runs, self.job.state_size), self.dtype, self.device)
        )
        fields = self.state
        self.algorithm._place_members(earlier.pop("members"), fields["members"])
        for name, tensor in earlier.items():
            fields[name][tuple(map(slice, tensor.shape))] = tensor

    @property
    def generation(self) -> int:
        """The next that any run begins."""
        return int(self.ledger.counts.generation.max())

    def make_room(self, generation: int) -> bool:
        """Says whether the state has moved."""
        has_moved = False
        while generation >= self.full_at:
            if spare := self.algorithm._spare_generations(self.state):
                self.full_at = generation + spare
            else:
                self.grow(capacity_at(self.algorithm, self.space.dim, int(self._first_without_room())))
                has_moved = True
        return has_moved

    def complain(self) -> None:
        """Warn, once, of what a user's algorithm has done. On a GPU it waits for the device."""
        if not self._has_complained and (complaint := self.algorithm._complaint(self.state)):
            self._has_complained = True
            checks.warn(complaint)

    def left(self) -> Tensor:
        """The evaluations that each run has yet to make."""
        return (self.ledger.given.budget - self.ledger.counts.evaluations).mul_(is_running(self.ledger, ...))

    def sizes(self) -> Tensor:
        """The points that count in each run's next step."""
        sizes = self.left().clamp_(max=self.job.batch)
        if not self.varies:
            return sizes
        wanted = self.ledger.state[:, _wanted_at(self.method, self.job.shape)].long()
        wanted.masked_fill_(self.ledger.counts.generation == 0, self.method.first_step)
        return torch.where(wanted > 0, sizes.minimum(wanted), sizes)


@functools.lru_cache(8)
def _wanted_at(method: Method, shape: Shape) -> int:
    return int(method.state.places(shape)["wanted"][0])
