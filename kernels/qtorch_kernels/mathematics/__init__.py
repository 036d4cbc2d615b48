"""The mathematical operations that users' code may call, each declared once.

A declaration holds its lane code, its derivative, and its names in `math`, NumPy, SciPy and torch. Fused
functions, traced models and the GPU's stand-in for the C library all read this one table.

Unlike the routines in `elementary`, which they build on, these give what NumPy gives for every input:
infinities, NaN, zeros and subnormal numbers included.
"""

from . import algebraic, bessel, exponential, faddeeva, logical, special, trigonometric, voigt
from .table import FLAT, NAMES, OPERATIONS, Node, Operation, named

__all__ = [
    "FLAT",
    "NAMES",
    "OPERATIONS",
    "Node",
    "Operation",
    "algebraic",
    "bessel",
    "exponential",
    "faddeeva",
    "logical",
    "named",
    "special",
    "trigonometric",
    "voigt",
]
