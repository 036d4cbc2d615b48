"""Compiles CUDA kernels with no GPU, and reads what they need from their compiled form."""

import re
from typing import Any, NamedTuple

from qtorch_kernels.objectives.bbob import BBOB
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.objectives.collection import COLLECTION

from .cuda import kernels

OBJECTIVES = (CLASSIC, COLLECTION, BBOB)


class Inspection(NamedTuple):
    registers: int
    spilled: int  # bytes stored to and loaded from local memory
    doubles: int  # float64 instructions


def ptx_for(kernel: Any, architecture: str) -> str:
    """It can be assembled for any later architecture too."""
    return str(kernel.ptx(divmod(int(architecture.removeprefix("sm_")), 10)))


def inspect(ptx: str, architecture: str) -> Inspection:
    report = kernels().assemble(ptx, architecture)
    registers = max(map(int, re.findall(r"[Uu]sed (\d+) registers", report)))
    spilled = sum(map(int, re.findall(r"(\d+) bytes spill", report)))
    return Inspection(
        registers, spilled, len(re.findall(r"^\s*(?:@\S+\s+)?\w[\w.]*\.f64", ptx, re.MULTILINE))
    )
