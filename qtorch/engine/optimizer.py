"""Ask and tell."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from .. import algorithms, checks
from ..algorithms import Algorithm
from ..arguments import Bounds, Device, Numbers
from ..fingerprints import fingerprint
from . import backends, checkpoint, stopping, verification
from .constraints import Constraints, gather, listed
from .query import Query
from .result import Result
from .stepwise import tell


class Optimizer:
    """A batch of independent runs that you evaluate yourself: `while not opt.done: opt.tell(f(opt.ask()))`.

    Args:
        bounds, algorithm, runs, seed, max_evals, max_generations, target, tol: As in `minimize`.
        x0, constraints, integrality, maximize, device, dtype, backend: As in `minimize`.
        vary_size: Let the default ask for only the points that it needs, as it does in `minimize`. That
            pays where evaluations are costly. Otherwise it fills every generation.

    Raises:
        ValueError: An argument is not valid. The message names it.
        MemoryError: The runs cannot fit on the device.
    """

    def __init__(
        self,
        bounds: Bounds,
        *,
        algorithm: str | Algorithm = algorithms.DEFAULT,
        runs: int = 1,
        seed: int | None = None,
        max_evals: Numbers | None = None,
        max_generations: Numbers | None = None,
        target: Numbers | None = None,
        tol: float | None = None,
        x0: Numbers | None = None,
        constraints: Constraints = None,
        integrality: Numbers | None = None,
        maximize: bool = False,
        device: Device | None = None,
        dtype: torch.dtype | None = None,
        backend: str = "auto",
        vary_size: bool = False,
    ) -> None:
        query = Query(
            bounds=list(bounds) if isinstance(bounds, Iterator) else bounds,
            algorithm=algorithms.resolve(algorithm),
            runs=runs,
            seed=checks.seed_or_new(seed),
            limits=stopping.Limits(max_evals, max_generations, target, tol),
            x0=x0,
            integrality=integrality,
            maximize=maximize,
            backend=backend,
            varies=checks.flag("vary_size", vary_size),
        )
        self._open(query, constraints, device, dtype)

    def _open(
        self, query: Query, constraints: Constraints, device: Device | None, dtype: torch.dtype | None
    ) -> None:
        given = query.given
        self._session = query.open(backends.device_for(device, *given), backends.dtype_for(dtype, *given))
        constraints = listed(constraints)
        self._fingerprint = fingerprint(constraints) if constraints else ""  # before any call changes them
        self._constraints = gather(constraints, self._session.batch.space)
        self._asked = False

    @property
    def done(self) -> bool:
        """Whether every run has spent its budget, reached its target or converged."""
        return self._session.done

    @property
    def population(self) -> Tensor:
        """A copy of the individuals, (runs, Np, ceil(D/4), 4). Three coordinates are a pure quaternion."""
        batch = self._session.batch
        members = batch.state["members"][:, : batch.algorithm._living(batch.state)]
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

    def tell(self, values: Numbers, constraints: Numbers | None = None) -> None:
        """Give the values of the points last asked for.

        Args:
            values: (runs, n).
            constraints: (runs, n) or (runs, n, m), at most 0 where feasible, for those that come with the
                objective's values.

        Raises:
            ValueError: A shape is wrong. The points can be told again.
            RuntimeError: Nothing was asked for.
        """
        self._require_asked()
        self._tell(values, constraints)

    def _require_asked(self) -> None:
        if not self._asked:
            raise RuntimeError("call `ask` before each `tell`")

    def _tell(self, values: Numbers, constraints: Numbers | None, objectives: Tensor | None = None) -> None:
        with self._session.reporting_faults():
            tell(self._session, values, self._constraints, constraints, objectives)
        self._asked = False

    def result(self) -> Result:
        """The best points so far."""
        return self._session.result()

    def state_dict(self) -> dict[str, Any]:
        """The state after the last `tell`. It loads with `torch.load(..., weights_only=True)`."""
        return checkpoint.save(self._session.batch) | {"constraints": self._fingerprint}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a state. Its seed replaces this optimizer's; the budget and target stay as given here.

        Args:
            state: From `state_dict`, of this or an earlier release, and of any device.

        Raises:
            ValueError: It is damaged, or of another problem or algorithm, or its best points do not meet
                this optimizer's constraints as they met its own. Nothing is changed.
        """
        state = checkpoint.checked(self._session.batch, state)
        self._check_constraints(state)
        self._session.restore(state)
        self._asked = False

    def _check_constraints(self, state: Mapping[str, Any]) -> None:
        """They are tried again at the stored best points, whatever their fingerprint says."""
        if not state["evaluations"].any():
            return
        space = self._session.batch.space
        if breach := verification.breach(state, self._constraints, space, self._session.device):
            raise ValueError(f"the checkpoint was made with other constraints: {breach}")
        if isinstance(known := state.get("constraints"), str) and known != self._fingerprint:
            checks.warn(
                "the checkpoint was made with other constraints, or with other code or data in them; "
                "its best points meet today's no worse, and it goes on from them"
            )
