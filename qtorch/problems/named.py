"""A user's objective with the name and bounds that a sweep needs."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..arguments import Bounds
from ..objectives import Objective, as_objective


class Custom:
    """It offers what a sweep asks of a built-in problem."""

    instance = 1
    is_users = True
    budget = None

    def __init__(self, fun: Callable[..., Any], pairs: NDArray[np.float64], name: str, f_opt: float) -> None:
        self.fun = fun
        self.name = name
        self.group = name
        self.f_opt = f_opt
        self.dim = len(pairs)
        self._pairs = pairs

    @property
    def offset(self) -> float:
        """How far the values that the kernels see are above a study's errors."""
        return self.f_opt - self.as_objective().f_opt

    @property
    def kinship(self) -> Hashable:
        """It shares a launch with no other."""
        return id(self)

    def as_objective(self, kin: Sequence[Any] = (), which: NDArray[Any] | None = None) -> Objective:
        return as_objective(self.fun)

    def box(self) -> NDArray[np.float64]:
        return self._pairs

    def __repr__(self) -> str:
        return f"<{self.name}, D = {self.dim}>"


def custom(fun: Callable[..., Any], bounds: Bounds, *, name: str | None = None, f_opt: float = 0.0) -> Custom:
    """Your own problem for `sweep`.

    Args:
        fun: Anything that `minimize` takes. It must treat all rows alike, since a chunk holds some of the
            runs.
        bounds: (D, 2).
        name: By default the function's.
        f_opt: A study's `error` is the value less this.

    Returns:
        A problem.

    Raises:
        ValueError: An argument is not valid. The message names it.
    """
    if not callable(fun):
        raise ValueError(f"fun must be a function, not {type(fun).__name__}")
    name = getattr(getattr(fun, "function", fun), "__name__", type(fun).__name__) if name is None else name
    if not isinstance(name, str) or not name:
        raise ValueError(f"name must be text, not {name!r}")
    optimum = checks.reals("f_opt", f_opt)
    if optimum.ndim or not np.isfinite(optimum):
        raise ValueError(f"f_opt must be a finite number, not {f_opt}")
    return Custom(fun, checks.pairs(bounds), name, float(optimum))
