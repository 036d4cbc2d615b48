"""Turns device functions into LLVM code in one pass over their source.

Numba's own front end takes some 50 ms for each function, and the default algorithm has 180. This one knows
only variables, tuples, branches and loops. Every operator, primitive and cast is still Numba's.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types

from ..lanes.registry import Definition, Emitter, emits
from .flow import Flow
from .syntax import call


def translated(function: Callable[..., None]) -> Callable[..., None]:
    """A primitive that does what this device function does."""

    def primitive(*arguments: Any) -> None:
        """Run it."""

    @emits(primitive)
    def define(*kinds: Any) -> Definition:
        def build(emit: Emitter, *values: Any) -> None:
            flow = Flow(emit)
            call(flow, function, *map(flow.opened, kinds, values))

        return types.none, build

    return primitive
