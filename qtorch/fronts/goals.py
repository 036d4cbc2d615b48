"""What `pareto` and `ParetoOptimizer` ask of their algorithm, beyond what `minimize` does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .. import algorithms, checks, memory
from ..algorithms import Algorithm
from ..algorithms.fronts import FrontAlgorithm, Goal
from ..arguments import Numbers
from ..engine.query import Query
from ..engine.space import Array, Space
from ..objectives.several import counted

_MOST_POINTS = 2**16  # of a front. The log's positions must stay exact in float32


def aimed(algorithm: str | Algorithm, size: int, maximize: Numbers, objectives: int | None) -> FrontAlgorithm:
    """`objectives` is None where only the function can tell."""
    found = algorithms.resolve(algorithm, for_fronts=True)
    assert isinstance(found, FrontAlgorithm)
    flags = checks.reals("maximize", maximize) if not isinstance(maximize, str) else np.array(np.nan)
    if flags.ndim > 1 or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"maximize must be True or False, or one of those for each objective, not {maximize!r}"
        )
    goal = Goal(maximized=tuple(map(bool, flags.ravel())), size=checks.whole("size", size, 1, _MOST_POINTS))
    if objectives is None:
        objectives = counted(len(flags), "maximize") if flags.ndim else 2
    return found._aimed(goal)._with_objectives(objectives)


def _starts_of(x0: Numbers, space: Space, runs: int) -> Array:
    """(runs, k, width), with NaN where a run has fewer than k."""
    points = checks.reals("x0", x0)
    points = points.reshape(-1, 1, points.shape[-1]) if points.ndim in (1, 2) else points
    if points.ndim != 3 or len(points) not in (1, runs) or points.shape[2] != space.dim:
        dim = space.dim
        raise ValueError(
            f"x0 must have shape ({dim},), ({runs}, {dim}), or for k points ({runs}, k, {dim}) or "
            f"(1, k, {dim}), not {np.shape(checks.reals('x0', x0))}"
        )
    memory.require(24 * runs * points.shape[1] * space.width, torch.device("cpu"), "x0")
    points = np.broadcast_to(points, (runs, *points.shape[1:]))
    is_missing = np.isnan(points).all(2, keepdims=True)
    filled = np.where(is_missing, space.probes_of(runs, 1), points)
    padded = [space.start(filled[:, k], runs) for k in range(points.shape[1])]
    return np.where(is_missing, np.nan, np.stack(padded, 1)) if padded else np.zeros((runs, 0, space.width))


@dataclass(frozen=True, kw_only=True)
class FrontQuery(Query):
    algorithm: FrontAlgorithm
    starts: Any  # the user's x0

    @property
    def given(self) -> tuple[object, ...]:
        return self.bounds, self.starts

    def algorithm_for(self, space: Space, runs: int) -> Algorithm:
        starts = None if self.starts is None else _starts_of(self.starts, space, runs)
        return self.algorithm._aimed(self.algorithm._goal._replace(starts=starts))._for(space.dim)
