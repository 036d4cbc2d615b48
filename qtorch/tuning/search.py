"""What a search found."""

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..fronts.measures import compromise
from .modelled import importance
from .space import SearchSpace
from .trials import Outcome, front_of, values_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = ("state", "reason", "seconds")


@dataclass(frozen=True, eq=False)
class Search:
    """The best trial, and all of them. Until one has succeeded, the best are None and NaN.

    With several objectives the best is the trial at the front's knee, and `best_value` is a tuple.
    """

    best_params: Any
    best_value: Any
    seed: int
    _space: SearchSpace = field(repr=False)
    _outcomes: list[Outcome] = field(repr=False)
    _signs: list[int] = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release pickled one `_sign`."""
        vars(self).update({"_signs": [state.get("_sign")]} | state)

    @property
    def _names(self) -> list[str]:
        """Of the objectives."""
        return [f"value{k}" for k in range(len(self._signs))] if len(self._signs) > 1 else ["value"]

    @cached_property
    def trials(self) -> "pd.DataFrame":
        """A row for each trial: its hyperparameters, `value`, `state`, `reason` and `seconds`.

        The state is "complete", "stopped" or "failed". A hyperparameter is NaN in trials where it does not
        exist, and gets "param " before its name if that is one of those four. Several objectives are
        `value0`, `value1` and so on.
        """
        import pandas as pd

        params = [self._space.params(each.code, lambda option: option) for each in self._outcomes]
        columns = {
            f"param {name}" if name in (*self._names, *_COLUMNS) else name: pd.Series(
                [each.get(name, math.nan) for each in params],
                dtype=object if name in self._space.choices else None,
            )
            for name in self._space.kinds
        }
        results = {
            **dict(zip(self._names, values_of(self._outcomes, len(self._signs)).T, strict=True)),
            "state": [each.state for each in self._outcomes],
            "reason": [each.reason for each in self._outcomes],
            "seconds": [each.seconds for each in self._outcomes],
        }
        return (
            pd.DataFrame(columns | results)
            .set_axis([each.number for each in self._outcomes])
            .rename_axis("trial")
        )

    @cached_property
    def front(self) -> "pd.DataFrame":
        """The rows of `trials` that no other beats in all objectives, from the best in the first on."""
        return self.trials.loc[[each.number for each in front_of(self._outcomes, self._signs)]]

    @cached_property
    def curves(self) -> "pd.DataFrame":
        """What was reported: a row for each trial, and a column for each epoch from 1."""
        import pandas as pd

        longest = max((len(each.curve) for each in self._outcomes), default=0)
        table = pd.DataFrame(
            [list(each.curve) + [math.nan] * (longest - len(each.curve)) for each in self._outcomes],
            [each.number for each in self._outcomes],
            dtype=float,
        )
        return table.rename(columns=lambda k: k + 1).rename_axis(index="trial", columns="epoch")

    @cached_property
    def importance(self) -> "pd.Series | pd.DataFrame":
        """Each hyperparameter's share in how the value varies over the space, by a model of the trials.

        They are NaN until three trials have different values. With several objectives each has a column.
        """
        import pandas as pd

        shares = [importance(self._space, self._outcomes, self._signs, k) for k in range(len(self._signs))]
        if len(shares) == 1:
            return pd.Series(shares[0], list(self._space.kinds))
        return pd.DataFrame(dict(zip(self._names, shares, strict=True)), list(self._space.kinds))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the values in order and against each hyperparameter, the importance, and any curves.

        With several objectives, draw the front among the other trials.

        Args:
            path: Where to save it, if anywhere.

        Returns:
            The Matplotlib figure.
        """
        from .plot import draw, draw_front

        if len(self._signs) > 1:
            figure = draw_front(self._outcomes, self._signs, self._names)
        else:
            figure = draw(self._space, self._outcomes, self._signs[0], self.importance.to_numpy())
        if path is not None:
            figure.savefig(path)
        return figure


def search_of(space: SearchSpace, outcomes: list[Outcome], signs: list[int], seed: int) -> Search:
    count = len(signs)
    params = None
    values = (math.nan,) * count
    if front := front_of(outcomes, signs):
        best = front[compromise((values_of(front, count) * signs)[None], None)[0]]
        params = space.params(best.code)
        values = tuple(map(float, best.values))
    return Search(params, values if count > 1 else values[0], seed, space, outcomes, signs)
