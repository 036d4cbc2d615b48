"""Turns device functions into LLVM code in one pass over their source.

Numba's own front end takes some 50 ms for each function, and the default algorithm has 180. This one knows
only variables, tuples, branches and loops. Every operator, primitive and cast is still Numba's.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import types

from ..primitives import read_declarations
from ..primitives.registry import Definition, Emitter, emits
from .flow import Flow
from .syntax import call


def inline(
    emit: Emitter,
    function: Callable[..., Any],
    kinds: Sequence[types.Type],
    values: Sequence[ir.Value],
    result: types.Type,
) -> Any:
    """Emit a device function's code for LLVM values of these types. It gives a value of the type `result`."""
    flow = Flow(emit)
    found = call(flow, function, *map(flow.opened, kinds, values))
    return None if result == types.none else flow.packed(found, result)


def translated(function: Callable[..., None]) -> Callable[..., None]:
    """A primitive that does what this device function does."""
    read_declarations()

    def primitive(*arguments: object) -> None:
        """Run it."""

    @emits(primitive)
    def define(*kinds: types.Type) -> Definition:
        return types.none, lambda emit, *values: inline(emit, function, kinds, values, types.none)

    return primitive
