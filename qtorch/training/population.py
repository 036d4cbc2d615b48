"""Population-based training: copies that trade weights and change their settings as they train."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import nn

from .. import checks
from ..arguments import Numbers
from ..engine.space import Array
from ..tuning.space import SearchSpace
from ..tuning.stepper import latin_hypercube
from ..tuning.surrogate import Evidence, Surrogate
from . import recipe
from .copies import Copies

if TYPE_CHECKING:
    import pandas as pd

_REPLACED = 0.25  # of the copies, at each checkpoint
_MEMORY = 3  # intervals that the model learns from, since what is good changes as training goes on


@dataclass(frozen=True, eq=False)
class Lineage:
    """The best copy at the last `evolve`, as an ordinary `module`, with its `value` then.

    `schedule` has a row for each interval of the copies that it descends from: the `step` at which that
    began, the settings, and the `value` at its end.
    """

    module: nn.Module
    value: float
    schedule: "pd.DataFrame"


def _names_in(value: object) -> set[str]:
    if isinstance(value, Mapping | tuple | list):
        return {
            name
            for each in (value.values() if isinstance(value, Mapping) else value)
            for name in _names_in(each)
        }
    return {value} if isinstance(value, str) else set()


class Population(Copies):
    """Copies whose settings are searched while they train. Call `evolve` after each interval.

    Args:
        module, optimizer: As in `Copies`.
        space: A `Float`, `Int` or `Choice` for each setting to search. AdamW's betas are `beta1` and `beta2`.
            In `groups`, `attributes` and `loss_settings`, the name of an entry stands for its value.
        copies: How many, at least 2.
        seed, maximize: As in `tune`.
        **settings: Those that are not searched.

    Raises:
        ValueError: An argument is not valid.
    """

    def __init__(
        self,
        module: nn.Module | Sequence[nn.Module],
        optimizer: str,
        space: Mapping[str, Any],
        *,
        copies: int = 16,
        seed: int | None = None,
        maximize: bool = False,
        **settings: Any,
    ) -> None:
        self._space = SearchSpace(space)
        self._seed = checks.seed_or_new(seed)
        self._sign = -1 if checks.flag("maximize", maximize) else 1
        count = checks.whole("copies", copies, 2)
        for name, kind in self._space.kinds.items():
            if kind.when or name in settings or (name.startswith("beta") and "betas" in settings):
                raise ValueError(f"{name} is searched, so it can have neither a fixed value nor a condition")
        self._rows = self._space.snapped(
            latin_hypercube(np.random.default_rng(self._seed), count, len(space))
        )
        nested = _names_in({key: settings.get(key) for key in ("groups", "attributes", "loss_settings")})
        plain: dict[str, Any] = {name: name for name in self._space.kinds if name not in nested}
        super().__init__(module, optimizer, **settings, **plain)
        # For each interval: the step at its end, and each copy's row, value, and heir's source.
        self._history: list[dict[str, Any]] = []

    def _table_of(self, given: dict[str, Any], modules: int) -> dict[str, Array]:
        kinds = self._space.kinds
        self._searched = {
            key: checks.one_of("hyperparameter", name, kinds)
            for key, name in given.items()
            if isinstance(name, str)
        }
        for key, name in self._searched.items():
            recipe.rates_of(
                key, getattr(kinds[name], "options", None) or (kinds[name]._at(0), kinds[name]._at(1))
            )
        return super()._table_of(given | self._searched_rates(), modules)

    def _searched_rates(self) -> dict[str, Array]:
        values = self._settings(self._rows)
        return {key: values[name] for key, name in self._searched.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_searched": {name: name for name in state["_space"].kinds}} | state)

    @property
    def _step(self) -> int:
        return int(self._updater.updates.max())

    def _settings(self, rows: Any) -> dict[str, Any]:
        params = [self._space.params(self._space.code(row)) for row in np.array(rows)]
        return {name: np.array([each[name] for each in params], float) for name in self._space.kinds}

    @property
    def intervals(self) -> int:
        """How many have ended."""
        return len(self._history)

    def _order(self, interval: dict[str, Any]) -> Any:
        """The best copy first, and last those that diverged."""
        values = self._sign * np.array(interval["values"])
        return np.argsort(np.where(np.isfinite(values), values, math.inf), kind="stable")

    def evolve(self, values: Numbers) -> None:
        """End an interval. The worst quarter, and all that diverged, get good weights and new settings.

        Args:
            values: Each copy's, such as `evaluate` gives.

        Raises:
            ValueError: There is not one for each copy, or none is finite.
        """
        scores = checks.reals("values", values)
        count = len(self)
        if scores.shape != (count,) or not (sound := int(np.isfinite(scores).sum())):
            raise ValueError(
                f"evolve takes a value for each of {count} copies, not all of which may have diverged"
            )
        interval = {"step": self._step, "rows": self._rows.tolist(), "values": scores.tolist()}
        order = self._order(interval)
        share = math.ceil(_REPLACED * count)
        sources = np.arange(count)
        random = np.random.default_rng([self._seed, self.intervals])
        worst = order[min(sound, count - share) :]
        sources[worst] = random.choice(order[: min(share, sound)], len(worst))
        recent = [*self._history, interval][-_MEMORY:]
        ranks = np.concatenate([self._order(each).argsort() for each in recent]).astype(float)
        evidence = Evidence(np.concatenate([each["rows"] for each in recent]), ranks[:, None])
        self._rows = self._rows[sources]
        proposed = Surrogate(self._space).propose(evidence, self._rows[:0], len(worst), random)
        self._rows[worst[: len(proposed)]] = proposed
        self._take(sources)
        self._updater.rates |= self._searched_rates()
        self._history.append(interval | {"sources": sources.tolist()})

    def keep(self, mask: Numbers) -> None:
        """Refused, since `evolve` replaces the worst copies."""
        raise ValueError("a Population keeps all its copies; `evolve` replaces the worst")

    def result(self) -> Lineage:
        """Call it straight after `evolve`, before the copies train on.

        Raises:
            RuntimeError: There have been steps since the last `evolve`, or there was none.
        """
        import pandas as pd

        if not self._history or self._history[-1]["step"] != self._step:
            raise RuntimeError("call `evolve` before `result`, so that the best copy is known")
        line = [int(self._order(self._history[-1])[0])]
        for interval in self._history[-2::-1]:
            line.insert(0, interval["sources"][line[0]])
        rows, values = (
            [each[name][k] for each, k in zip(self._history, line, strict=True)]
            for name in ("rows", "values")
        )
        starts = [0, *(each["step"] for each in self._history[:-1])]
        table = pd.DataFrame({"step": starts, **self._settings(rows), "value": values})
        return Lineage(self.module(line[-1]), values[-1], table.rename_axis("interval"))

    def _identity(self) -> dict[str, Any]:
        return {"space": list(self._space.describe().items()), "copies": len(self._rows), "sign": self._sign}

    def state_dict(self) -> dict[str, Any]:
        """That of `Copies`, with the seed and the history."""
        search = {"seed": self._seed, "rows": self._rows.tolist(), "history": list(self._history)}
        return super().state_dict() | {"population": self._identity() | search}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from there.

        Args:
            state: From `state_dict`.

        Raises:
            ValueError: It is of another search, or damaged.
        """
        try:
            stored = state["population"]
            if differing := [name for name, value in self._identity().items() if stored[name] != value]:
                raise ValueError(
                    f"the state is of another search: its {differing[0]} is {stored[differing[0]]}"
                )
            search = (
                checks.seed_or_new(stored["seed"]),
                np.reshape(stored["rows"], self._rows.shape),
                list(stored["history"]),
            )
        except (LookupError, TypeError):
            raise ValueError("this is not the state_dict of a Population") from None
        super().load_state_dict(state)
        self._seed, self._rows, self._history = search
