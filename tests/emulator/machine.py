"""Builds the C++ part of the emulator, and runs a kernel on it. The structs are those of machine.h."""

import ctypes
import hashlib
import platform
import shutil
import subprocess
import sys
import tempfile
from ctypes import POINTER, c_char_p, c_int32, c_int64, c_uint64, c_void_p
from functools import cache
from pathlib import Path

import filelock
import numpy as np

SOURCES = sorted([*Path(__file__).parent.glob("*.cpp"), *Path(__file__).parent.glob("*.h")])
FLAGS = ["-std=c++20", "-O2", "-march=native", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-fPIC"]
FLAGS += ["-shared", "-Wl,-soname,libcuda.so.1", "-Wl,-Bsymbolic", "-fno-semantic-interposition"]
COSTS = ("instructions", "lanes", "sectors", "conflicts", "barriers")
ORDERS = {"forwards": (0, 0), "backwards": (1, 0), "alone": (0, 1), "alone and backwards": (1, 1)}


class DeviceError(AssertionError):
    """What a GPU would get wrong, or get right only by luck."""


class Instruction(ctypes.Structure):
    _fields_ = [
        ("handler", c_void_p),
        ("offset", c_int64),
        *((name, c_int32) for name in ("flow", "line", "guard", "negated", "alignment", "opens", "rank")),
        ("slots", c_int32 * 6),
    ]


class Launch(ctypes.Structure):
    _fields_ = [
        ("code", POINTER(Instruction)),
        ("constants", POINTER(c_uint64)),
        ("ranges", POINTER(c_uint64)),
        ("costs", c_void_p),
        *((name, c_int32) for name in ("constant_count", "range_count", "slot_count", "local_bytes")),
        *((name, c_int32) for name in ("grid_x", "grid_y", "threads", "shared_bytes", "backwards", "alone")),
    ]


def obstacle():
    if sys.platform != "linux":
        return "the emulator stands in for Linux's CUDA driver"
    return None if shutil.which("g++") else "the emulator needs g++"


@cache
def library():
    digest = hashlib.sha256(
        b"".join(path.read_bytes() for path in SOURCES) + repr((FLAGS, platform.node())).encode()
    )
    folder = Path(__file__).parent / "__pycache__"
    try:
        folder.mkdir(exist_ok=True)
        (folder / "build.lock").touch()
    except OSError:
        folder = Path(tempfile.mkdtemp())
    path = folder / f"emulator-{digest.hexdigest()[:12]}.so"
    with filelock.FileLock(folder / "build.lock"):
        if not path.exists():
            units = [each for each in SOURCES if each.suffix == ".cpp"]
            subprocess.run(["g++", *FLAGS, *units, "-o", path.with_suffix(".new")], check=True)
            path.with_suffix(".new").replace(path)
    loaded = ctypes.PyDLL(str(path))  # its state is global, so it keeps the interpreter's lock
    loaded.emulate.restype, loaded.handler_of.restype = c_char_p, c_void_p
    return loaded


def run(kernel, arguments, ranges, grid, threads, shared_bytes, order="forwards", counted=False):
    """Execute a `ptx.Kernel`, which may touch the global memory in `ranges`: pairs of address and size.

    If `counted`, it returns the `COSTS` of each line.
    """
    if not (1 <= grid[0] < 2**31 and 1 <= grid[1] <= 65535 and 1 <= threads <= kernel.most_threads):
        raise DeviceError(f"a launch beyond the limits: {grid} blocks of {threads} threads")
    if shared_bytes > 48 * 1024:
        raise DeviceError(f"a launch beyond the limits: {shared_bytes} bytes of shared memory")
    constants = [*arguments, *kernel.constants]
    ranges = [*ranges, *((ctypes.addressof(table), len(table)) for table in kernel.tables)]
    costs = np.zeros((kernel.lines, len(COSTS)), np.uint64) if counted else None
    launch = Launch(
        kernel.code,
        (c_uint64 * len(constants))(*constants),
        (c_uint64 * (2 * len(ranges)))(*(number for pair in ranges for number in pair)),
        costs.ctypes.data if counted else None,
        *(len(constants), len(ranges), kernel.slot_count, kernel.local_bytes),
        *(*grid, threads, shared_bytes, *ORDERS[order]),
    )
    if fault := library().emulate(ctypes.byref(launch)):
        raise DeviceError(fault.decode())
    return costs
