"""What a search found."""

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .modelled import importance
from .space import SearchSpace
from .trials import Outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = ("value", "state", "reason", "seconds")


@dataclass(frozen=True, eq=False)
class Search:
    """The best trial, and all of them. Until one has succeeded, the best are None and NaN."""

    best_params: Any
    best_value: float
    seed: int
    _space: SearchSpace = field(repr=False)
    _outcomes: list[Outcome] = field(repr=False)
    _sign: int = field(repr=False)

    @cached_property
    def trials(self) -> "pd.DataFrame":
        """A row for each trial: its hyperparameters, `value`, `state`, `reason` and `seconds`.

        The state is "complete", "stopped" or "failed". A hyperparameter is NaN in trials where it does not
        exist, and gets "param " before its name if that is one of those four.
        """
        import pandas as pd

        params = [self._space.params(each.code, lambda option: option) for each in self._outcomes]
        columns = {
            f"param {name}" if name in _COLUMNS else name: pd.Series(
                [each.get(name, math.nan) for each in params],
                dtype=object if name in self._space.choices else None,
            )
            for name in self._space.kinds
        }
        results = {
            "value": pd.Series([each.value for each in self._outcomes], dtype=float),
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
    def importance(self) -> "pd.Series":
        """Each hyperparameter's share in how the value varies over the space, by a model of the trials.

        They are NaN until three trials have different values.
        """
        import pandas as pd

        return pd.Series(importance(self._space, self._outcomes, self._sign), list(self._space.kinds))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the values in order and against each hyperparameter, the importance, and any curves.

        Args:
            path: Where to save it, if anywhere.

        Returns:
            The Matplotlib figure.
        """
        from .plot import draw

        figure = draw(self._space, self._outcomes, self._sign, self.importance.to_numpy())
        if path is not None:
            figure.savefig(path)
        return figure
