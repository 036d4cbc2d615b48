"""Benchmark problems, which bring their own bounds and run inside the kernels."""

from .bbob_suite import bbob
from .cec_suite import cec
from .classics import classic
from .named import custom
from .several import dtlz, zdt

__all__ = ["bbob", "cec", "classic", "custom", "dtlz", "zdt"]
