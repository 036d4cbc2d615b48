"""Compiles CUDA kernels with no GPU, and reads what they need from their compiled form."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from qtorch_kernels import driver
from qtorch_kernels.objectives.bbob import BBOB
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.records import Algorithm

from .. import checks
from .cuda import kernels

_OBJECTIVES = {objective.name: objective for objective in (CLASSIC, BBOB)}


class Inspection(NamedTuple):
    registers: int
    spilled: int  # bytes stored to and loaded from local memory
    doubles: int  # float64 instructions
    ptx: str


def every_kernel(algorithms: Iterable[Algorithm]) -> list[Any]:
    dtypes, objectives = checks.DTYPES.values(), _OBJECTIVES.values()
    stepping = [
        kernels().advance(a, o, dtype) for a in algorithms for o in (None, *objectives) for dtype in dtypes
    ]
    return stepping + [kernels().tabulate(objective, dtype) for objective in objectives for dtype in dtypes]


def inspect(kernel: Any, architecture: str) -> Inspection:
    ptx = kernel.ptx(divmod(int(architecture.removeprefix("sm_")), 10))
    report = kernels().assemble(ptx, architecture)
    registers = max(map(int, re.findall(r"[Uu]sed (\d+) registers", report)))
    spilled = sum(map(int, re.findall(r"(\d+) bytes spill", report)))
    return Inspection(
        registers, spilled, len(re.findall(r"^\s*(?:@\S+\s+)?\w[\w.]*\.f64", ptx, re.MULTILINE)), ptx
    )


def shared_bytes(state: int, width: int, stride: int, objective: str, dtype: str) -> int:
    rows = driver.work_rows(width, False, _OBJECTIVES[objective].scratch)
    return (state + rows * stride) * checks.dtype_of(dtype).itemsize
