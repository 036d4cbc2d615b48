"""What a caller sees of work that is under way: a progress bar, a callback, and a partial result."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from torch import Tensor
from tqdm import tqdm

from .. import checks
from .result import Result

_QUIET_SECONDS = 1.0  # for which a bar that was not asked for stays hidden
_SCALED_FROM = 10_000  # a count that is shown as 10k


def progress_bar(total: int, unit: str, progress: bool | None, done: int = 0) -> tqdm:
    """With `progress=None` it shows only on a terminal, and only once a second has passed."""
    if sys.stderr is None:  # as in a windowed program
        progress = False
    shown: dict[str, Any] = (
        {"disable": None, "delay": _QUIET_SECONDS} if progress is None else {"disable": not progress}
    )
    return tqdm(
        total=total, initial=done, unit=unit, unit_scale=total >= _SCALED_FROM, dynamic_ncols=True, **shown
    )


@contextmanager
def with_partial_result(so_far: Callable[[], object]) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        error.__dict__["partial_result"] = so_far()
        error.add_note("The best so far is in this exception's `partial_result`.")
        raise


def _is_scipys(callback: Callable[..., Any]) -> bool:
    """Whether it has the form `callback(xk, convergence)`."""
    with suppress(TypeError, ValueError):  # some callables have no signature
        parameters = inspect.signature(callback).parameters.values()
        positional = [
            each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]
        if len(positional) >= 2:
            return positional[1].default is positional[1].empty or positional[1].name == "convergence"
    return False


class Callback:
    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise ValueError(f"callback must be a function, not {type(function).__name__}")
        self._function = function
        self.is_scipys = _is_scipys(function)

    def asks_to_stop(self, so_far: Result, budget: int) -> bool:
        """SciPy's form gets the best point, and the share of the whole budget that is spent."""
        try:
            if self.is_scipys:
                answer = self._function(checks.reals("x", so_far.best.x), int(so_far.nfev.sum()) / budget)
            else:
                answer = self._function(so_far)
        except StopIteration:
            return True
        return bool(answer.all() if isinstance(answer, Tensor | np.ndarray) else answer)
