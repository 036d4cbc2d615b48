"""What kernel code declares as it is imported. The compiler reads this later, so an import needs no Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

DEVICE_FUNCTIONS: set[Callable[..., Any]] = set()
UNREAD: list[object] = []  # device functions, layouts and polynomials that the compiler has yet to learn


def device_function(function: F) -> F:
    """Make `function` callable from kernels on both targets. It is always inlined."""
    DEVICE_FUNCTIONS.add(function)
    UNREAD.append(function)
    return function
