"""The LLVM code of each primitive in `lanes`, for both targets. Importing a file registers it with Numba."""

from numba.extending import register_jitable

from ...lanes import Layout
from ...lanes.declarations import UNREAD
from ...lanes.polynomials import Approximation
from . import arithmetic, blocks, fours, groups, layout, memory, polynomials, words

__all__ = ["arithmetic", "blocks", "fours", "groups", "memory", "read_declarations", "words"]

_INLINED = {
    "forceinline": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def read_declarations() -> None:
    """Tell Numba of all that kernel code has declared since the last call.

    Numba itself compiles a device function only if its source is not at hand to be translated.
    """
    while UNREAD:
        declared = UNREAD.pop()
        if isinstance(declared, Layout):
            layout.define_opening(declared)
        elif isinstance(declared, Approximation):
            polynomials.define_polynomial(declared)
        else:
            register_jitable(**_INLINED)(declared)
