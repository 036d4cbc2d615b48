"""What a search found."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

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

        A hyperparameter with one of those four names gets "param " before it.
        """
        import pandas as pd

        params = [self._space.params(each.code) for each in self._outcomes]
        columns = {
            f"param {name}" if name in _COLUMNS else name: pd.Series(
                [each[name] for each in params], dtype=object if name in self._space.choices else None
            )
            for name in self._space.kinds
        }
        results = {
            "value": pd.Series([each.value for each in self._outcomes], dtype=float),
            "state": ["failed" if each.value is None else "complete" for each in self._outcomes],
            "reason": [each.reason for each in self._outcomes],
            "seconds": [each.seconds for each in self._outcomes],
        }
        return (
            pd.DataFrame(columns | results)
            .set_axis([each.number for each in self._outcomes])
            .rename_axis("trial")
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the values in order with the best so far, and against each hyperparameter.

        Args:
            path: Where to save it, if anywhere.

        Returns:
            The Matplotlib figure.
        """
        from .plot import draw

        figure = draw(self._space, self._outcomes, self._sign)
        if path is not None:
            figure.savefig(path)
        return figure
