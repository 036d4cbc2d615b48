"""A user's objective with the name and bounds that a sweep needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks


class Custom:
    instance = 1

    def __init__(self, fun: Callable[..., Any], pairs: NDArray[np.float64], name: str, f_opt: float) -> None:
        self.fun, self._pairs, self.name, self.group, self.f_opt, self.dim = (
            fun,
            pairs,
            name,
            name,
            f_opt,
            len(pairs),
        )

    def box(self) -> NDArray[np.float64]:
        return self._pairs

    def __repr__(self) -> str:
        return f"<{self.name}, D = {self.dim}>"


def custom(fun: Callable[..., Any], bounds: Any, *, name: str | None = None, f_opt: float = 0.0) -> Custom:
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
