"""The loops that algorithms run in."""

from collections.abc import Callable

from ..lanes import device_function
from ..records import Method, Sample

Evaluate = Callable[[int, Sample], bool]  # it also gets the launcher's address, and says whether to go on


def build(method: Method, evaluate: Evaluate) -> Callable[..., None]:
    """The device function that advances one task."""
    advance = method.driver.build(method, evaluate)
    advance.__qualname__ = f"advance_{method.name}_{evaluate.__name__}"  # Numba's symbols come from it
    return device_function(advance)
