"""Ask and tell, for several objectives."""

from collections.abc import Iterator

import torch

from qtorch_kernels.fronts.state import MOST_OBJECTIVES

from .. import checks
from ..algorithms import DEFAULT_FOR_FRONTS, Algorithm
from ..algorithms.fronts import SIZE
from ..arguments import Bounds, Device, Numbers
from ..engine import stopping
from ..engine.constraints import Constraints
from ..engine.optimizer import Optimizer
from ..objectives.outputs import scores
from ..objectives.several import stacked, summed
from .goals import FrontQuery, aimed
from .result import Front, front_of


class ParetoOptimizer(Optimizer):
    """An `Optimizer` for several objectives. It makes the points that `pareto` would.

    Args:
        bounds: As in `pareto`.
        objectives: How many there are, from 2 to 10.
        size, algorithm, runs, seed, max_evals, max_generations, x0: As in `pareto`.
        constraints, integrality, maximize, device, dtype: As in `pareto`.

    Raises:
        ValueError: An argument is not valid. The message names it.
        MemoryError: The runs cannot fit on the device.
    """

    def __init__(
        self,
        bounds: Bounds,
        objectives: int,
        *,
        size: int = SIZE,
        algorithm: str | Algorithm = DEFAULT_FOR_FRONTS,
        runs: int = 1,
        seed: int | None = None,
        max_evals: Numbers | None = None,
        max_generations: Numbers | None = None,
        x0: Numbers | None = None,
        constraints: Constraints = None,
        integrality: Numbers | None = None,
        maximize: Numbers = False,
        device: Device | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        query = FrontQuery(
            bounds=list(bounds) if isinstance(bounds, Iterator) else bounds,
            algorithm=aimed(
                algorithm, size, maximize, checks.whole("objectives", objectives, 2, MOST_OBJECTIVES)
            ),
            runs=runs,
            seed=checks.seed_or_new(seed),
            limits=stopping.Limits(max_evals, max_generations),
            starts=x0,
            integrality=integrality,
        )
        self._open(query, constraints, device, dtype)

    def tell(self, values: Numbers, constraints: Numbers | None = None) -> None:
        """Give the objectives of the points last asked for.

        Args:
            values: (runs, n, M).
            constraints: As in `Optimizer.tell`.

        Raises:
            ValueError: A shape is wrong. The points can be told again.
            RuntimeError: Nothing was asked for.
        """
        self._require_asked()
        batch = self._session.batch
        shape = self._session.points().shape[:2]
        objectives = scores(stacked(values, shape), shape, "the function", several=True).to(
            batch.dtype, copy=True
        )
        if objectives.shape[-1] != batch.job.shape.genes:
            raise ValueError(
                f"values must have shape {(*shape, batch.job.shape.genes)}, not {tuple(objectives.shape)}"
            )
        self._tell(summed(objectives), constraints, objectives)

    def result(self) -> Front:  # type: ignore[override]
        """The fronts so far."""
        return front_of(self._session)
