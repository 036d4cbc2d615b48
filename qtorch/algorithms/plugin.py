"""Users' own algorithms, in plain torch."""

import dataclasses
import itertools
import json
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .. import checks
from .base import Algorithm


class Step:
    """One generation of a batch of runs, as a `TorchAlgorithm` sees it. Row r is always run r.

    Attributes:
        dim: D.
        low: (D,), or (runs, 1, D) where each run has its own bounds.
        high: Likewise.
        generation: (runs,); 0 is the first population.
        progress: (runs,), the share of the budget that is spent.
        best: (runs, D).
        population: (runs, n, D), the best point that each position has held.
        values: (runs, n), of the population.
        violations: (runs, n).
        state: Yours. Each tensor has a row for each run.
    """

    dim: int
    low: Tensor
    high: Tensor
    generation: Tensor
    progress: Tensor
    best: Tensor
    population: Tensor
    values: Tensor
    violations: Tensor
    state: dict[str, Tensor]

    def __init__(self, source: Callable[[int, int, int], Tensor], **fields: Any) -> None:
        self._source = source  # of the first draw, their count, and n
        self._draws = 0
        self._kept: Tensor | None = None  # the positions that stay, if it shrinks
        self._is_asking = False
        vars(self).update(fields)
        self._size = self.population.shape[1]

    def uniform(self, *shape: int) -> Tensor:
        """`(runs, n, *shape)` in [0, 1). A run's numbers do not depend on the other runs."""
        count = math.prod(shape)
        draws = -(-count // 4)
        found = self._source(self._draws, draws, self._size)[..., :count]
        self._draws += draws
        return found.reshape(*found.shape[:2], *shape)

    def shrink(self, size: int) -> Tensor:
        """In `ask`: keep only the best `size` of each run's population, from this generation on.

        Args:
            size: The new n. One that is not smaller changes nothing.

        Returns:
            The positions that those who stay had, (runs, n), so that your state can follow them.

        Raises:
            ValueError: The size is below 1, or it is called outside `ask`.
        """
        if not self._is_asking:
            raise ValueError("step.shrink belongs in ask")
        size = min(checks.whole("the size to shrink to", size, 1), self._size)
        by_value = self.values.argsort(stable=True)
        order = by_value.gather(1, self.violations.gather(1, by_value).argsort(stable=True))
        kept = order[:, :size].sort().values
        if size < self._size:
            self.population = self.population.take_along_dim(kept[..., None], 1)
            self.values = self.values.gather(1, kept)
            self.violations = self.violations.gather(1, kept)
            self._kept = kept if self._kept is None else self._kept.gather(1, kept)
            self._size = size
        return kept

    def normal(self, *shape: int) -> Tensor:
        """`(runs, n, *shape)`, standard normal."""
        radius = (-2 * (1 - self.uniform(*shape)).log()).sqrt()
        return radius * (2 * math.pi * self.uniform(*shape)).cos()


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class TorchAlgorithm(Algorithm):
    """Your own algorithm. Subclass it as a frozen dataclass whose fields are its settings, and write `ask`.

    The engine draws the first population, clips points to the box, and keeps the books. Take random
    numbers from the step and keep everything else in `step.state`; runs then replay and resume.

    Args:
        population: n, the points in each generation until `step.shrink` is called.

    Raises:
        ValueError: A setting is not a number, text or a list.
    """

    population: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        self._warn_of_ignored_settings()
        try:
            json.dumps(self.describe())
        except TypeError as error:
            raise ValueError(
                f"the settings of {self.preset} must be numbers, text or lists: {error}"
            ) from None

    def _warn_of_ignored_settings(self) -> None:
        """A subclass that is no dataclass itself cannot change the default of a setting."""
        undecorated = itertools.takewhile(
            lambda kind: "__dataclass_fields__" not in vars(kind), type(self).__mro__
        )
        for kind, field in itertools.product(undecorated, dataclasses.fields(self)):
            declared = vars(kind).get(field.name, field.default)
            if declared != field.default == getattr(self, field.name):
                checks.warn(
                    f"{kind.__name__} declares {field.name} = {declared!r}, but runs with {field.default!r}; "
                    "decorate it with @dataclass(frozen=True, kw_only=True)"
                )

    @abstractmethod
    def ask(self, step: Step) -> Tensor:
        """Propose a generation.

        Args:
            step: The runs as they stand.

        Returns:
            The next points, (runs, n, D).
        """

    def tell(self, step: Step, points: Tensor, values: Tensor, violations: Tensor) -> None:
        """Hear the scores, those of the first population too, before `step.population` changes.

        Args:
            step: The one that `ask` got.
            points: (runs, n, D), clipped to the box.
            values, violations: (runs, n). Less violation is better, and then a lower value. NaN, and points
                past the budget, come as +inf.
        """

    @property
    def preset(self) -> str:
        return f"{type(self).__module__}:{type(self).__qualname__}"

    @property
    def family(self) -> str:
        return type(self).__qualname__

    @property
    def title(self) -> str:
        return self.family

    @property
    def _varies(self) -> bool:
        return True

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        return {"wanted": self.population + 1}

    def _living(self, state: dict[str, Tensor]) -> int:
        return int(state["wanted"].max()) or self.population

    def _complaint(self, state: dict[str, Tensor]) -> str | None:
        if not state["had_nan"].amax():
            return None
        return f"{self.family}.ask returned NaN, and those coordinates were evaluated at their lower bounds"

    def asked(self, step: Step) -> Tensor:
        """What `ask` returns, checked."""
        like = step.best
        step._is_asking = True
        points = self.ask(step)
        step._is_asking = False
        shape = len(like), step._size, like.shape[1]
        if not isinstance(points, Tensor) or points.shape != shape:
            got = tuple(points.shape) if isinstance(points, Tensor) else type(points).__name__
            raise ValueError(f"{self.family}.ask must return shape {shape}, not {got}")
        return points.detach().to(like)

    def merged(self, before: dict[str, Tensor], step: Step, running: Tensor) -> dict[str, Tensor]:
        """The state after a step, in which runs that had stopped keep theirs."""
        state = {}
        for name, new in step.state.items():
            if not isinstance(name, str) or not isinstance(new, Tensor) or new.shape[:1] != running.shape:
                raise ValueError(
                    f"{self.family}: step.state[{name!r}] must be a tensor with a row for each run"
                )
            kept = name in before and before[name].shape == new.shape
            mask = running.reshape(-1, *[1] * (new.ndim - 1))
            state[name] = torch.where(mask, new.detach(), before[name]) if kept else new.detach().clone()
        return state
