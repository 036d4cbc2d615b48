"""The loops that algorithms run in."""

from collections.abc import Callable

from ..lanes import device_function
from ..records import Algorithm, Sample, Sequential
from . import generations, packs
from .generations import TRIAL_ROW, VALUE_ROW, VIOLATION_ROW, work_rows

__all__ = ["TRIAL_ROW", "VALUE_ROW", "VIOLATION_ROW", "build", "work_rows"]


def build(algorithm: Algorithm | Sequential, evaluate: Callable[[int, Sample], None]) -> Callable[..., None]:
    """The device function that advances one task. `evaluate` also gets the launcher's `address`."""
    if isinstance(algorithm, Sequential):
        advance = packs.build(algorithm, evaluate)
    else:
        advance = generations.build(algorithm, evaluate)
    advance.__qualname__ = f"advance_{algorithm.name}_{evaluate.__name__}"  # Numba's symbols come from it
    return device_function(advance)
