"""The arguments that `minimize` and `Optimizer` share, and how they become a session."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .. import checks, memory, precision
from ..algorithms import Algorithm
from ..objectives import Objective
from . import backends, stopping
from .batch import Request, bytes_per_run
from .session import Session
from .space import Space

MAX_RUNS = 2**31 - 1  # the kernels count them in 32 bits


@dataclass(frozen=True, kw_only=True)
class Query:
    """As the user gave them. Each may be one value, an array, a tensor or a list."""

    bounds: Any
    algorithm: Algorithm
    runs: int
    seed: int
    limits: stopping.Limits
    integrality: Any
    x0: Any = None
    maximize: bool = False
    backend: str = "auto"
    varies: bool = True  # whether a step may have fewer points than a generation

    @property
    def sign(self) -> int:
        return -1 if checks.flag("maximize", self.maximize) else 1

    @property
    def given(self) -> tuple[object, ...]:
        """What may name a device or a dtype."""
        return self.bounds, self.x0

    @property
    def has_kernel(self) -> bool:
        return self.backend != "torch" and self.algorithm.kernel is not None

    def space(self, dtype: torch.dtype) -> Space:
        return Space(self.bounds, self.integrality, dtype, self.x0)

    def algorithm_for(self, space: Space, runs: int) -> Algorithm:
        return self.algorithm._for(space.dim)

    def _check_space(self, space: Space, runs: int) -> None:
        for pairs in space.given.reshape(-1, space.dim, 2):
            self.algorithm.check(pairs)
        if space.given.ndim > 2 and len(space.given) != runs:
            raise ValueError(
                f"the bounds have shape {space.given.shape}, which is not (D, 2) or ({runs}, D, 2)"
            )
        if space.low.ndim > 1 and len(space.low) != runs:
            raise ValueError(f"x0 must have shape ({space.dim},) or ({runs}, {space.dim})")
        if space.sides.any() and not self.algorithm._roams:
            raise ValueError(
                f"the bounds must be finite for {self.algorithm.preset}; 'aqde' takes infinite ones"
            )

    def _require_room(self, space: Space, runs: int, device: torch.device, budget: int, fused: bool) -> None:
        algorithm = self.algorithm._for(space.dim)
        size = runs * bytes_per_run(algorithm, space, budget, not fused or device.type != "cpu")
        what = f"{runs:,} runs of {algorithm.population:,} points in {space.dim:,} dimensions"
        memory.require(
            size, device, what, "ask for less, or let qtorch.sweep work through the runs in chunks"
        )

    def checked(self, device: torch.device, dtype: torch.dtype, fused: bool) -> tuple[Space, int]:
        """The space and the number of runs. No array has an entry for each run before this."""
        backends.require_dtype(dtype, device)
        runs = checks.whole("runs", self.runs, 1, 2**62)
        space = self.space(dtype)
        self._check_space(space, runs)
        self._require_room(space, runs, device, 1, fused)
        return space, checks.whole("runs", runs, 1, MAX_RUNS)

    def open(
        self,
        device: torch.device,
        dtype: torch.dtype,
        objective: Objective | None = None,
        fused: bool = False,
    ) -> Session:
        space, runs = self.checked(device, dtype, fused)
        algorithm = self.algorithm_for(space, runs)
        budget = stopping.budgets(
            self.limits, runs, algorithm, space.dim, objective.budget if objective else None
        )
        self._require_room(space, runs, device, int(budget.max()), fused)
        f_opt = objective.f_opt if objective else 0.0
        request = Request(
            algorithm=algorithm,
            settings=algorithm.settings(runs),
            space=space,
            seed=self.seed,
            numbers=np.arange(runs),
            budget=budget,
            target=stopping.thresholds(self.limits.target, runs, dtype, self.sign, f_opt),
            start=None if self.x0 is None else space.start(self.x0, runs),
            sign=self.sign,
            tolerance=stopping.tolerance(self.limits.tol, algorithm),
            varies=self.varies,
        )
        precision.warn(space.lost(), dtype)
        return Session(request, self.backend, device, objective)
