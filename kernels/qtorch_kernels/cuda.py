"""Entry points for CUDA: a block for each task. Every import of numba-cuda is in this file.

numba-cuda only compiles, so it needs no GPU and never touches the driver. `cuda_driver` launches.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import llvmlite
import numba
import numba_cuda
from cuda.bindings import nvjitlink
from numba import cuda, types
from numba.core.compiler_lock import global_compiler_lock
from numba.cuda import dispatcher, models
from numba.cuda.cudadrv.nvvm import NVVM
from numba.cuda.target import CUDATargetContext

from . import drivers
from .compiling import USERS, announce, folder_for, kept, once, replaced, specialise
from .lanes import Reals, barrier, device_function, section, table_of, threads, unpack
from .lanes.records import word_count
from .lanes.types import LanesType, ThreadModel
from .records import Arguments, Method, Objective, Routine
from .translation import translated

Words = tuple[Any, ...]  # a record, as one int per field
NOTHING, WORK_AREA, BOTH = range(3)  # what a block has in shared memory; the other is the run's state
MAX_THREADS = 256
MAX_SHARED_BYTES = 48 * 1024  # what every architecture grants without being asked
_COMMON_CAPABILITY = 75  # code for it can be linked for every later one, and CUDA 13 knows no earlier

models.register_model(LanesType)(ThreadModel)

# `specialise` binds these.
DTYPE: Any = None
RECORD: Any = None
DEVICE_CODE: Any = None


@device_function
def _copy(source: Reals, destination: Reals) -> None:
    for k in threads(len(source)):
        destination[k] = source[k]
    barrier()


def _advance(in_shared: int, words: Words, settings: Words) -> None:
    arguments, shared = unpack(Arguments, words, DTYPE), table_of(cuda.shared.array(0, DTYPE))
    launch, state_size = arguments.launch, arguments.job.state_size
    row, size = launch.first + cuda.blockIdx.x, launch.work_size
    home = section(arguments.ledger.state, row * state_size, state_size)
    state = section(shared, size, state_size) if in_shared == BOTH else home
    work = section(shared, 0, size) if in_shared else section(launch.work, row * size, size)
    if in_shared == BOTH:
        _copy(home, state)
    DEVICE_CODE(arguments, unpack(RECORD, settings, DTYPE), 0, row, cuda.blockIdx.y, (state, work))
    if in_shared == BOTH:
        _copy(state, home)


def _each(in_shared: int, words: Words) -> None:
    DEVICE_CODE(unpack(RECORD, words, DTYPE), 0, cuda.blockIdx.x)


def _inline(objective: Objective | None) -> drivers.Evaluate:
    evaluate: Any = objective and objective.evaluate

    def inlined(address: int, sample: Any) -> bool:
        evaluate(sample)
        return True

    def stepwise(address: int, sample: Any) -> bool:
        return True

    function = stepwise if objective is None else inlined
    function.__qualname__ = function.__name__ = f"inlined_{objective.name}" if objective else "stepwise"
    return device_function(function)


@once
def toolchain() -> str:
    """The versions of all that makes a binary. It raises if a library is missing."""
    versions = [each.__version__ for each in (numba, llvmlite, numba_cuda)]
    return "-".join(map(str, [*versions, *NVVM().get_version(), *nvjitlink.version()]))


def _link(code: bytes, capability: int, *options: str) -> tuple[bytes, bytes]:
    """Optimise and assemble. Returns the cubin, or with "-ptx" its source, and the linker's report."""
    options = (f"-arch=sm_{capability}", "-lto", "-no-cache", *options)
    linker = nvjitlink.create(len(options), options)

    def output(name: str) -> bytes:
        buffer = bytearray(getattr(nvjitlink, f"get_{name}_size")(linker))
        getattr(nvjitlink, f"get_{name}")(linker, buffer)
        return bytes(buffer)

    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.LTOIR, code, len(code), "kernel")
        nvjitlink.complete(linker)
        return output("linked_ptx" if "-ptx" in options else "linked_cubin"), output("info_log")
    except nvjitlink.nvJitLinkError as error:
        raise RuntimeError(f"{error}: {output('error_log').decode(errors='replace')}") from None
    finally:
        nvjitlink.destroy(linker)


