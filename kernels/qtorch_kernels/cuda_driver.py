"""Hands PTX to NVIDIA's driver and launches it, in the primary contexts that torch uses too.

The driver's library comes with the driver, so nothing else of NVIDIA's is needed. Names and numbers are
those of its header, cuda.h.
"""

import ctypes
import sys
import threading
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_char_p, c_int, c_uint, c_void_p
from functools import cache
from typing import NamedTuple, Protocol

ENTRY = "qtorch_kernel"  # every kernel's symbol
SIGNATURES: dict[str, list[type]] = {
    "cuInit": [c_uint],
    "cuGetErrorName": [c_int, POINTER(c_char_p)],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDeviceGetAttribute": [POINTER(c_int), c_int, c_int],
    "cuDevicePrimaryCtxRetain": [POINTER(c_void_p), c_int],
    "cuCtxPushCurrent_v2": [c_void_p],
    "cuCtxPopCurrent_v2": [POINTER(c_void_p)],
    "cuModuleLoadDataEx": [POINTER(c_void_p), c_char_p, c_uint, POINTER(c_int), POINTER(c_void_p)],
    "cuModuleGetFunction": [POINTER(c_void_p), c_void_p, c_char_p],
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, c_void_p, c_void_p],
}
ATTRIBUTES = {
    "MAX_SHARED_MEMORY_PER_BLOCK": 8,
    "MULTIPROCESSOR_COUNT": 16,
    "MAX_THREADS_PER_MULTIPROCESSOR": 39,
    "COMPUTE_CAPABILITY_MAJOR": 75,
    "COMPUTE_CAPABILITY_MINOR": 76,
    "MAX_SHARED_MEMORY_PER_MULTIPROCESSOR": 81,
    "SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO": 87,
    "MAX_BLOCKS_PER_MULTIPROCESSOR": 106,
    "RESERVED_SHARED_MEMORY_PER_BLOCK": 111,
}
JIT_OPTIONS = {"ERROR_LOG_BUFFER": 5, "ERROR_LOG_BUFFER_SIZE_BYTES": 6}
_LOG_BYTES = 4096
_WARP = 32


class Kernel(Protocol):
    @property
    def identity(self) -> str:
        """A digest of its code."""

    def ptx(self, capability: int) -> str: ...


class Card(NamedTuple):
    """What launches are fitted to."""

    capability: int  # such as 80, for sm_80
    multiprocessors: int
    warps: int  # that a multiprocessor can hold
    blocks: int  # likewise
    shared_bytes: int  # of a multiprocessor
    reserved_bytes: int  # of those, for each block
    block_shared_bytes: int  # that a block is granted without asking
    float64_slowdown: int  # against float32


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    for name, arguments in SIGNATURES.items():
        getattr(library, name).argtypes = arguments
    return library


def _check(status: int, log: bytes = b"") -> None:
    if status:
        name = c_char_p()
        _library().cuGetErrorName(status, byref(name))
        text = b" ".join([name.value or f"error {status}".encode(), log]).decode(errors="replace")
        raise RuntimeError(f"the CUDA driver reports {text.strip()}")


def _device(index: int) -> c_int:
    device = c_int()
    _check(_library().cuInit(0))
    _check(_library().cuDeviceGet(byref(device), index))
    return device


@cache
def card(index: int) -> Card:
    device = _device(index)

    def attribute(name: str) -> int:
        value = c_int()
        _check(_library().cuDeviceGetAttribute(byref(value), ATTRIBUTES[name], device))
        return value.value

    return Card(
        capability=10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR"),
        multiprocessors=attribute("MULTIPROCESSOR_COUNT"),
        warps=attribute("MAX_THREADS_PER_MULTIPROCESSOR") // _WARP,
        blocks=attribute("MAX_BLOCKS_PER_MULTIPROCESSOR"),
        shared_bytes=attribute("MAX_SHARED_MEMORY_PER_MULTIPROCESSOR"),
        reserved_bytes=attribute("RESERVED_SHARED_MEMORY_PER_BLOCK"),
        block_shared_bytes=attribute("MAX_SHARED_MEMORY_PER_BLOCK"),
        float64_slowdown=attribute("SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO"),
    )


@cache
def _context(index: int) -> c_void_p:
    context = c_void_p()
    _check(_library().cuDevicePrimaryCtxRetain(byref(context), _device(index)))
    return context


@contextmanager
def _current(index: int) -> Iterator[None]:
    """Afterwards the thread's current context is what it was."""
    _check(_library().cuCtxPushCurrent_v2(_context(index)))
    try:
        yield
    finally:
        _library().cuCtxPopCurrent_v2(c_void_p())


FUNCTIONS: dict[tuple[str, int], c_void_p] = {}  # by a kernel's key and a device
_loading = threading.Lock()


def _load(kernel: Kernel, index: int) -> c_void_p:
    """The driver compiles the PTX for its GPU, and keeps the result in a cache of its own."""
    if (kernel.identity, index) in FUNCTIONS:
        return FUNCTIONS[kernel.identity, index]
    text = kernel.ptx(card(index).capability).encode()
    log = ctypes.create_string_buffer(_LOG_BYTES)
    options = (c_int * 2)(*JIT_OPTIONS.values())
    values = (c_void_p * 2)(ctypes.addressof(log), _LOG_BYTES)
    module = c_void_p()
    function = c_void_p()
    with _loading, _current(index):
        status = _library().cuModuleLoadDataEx(byref(module), text, len(options), options, values)
        _check(status, log.value)
        _check(_library().cuModuleGetFunction(byref(function), module, ENTRY.encode()))
    return FUNCTIONS.setdefault((kernel.identity, index), function)


class Call:
    """A kernel on one device, with its arguments packed once. `words` may be changed between launches."""

    def __init__(self, kernel: Kernel, index: int, words: Iterable[int]) -> None:
        self.words = array("q", words)
        self._index = index
        self._function = _load(kernel, index)
        start = self.words.buffer_info()[0]
        self._pointers = array("Q", range(start, start + 8 * len(self.words), 8))

    def launch(self, stream: int, grid: tuple[int, int], block: int, shared_bytes: int) -> None:
        """Queue it."""
        sizes = *grid, 1, block, 1, 1, shared_bytes
        arguments = self._pointers.buffer_info()[0]
        with _current(self._index):
            _check(_library().cuLaunchKernel(self._function, *sizes, stream, arguments, None))
