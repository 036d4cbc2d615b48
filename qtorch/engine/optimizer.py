"""Ask and tell."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import algorithms, checks
from . import backends, checkpoint, memory, stopping
from . import constraints as rules
from .batch import Request, bytes_per_run
from .result import Result, result_of
from .session import Session
from .space import Space
from .stepwise import tell

MAX_RUNS = 2**31 - 1


def seed_or_new(seed: Any) -> int:
    return secrets.randbits(53) if seed is None else checks.whole("seed", seed, 0, 2**63 - 1)


def open_session(
    bounds: Any,
    *,
    algorithm: Any,
    runs: Any,
    seed: Any,
    max_evals: Any,
    max_generations: Any,
    target: Any,
    x0: Any,
    integrality: Any,
    maximize: bool,
    device: torch.device,
    dtype: torch.dtype,
    backend: str,
    fun: Any = None,
    f_opt: float = 0.0,
    fused: bool = False,
) -> Session:
    """Check the arguments that `minimize` and `Optimizer` share."""
    algorithm, runs = algorithms.resolve(algorithm), checks.whole("runs", runs, 1, 2**62)
    space, sign = Space(bounds, integrality, dtype), -1 if maximize else 1
    algorithm.check(space.pairs)
    what = f"{runs:,} runs of {algorithm.population:,} points in {space.dim:,} dimensions"
    with_work = not fused or device.type != "cpu"
    memory.require(runs * bytes_per_run(algorithm, space, 1, with_work), device, what)
    budget = stopping.budgets(max_evals, max_generations, runs, algorithm, space.dim)
    memory.require(runs * bytes_per_run(algorithm, space, int(budget.max()), with_work), device, what)
    request = Request(
        algorithm,
        algorithm.settings(runs),
        space,
        seed_or_new(seed),
        np.arange(checks.whole("runs", runs, 1, MAX_RUNS)),
        budget,
        stopping.thresholds(target, runs, dtype, sign, f_opt),
        None if x0 is None else space.start(x0, runs),
        sign,
    )
    return Session(request, backend, device, fun)


class Optimizer:
    """A batch of independent runs that you evaluate yourself. The arguments are those of `minimize`.

    >>> while not opt.done:
    ...     opt.tell(fun(opt.ask()))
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
        x0: Any = None,
        constraints: Any = None,
        integrality: Any = None,
        maximize: bool = False,
        device: Any = None,
        dtype: torch.dtype | None = None,
        backend: str = "auto",
    ) -> None:
        self._constraints, self._asked = rules.gather(constraints), False
        self._session = open_session(
            bounds,
            algorithm=algorithm,
            runs=runs,
            seed=seed,
            max_evals=max_evals,
            max_generations=max_generations,
            target=target,
            x0=x0,
            integrality=integrality,
            maximize=maximize,
            device=backends.device_for(device, bounds, x0),
            dtype=backends.dtype_for(dtype, bounds, x0),
            backend=backend,
        )

    @property
    def done(self) -> bool:
        """Whether every run has spent its budget or reached its target."""
        return self._session.done

    @property
    def population(self) -> Tensor:
        """A copy of the individuals, (runs, Np, ceil(D/4), 4). Three coordinates are a pure quaternion."""
        batch = self._session.batch
        members = batch.members[:, : batch.job.population]
        return members.to(self._session.device, copy=True, memory_format=torch.contiguous_format)

    def ask(self) -> Tensor:
        """Points (runs, n, D) to evaluate. Asking again before `tell` gives the same ones.

        n is the size of a generation, or less when no budget has that much left. A run that has stopped, or
        has less left than others, gets points of its box whose values are ignored.
        """
        if self.done:
            raise RuntimeError("every run has stopped; check `done` before `ask`")
        self._asked = True
        return self._session.ask()

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give the values (runs, n) of the points last asked for.

        `constraints`, (runs, n) or (runs, n, m) and at most 0 where feasible, is for constraint
        values that come with the objective's.
        """
        if not self._asked:
            raise RuntimeError("call `ask` before each `tell`")
        tell(self._session, values, self._constraints, [] if constraints is None else [constraints])
        self._asked = False

    def result(self) -> Result:
        """The best points so far."""
        return result_of(self._session.batch, self._session.backend.name, self._session.device, 0.0, False)

    def state_dict(self) -> dict[str, Any]:
        """The state after the last `tell`. It loads with `torch.load(..., weights_only=True)`."""
        return checkpoint.save(self._session.batch)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a state.

        Its seed replaces this optimizer's; the budget and target stay as given here.
        """
        self._session.restore(state)
        self._asked = False