class Binary(NamedTuple):
    cubin: bytes
    entry: bytes  # the kernel's symbol
    report: str  # of the assembler


class Kernel:
    """One kernel's code. A capability is a number such as 80, for sm_80."""

    def __init__(
        self, name: str, template: Any, records: list[Any], cached: bool, warps: int = 1, **names: Any
    ) -> None:
        self.name, self._cached = name, cached
        self._function = specialise(template, name.replace(" ", "_"), **names)
        self._signature = types.void(
            types.int64, *(types.UniTuple(types.int64, word_count(each)) for each in records)
        )
        # A quarter of the occupancy is 16 warps, in whole blocks, which allows 128 registers at most.
        # Float64 needs more.
        single = names["DTYPE"] == types.float32
        self._bounds = (-(-16 // warps) * warps * 16, 2) if single else (MAX_THREADS, 1)

    def _path(self, capability: int, suffix: str) -> Path | None:
        folder = folder_for(self._function) if self._cached else None
        return folder and folder / f"{self._function.__qualname__}-{toolchain()}.sm_{capability}.{suffix}"

    @global_compiler_lock
    def _compile(self, capability: int) -> bytes:
        if USERS not in self.name:
            announce(f"{self.name} for CUDA", folder_for(self._function) is not None)
        device = SimpleNamespace(compute_capability=divmod(capability, 10))
        options = {"device": False, "abi": "numba", "output": "ltoir", "launch_bounds": self._bounds}
        # numba-cuda asks for the current device even when given an architecture, and never checks an index.
        with (
            replaced(dispatcher, "get_current_device", lambda: device),
            replaced(CUDATargetContext, "enable_boundscheck", True),
        ):
            return bytes(
                cuda.compile(self._function, self._signature, cc=device.compute_capability, **options)[0]
            )

    @once
    def _code(self, capability: int) -> bytes:
        return kept(self._path(capability, "ltoir"), lambda: self._compile(capability))

    def _linked(self, capability: int, suffix: str, link: Callable[[bytes], bytes]) -> bytes:
        """Two processes give one kernel different symbols, so a file is named for the code it came from."""
        code = self._code(min(capability, _COMMON_CAPABILITY))
        return kept(self._path(capability, f"{zlib.crc32(code):08x}.{suffix}"), lambda: link(code))

    @once
    def binary(self, capability: int) -> Binary:
        """What is launched."""

        def assemble(code: bytes) -> bytes:
            cubin, report = _link(code, capability, "-Xptxas=-v", "-verbose")
            return report.replace(b"\0", b"") + b"\0" + cubin

        report, _, cubin = self._linked(capability, "cubin", assemble).partition(b"\0")
        (entry,) = set(re.findall(rb"\.nv\.constant0\.(\w+)", cubin))  # the section of a kernel's arguments
        return Binary(cubin, entry, report.decode(errors="replace"))

    def ptx(self, capability: int) -> str:
        """What the binary is assembled from."""
        source = self._linked(capability, "ptx", lambda code: _link(code, capability, "-ptx")[0])
        return source.decode().rstrip("\0")


@once
def advance(method: Method, objective: Objective | None, dtype: str) -> Kernel:
    return Kernel(
        f"{method.name} {objective.name if objective else 'stepwise'} {dtype}",
        _advance,
        [Arguments, method.settings],
        objective is None or objective.cached,
        method.points,
        DTYPE=getattr(types, dtype),
        RECORD=method.settings,
        DEVICE_CODE=translated(drivers.build(method, _inline(objective))),
    )


@once
def each(routine: Routine, objective: Objective, dtype: str) -> Kernel:
    code = translated(drivers.build(routine, _inline(objective)))
    names = {"DTYPE": getattr(types, dtype), "RECORD": routine.record, "DEVICE_CODE": code}
    return Kernel(
        f"{routine.name} {objective.name} {dtype}", _each, [routine.record], objective.cached, **names
    )
