"""Ask and tell."""

import secrets
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import algorithms, checks, memory, precision
from ..problems.compiled import Compiled
from . import backends, checkpoint, stopping
from . import constraints as rules
from .batch import Request, bytes_per_run
from .result import Result
from .session import Session
from .space import Space
from .stepwise import tell

MAX_RUNS = 2**31 - 1


def seed_or_new(seed: Any) -> int:
    return secrets.randbits(53) if seed is None else checks.whole("seed", seed, 0, 2**63 - 1)


class Query(NamedTuple):
    """The arguments that `minimize` and `Optimizer` share, as the user gave them."""

    bounds: Any
    algorithm: Any
    runs: Any
    seed: Any
    limits: tuple[Any, Any, Any]  # max_evals, max_generations and target
    x0: Any
    integrality: Any
    maximize: bool
    backend: str
    tol: Any

    def open(self, device: torch.device, dtype: torch.dtype, fun: Any = None, fused: bool = False) -> Session:
        backends.require_dtype(dtype, device)
        algorithm, runs = algorithms.resolve(self.algorithm), checks.whole("runs", self.runs, 1, 2**62)
        space, sign = (
            Space(self.bounds, self.integrality, dtype, self.x0),
            -1 if checks.flag("maximize", self.maximize) else 1,
        )
        for pairs in space.given.reshape(-1, space.dim, 2):
            algorithm.check(pairs)
        if space.given.ndim > 2 and len(space.given) != runs:
            raise ValueError(
                f"the bounds have shape {space.given.shape}, which is not (D, 2) or ({runs}, D, 2)"
            )
        if space.low.ndim > 1 and len(space.low) != runs:
            raise ValueError(f"x0 must have shape ({space.dim},) or ({runs}, {space.dim})")
        if space.sides.any() and not algorithm._roams:
            raise ValueError(f"the bounds must be finite for {algorithm.preset}; 'aqde' takes infinite ones")

        def require(budget: int) -> None:
            size = runs * bytes_per_run(algorithm, space, budget, not fused or device.type != "cpu")
            what = f"{runs:,} runs of {algorithm.population:,} points in {space.dim:,} dimensions"
            memory.require(
                size, device, what, "ask for less, or let qtorch.sweep work through the runs in chunks"
            )

        require(1)
        budget = stopping.budgets(
            *self.limits[:2], checks.whole("runs", runs, 1, MAX_RUNS), algorithm, space.dim
        )
        require(int(budget.max()))
        target = stopping.thresholds(
            self.limits[2], runs, dtype, sign, fun.f_opt if isinstance(fun, Compiled) else 0.0
        )
        start, settings = None if self.x0 is None else space.start(self.x0, runs), algorithm.settings(runs)
        precision.warn(space.lost(), dtype)
        request = Request(
            algorithm, settings, space, seed_or_new(self.seed), np.arange(runs), budget, target, start, sign
        )
        request.tolerance = stopping.tolerance(self.tol, algorithm)
        return Session(request, self.backend, device, fun)


class Optimizer:
    """A batch of independent runs that you evaluate yourself: `while not opt.done: opt.tell(f(opt.ask()))`.

    Args:
        bounds, algorithm, runs, seed, max_evals, max_generations, target, tol: As in `minimize`.
        x0, constraints, integrality, maximize, device, dtype, backend: As in `minimize`.

    Raises:
        ValueError: An argument is not valid. The message names it.
        MemoryError: The runs cannot fit on the device.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        algorithm: Any = algorithms.DEFAULT,
        runs: int = 1,
        seed: int | None = None,
        max_evals: Any = None,
        max_generations: Any = None,
        target: Any = None,
        tol: float | None = None,
        x0: Any = None,
        constraints: Any = None,
        integrality: Any = None,
        maximize: bool = False,
        device: Any = None,
        dtype: torch.dtype | None = None,
        backend: str = "auto",
    ) -> None:
        bounds, limits = (
            list(bounds) if isinstance(bounds, Iterator) else bounds,
            (max_evals, max_generations, target),
        )
        query = Query(bounds, algorithm, runs, seed, limits, x0, integrality, maximize, backend, tol)
        self._session = query.open(
            backends.device_for(device, bounds, x0), backends.dtype_for(dtype, bounds, x0)
        )
        self._constraints, self._asked = rules.gather(constraints, self._session.batch.space), False

    @property
    def done(self) -> bool:
        """Whether every run has spent its budget, reached its target or converged."""
        return self._session.done

    @property
    def population(self) -> Tensor:
        """A copy of the individuals, (runs, Np, ceil(D/4), 4). Three coordinates are a pure quaternion."""
        batch = self._session.batch
        members = batch.state["members"][:, : batch.algorithm.population]
        return members.to(self._session.device, copy=True, memory_format=torch.contiguous_format)

    def ask(self) -> Tensor:
        """The points to evaluate. Asking again before `tell` gives the same ones.

        Returns:
            (runs, n, D). n is the size of a generation, or less when no budget has that much left. A run
            that has stopped, or has less left than others, gets points of its box whose values are ignored.

        Raises:
            RuntimeError: Every run has stopped.
        """
        if self.done:
            raise RuntimeError("every run has stopped; check `done` before `ask`")
        self._asked = True
        return self._session.ask()

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give the values of the points last asked for.

        Args:
            values: (runs, n).
            constraints: (runs, n) or (runs, n, m), at most 0 where feasible, for those that come with the
                objective's values.

        Raises:
            ValueError: A shape is wrong. The points can be told again.
            RuntimeError: Nothing was asked for.
        """
        if not self._asked:
            raise RuntimeError("call `ask` before each `tell`")
        with self._session.reporting_faults():
            tell(self._session, values, self._constraints, constraints)
        self._asked = False

    def result(self) -> Result:
        """The best points so far."""
        return self._session.result()

    def state_dict(self) -> dict[str, Any]:
        """The state after the last `tell`. It loads with `torch.load(..., weights_only=True)`."""
        return checkpoint.save(self._session.batch)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a state. Its seed replaces this optimizer's; the budget and target stay as given here.

        Args:
            state: From `state_dict`, of this or an earlier release, and of any device.

        Raises:
            ValueError: It is damaged, or of another problem or algorithm. Nothing is changed.
        """
        self._session.restore(state)
        self._asked = False
