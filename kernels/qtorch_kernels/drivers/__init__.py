"""The loops that algorithms run in."""

from collections.abc import Callable
from typing import Any

from ..lanes import Reals, device_function
from ..records import Method, Routine

Memory = tuple[Reals, Reals]  # a run's state, and its task's work area
Evaluate = Callable[[int, Any], bool]  # it also gets the launcher's address, and says whether to go on


def build(what: Method | Routine, evaluate: Evaluate) -> Callable[..., None]:
    """The device function that advances one task."""
    advance = what.build(evaluate) if isinstance(what, Routine) else what.driver.build(what, evaluate)
    return device_function(advance)
