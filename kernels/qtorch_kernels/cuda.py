"""Entry points for CUDA: a block for each task. Every import of numba-cuda is in this file."""

import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any
from unittest import mock

from numba import cuda, types
from numba.cuda import dispatcher, models

from . import drivers
from .compiling import announce, once, specialise
from .lanes import Reals, barrier, device_function, section, table_of, threads, unpack
from .lanes.types import LanesType, ThreadModel
from .objectives.table import Table, sample_of
from .records import Algorithm, Job, Launch, Ledger, Objective, Problems, Sample, Sequential

Words = tuple[Any, ...]  # a record, as one int per field
MAX_THREADS = 256
MAX_SHARED_BYTES = 48 * 1024  # what every architecture grants without being asked

models.register_model(LanesType)(ThreadModel)

# `specialise` binds these.
REAL: Any = None
SETTINGS: Any = None
DEVICE_CODE: Any = None


@device_function
def _copy(source: Reals, destination: Reals) -> None:
    for k in threads(len(source)):
        destination[k] = source[k]
    barrier()


def _advance(in_shared: int, a: Words, b: Words, c: Words, d: Words, e: Words) -> None:
    launch, job, ledger = unpack(Launch, a, REAL), unpack(Job, b, REAL), unpack(Ledger, c, REAL)
    problems, settings = unpack(Problems, d, REAL), unpack(SETTINGS, e, REAL)
    shared = table_of(cuda.shared.array(0, REAL))
    row, size = cuda.blockIdx.x, launch.work_rows * job.stride
    home = section(ledger.state, row * job.state_size, job.state_size)
    if in_shared:
        state, work = section(shared, size, job.state_size), section(shared, 0, size)
        _copy(home, state)
    else:
        state, work = home, section(launch.work, row * size, size)
    DEVICE_CODE(launch, job, ledger, problems, settings, 0, row, cuda.blockIdx.y, state, work)
    if in_shared:
        _copy(state, home)


def _tabulate(in_shared: int, a: Words, b: Words) -> None:
    DEVICE_CODE(sample_of(unpack(Table, a, REAL), unpack(Problems, b, REAL), cuda.blockIdx.x))


def _inline(objective: Objective | None) -> Callable[[int, Sample], None]:
    evaluate: Any = objective and objective.evaluate

    def inlined(address: int, sample: Sample) -> None:
        evaluate(sample)

    def stepwise(address: int, sample: Sample) -> None:
        pass

    function = stepwise if objective is None else inlined
    function.__qualname__ = function.__name__ = f"inlined_{objective.name}" if objective else "stepwise"
    return device_function(function)


class Kernel:
    """One kernel, which can be launched, compiled to PTX with no GPU, or run in the simulator."""

    def __init__(self, name: str, template: Any, records: list[Any], cached: bool, **names: Any) -> None:
        self.name, self._cached = name, cached
        self.function = specialise(template, name.replace(" ", "_"), **names)
        self._signature = types.void(
            types.int64, *(types.UniTuple(types.int64, len(each._fields)) for each in records)
        )
        # Two full blocks to a multiprocessor allow 128 registers, and float64 needs more.
        self._bounds = (MAX_THREADS, 2 if names["REAL"] == types.float32 else 1)

    def ptx(self, capability: tuple[int, int]) -> str:
        # Compiling a device function asks for the current device even when given an architecture.
        with mock.patch.object(
            dispatcher, "get_current_device", lambda: SimpleNamespace(compute_capability=capability)
        ):
            options = {"device": False, "abi": "numba", "launch_bounds": self._bounds}
            return str(cuda.compile_ptx(self.function, self._signature, cc=capability, **options)[0])

    @once
    def _dispatcher(self, device: int) -> Any:
        try:
            kernel = cuda.jit(cache=self._cached, launch_bounds=self._bounds)(self.function)
        except RuntimeError:  # no folder can be written
            kernel = cuda.jit(launch_bounds=self._bounds)(self.function)
        store = getattr(kernel._cache, "_cache_file", None)
        if self._cached and not (store and store._load_index()):
            announce(f"{self.name} for CUDA", store is not None)
        kernel.compile(self._signature)
        kernel.disable_compile()
        return kernel

    def launch(
        self, device: int, stream: int, grid: tuple[int, int], block: int, shared: int, *words: Words
    ) -> None:
        """Queue the kernel on a stream. `shared` is in bytes; with none, it works in global memory."""
        with cuda.gpus[device], warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*Grid size")
            queue = cuda.external_stream(stream) if stream else cuda.default_stream()
            self._dispatcher(device)[grid, block, queue, shared](int(shared > 0), *words)


@once
def advance(algorithm: Algorithm | Sequential, objective: Objective | None, dtype: str) -> Kernel:
    return Kernel(
        f"{algorithm.name} {objective.name if objective else 'stepwise'} {dtype}",
        _advance,
        [Launch, Job, Ledger, Problems, algorithm.settings],
        objective is None or objective.cached,
        REAL=getattr(types, dtype),
        SETTINGS=algorithm.settings,
        DEVICE_CODE=drivers.build(algorithm, _inline(objective)),
    )


@once
def tabulate(objective: Objective, dtype: str) -> Kernel:
    names = {"REAL": getattr(types, dtype), "DEVICE_CODE": objective.evaluate}
    return Kernel(
        f"evaluate {objective.name} {dtype}", _tabulate, [Table, Problems], objective.cached, **names
    )


def simulate(kernel: Kernel, grid: tuple[int, int], block: int, shared: int, *words: Words) -> None:
    """Run a kernel in numba-cuda's simulator, on NumPy arrays in place of addresses."""
    from numba.cuda.simulator.kernel import FakeCUDAKernel

    FakeCUDAKernel(kernel.function, device=False)[grid, block, 0, shared](int(shared > 0), *words)


def assemble(ptx: str, architecture: str) -> str:
    """Assemble PTX with nvJitLink, as a launch would, and return the assembler's report."""
    from cuda.bindings import nvjitlink

    options = [f"-arch={architecture}", "-Xptxas=-v", "-verbose", "-no-cache"]
    linker = nvjitlink.create(len(options), options)
    try:
        source = ptx.encode()
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, source, len(source), "kernel")
        nvjitlink.complete(linker)
        report = bytearray(nvjitlink.get_info_log_size(linker))
        nvjitlink.get_info_log(linker, report)
        return report.decode(errors="replace")
    finally:
        nvjitlink.destroy(linker)
