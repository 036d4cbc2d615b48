"""The fronts that a batch of runs found."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.algorithms.hosted import NO_OBJECTIVE
from qtorch_kernels.fronts.common import READ_FRONT, Reading

from .. import checks
from ..algorithms.fronts import FrontAlgorithm
from ..arguments import Numbers
from ..engine.result import Result, Status
from ..engine.session import Session
from ..engine.space import Array
from . import measures

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Pick(NamedTuple):
    """One point of each run's front."""

    x: Tensor
    fun: Tensor
    position: Tensor  # in its front


@dataclass(frozen=True, eq=False)
class Front:
    """What the runs found, as tensors on their device. Each run's points come first, and NaN after them.

    Attributes:
        x: (runs, size, D), from the best in the first objective to the worst.
        fun: (runs, size, M).
        count: (runs,) points.
        violation: (runs,). Above 0 where a run found no feasible point, and gives its least infeasible one.
        nfev: (runs,) evaluations.
        status: (runs,) values of `Status`.
        seed: Replays the call.
    """

    x: Tensor
    fun: Tensor
    count: Tensor
    violation: Tensor
    nfev: Tensor
    status: Tensor
    seed: int
    _signs: Array = field(repr=False)  # −1 for an objective that is maximised
    _books: Result = field(repr=False)

    @property
    def success(self) -> Tensor:
        """It has feasible points, and spent its budget."""
        return self._books.success

    @property
    def message(self) -> list[str]:
        """Each run's status in words."""
        return self._books.message

    @cached_property
    def _costs(self) -> Array:
        """(runs, size, M), where less is better. It is NaN but for feasible points."""
        feasible = (self.violation == 0).cpu().numpy()
        return np.where(feasible[:, None, None], checks.reals("fun", self.fun) * self._signs, np.nan)

    def hypervolume(self, reference: Numbers | None = None) -> Tensor:
        """The volume that each run's points dominate.

        Args:
            reference: The corner that it is measured from: (M,) or (runs, M). By default one for all runs,
                a tenth of their range beyond their worst values. To compare two results, give one.

        Returns:
            (runs,), in float64 on the CPU.

        Raises:
            ValueError: The reference has another shape, or is not finite.
        """
        if reference is None:
            corner = measures.beyond(self._costs.reshape(-1, len(self._signs)))
        else:
            corner = self._per_objective("reference", reference) * self._signs
        corners = np.broadcast_to(corner, (len(self.x), len(self._signs)))
        return torch.tensor(
            list(map(measures.hypervolume, self._costs, corners)), dtype=torch.float64, device="cpu"
        )

    def _per_objective(self, name: str, given: Numbers) -> Array:
        numbers = checks.reals(name, given)
        shapes = (len(self._signs),), (len(self.x), len(self._signs))
        if numbers.shape not in shapes or not np.isfinite(numbers).all():
            raise ValueError(
                f"{name} must be finite, with shape {shapes[0]} or {shapes[1]}, not {numbers.shape}"
            )
        return numbers

    def pick(self, weights: Numbers | None = None) -> Pick:
        """One point of each run. Each objective counts from the front's best, as 0, to its worst, as 1.

        Args:
            weights: How much each objective matters: (M,) or (runs, M). The point is that whose worst
                weighted objective is least. Without them it is the knee, where a gain in one objective
                starts to cost much in the others.

        Returns:
            `x` (runs, D), `fun` (runs, M), and the `position` (runs,) in each front.

        Raises:
            ValueError: The weights have another shape, or are negative or all 0.
        """
        if weights is not None:
            weights = self._per_objective("weights", weights)
            if (weights < 0).any() or not weights.any(-1).all():
                raise ValueError("weights must be at least 0, and not all 0")
        index = torch.from_numpy(measures.compromise(self._costs, weights)).to(self.x.device)
        runs = torch.arange(len(index), device=index.device)
        return Pick(self.x[runs, index], self.fun[runs, index], index)

    def table(self) -> "pd.DataFrame":
        """A row for each point: its run, objectives f0, f1, ..., coordinates x0, ..., and violation."""
        import pandas as pd

        runs, places = np.nonzero(np.arange(self.x.shape[1]) < self.count.cpu().numpy()[:, None])
        columns: dict[str, Any] = {"run": runs}
        for prefix, tensor in (("f", self.fun), ("x", self.x)):
            columns |= {f"{prefix}{k}": each for k, each in enumerate(tensor.cpu().numpy()[runs, places].T)}
        return pd.DataFrame(columns | {"violation": self.violation.cpu().numpy()[runs]})

    def plot(self, path: Any = None, *, names: Any = None, runs: Any = None) -> "Figure":
        """Draw the fronts: as points for two or three objectives, and in parallel coordinates for more.

        Args:
            path: A file to save it in.
            names: Of the objectives.
            runs: The numbers of those to draw. By default the first eight.

        Returns:
            Matplotlib's figure.

        Raises:
            ValueError: There is not a name for each objective, or no such run.
        """
        from . import drawing

        chosen = range(min(len(self.x), 8)) if runs is None else np.ravel(runs).tolist()
        numbers = [checks.whole("a run", each, 0, len(self.x) - 1) for each in chosen]
        return drawing.figure_of(
            {f"run {k}": self._costs[k] * self._signs for k in numbers}, len(self._signs), names, path
        )


def _chosen(session: Session, size: int) -> tuple[Tensor, Tensor, Tensor]:
    """The points of each run's front, their objectives, and their number."""
    batch = session.batch
    target = session.backend.target
    assert target is not None
    counts = torch.zeros(batch.runs, dtype=torch.int64, device=batch.device)
    reading = Reading(batch.ledger.state, batch.job.state_size, batch.job.shape, size, counts)
    target.each(READ_FRONT, NO_OBJECTIVE, checks.DTYPES[batch.dtype], reading, batch.runs, size**2)
    state = batch.state
    start = state["ranks"].shape[1]
    holds_infeasible = (counts == 0) & (state["violations"][:, start] > 0)
    counts += holds_infeasible
    is_point = torch.arange(size, device=batch.device) < counts[:, None]
    listed = state["order"][:, start : start + size].long().masked_fill_(holds_infeasible[:, None], start)
    positions = torch.nn.functional.pad(listed, (0, size - listed.shape[1])) * is_point
    runs = torch.arange(batch.runs, device=batch.device)[:, None]
    costs = state["objectives"].mT[runs, positions].masked_fill_(~is_point[..., None], math.nan)
    order = costs[..., 0].argsort(stable=True)
    points = state["members"][runs, positions.gather(1, order)].flatten(2)[..., batch.space.used]
    return points.masked_fill(~is_point[..., None], math.nan), costs[runs, order], counts


def front_of(session: Session, stopped: Status = Status.RUNNING) -> Front:
    books = session.result(stopped)
    algorithm = session.batch.algorithm
    assert isinstance(algorithm, FrontAlgorithm)
    goal = algorithm._goal
    signs = np.where(goal.flags(goal.objectives), -1.0, 1.0)
    x, costs, count = (each.to(session.device) for each in _chosen(session, goal.size))
    fun = costs * checks.tensor(signs, costs.dtype, costs.device)
    return Front(x, fun, count, books.violation, books.nfev, books.status, books.seed, signs, books)
