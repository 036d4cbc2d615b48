"""Compiles CUDA kernels with no GPU, and reads what they need from their compiled form."""

import re
from typing import Any, NamedTuple

from qtorch_kernels.objectives.bbob import BBOB
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.objectives.collection import COLLECTION

OBJECTIVES = (CLASSIC, COLLECTION, BBOB)


class Inspection(NamedTuple):
    registers: int
    spilled: int  # bytes stored to and loaded from local memory
    doubles: int  # float64 instructions


def inspect(kernel: Any, capability: int) -> Inspection:
    """Of the binary that a GPU of this capability would launch."""
    report = kernel.binary(capability).report
    registers = max(map(int, re.findall(r"[Uu]sed (\d+) registers", report)))
    spilled = sum(map(int, re.findall(r"(\d+) bytes spill", report)))
    doubles = re.findall(r"^\s*(?:@\S+\s+)?\w[\w.]*\.f64", kernel.ptx(capability), re.MULTILINE)
    return Inspection(registers, spilled, len(doubles))
