"""Has NVIDIA's assembler build CUDA kernels with no GPU, and reads what they need from its report."""

import importlib.util
import math
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qtorch_kernels.cuda_driver import Card
from qtorch_kernels.objectives.bbob import BBOB
from qtorch_kernels.objectives.cec import CEC
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.objectives.collection import COLLECTION

if TYPE_CHECKING:
    from qtorch_kernels.compiler.cuda import Kernel

OBJECTIVES = (CLASSIC, COLLECTION, BBOB, CEC)
_KB = 1024
# One card of each architecture, for when there is none to ask: T4, A100, RTX 3090, RTX 4090, H100, RTX 5090.
CARDS = {
    card.capability: card
    for card in (
        Card(75, 40, 32, 16, 64 * _KB, 0, 48 * _KB, 32),
        Card(80, 108, 64, 32, 164 * _KB, _KB, 48 * _KB, 2),
        Card(86, 82, 48, 16, 100 * _KB, _KB, 48 * _KB, 64),
        Card(89, 128, 48, 24, 100 * _KB, _KB, 48 * _KB, 64),
        Card(90, 132, 64, 32, 228 * _KB, _KB, 48 * _KB, 2),
        Card(120, 170, 48, 24, 100 * _KB, _KB, 48 * _KB, 64),
    )
}
_SCHEDULERS = 4  # of a multiprocessor, each with a quarter of its 65,536 registers
_SCHEDULER_REGISTERS = 16384
_REGISTER_UNIT = 256  # a warp gets its registers in multiples of this


class Inspection(NamedTuple):
    registers: int
    spilled: int  # bytes stored to and loaded from local memory
    doubles: int  # float64 instructions


@cache
def assembler() -> str | None:
    """`ptxas`, from NVIDIA's package for Python or else from a toolkit."""
    package = importlib.util.find_spec("nvidia")
    homes = (package and package.submodule_search_locations) or []
    folders = [folder for home in homes for folder in sorted(Path(home).glob("*/bin"))]
    found = (shutil.which("ptxas", path=folder) for folder in folders)
    return next(filter(None, found), None) or shutil.which("ptxas")


def inspect(kernel: "Kernel", capability: int) -> Inspection:
    """Of the PTX that the driver gets for a GPU of this capability."""
    text = kernel.ptx(capability)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(text, "ascii")
        command = [str(assembler()), f"--gpu-name=sm_{capability}", "--verbose", "kernel.ptx"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    report = done.stdout + done.stderr
    if done.returncode:
        raise RuntimeError(report)
    registers = max(map(int, re.findall(r"[Uu]sed (\d+) registers", report)))
    spilled = sum(map(int, re.findall(r"(\d+) bytes spill", report)))
    doubles = re.findall(r"^\s*(?:@\S+\s+)?\w[\w.]*\.f64", text, re.MULTILINE)
    return Inspection(registers, spilled, len(doubles))


def occupancy(card: Card, registers: int, warps: int, shared_bytes: int) -> float:
    """The share of a multiprocessor's warps that blocks of so many warps can fill."""
    warp_registers = math.ceil(32 * registers / _REGISTER_UNIT) * _REGISTER_UNIT
    by_registers = _SCHEDULER_REGISTERS // warp_registers * _SCHEDULERS // warps
    by_memory = card.shared_bytes // max(1, shared_bytes + card.reserved_bytes)
    return min(card.blocks, card.warps // warps, by_registers, by_memory) * warps / card.warps
