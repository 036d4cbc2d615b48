"""Loads and launches CUDA binaries through the driver, in the primary contexts that torch uses too."""

from array import array
from collections.abc import Iterable
from typing import Any

from cuda.bindings import driver

from .compiling import once
from .cuda import Kernel


def _checked(outcome: tuple[Any, ...]) -> Any:
    if outcome[0]:
        raise RuntimeError(f"the CUDA driver reports {outcome[0].name}")
    return outcome[-1]


@once
def _open(index: int) -> tuple[Any, int]:
    """A device's context and compute capability."""
    _checked(driver.cuInit(0))
    device, names = _checked(driver.cuDeviceGet(index)), driver.CUdevice_attribute
    major, minor = (
        _checked(
            driver.cuDeviceGetAttribute(
                getattr(names, f"CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_{part}"), device
            )
        )
        for part in ("MAJOR", "MINOR")
    )
    return _checked(driver.cuDevicePrimaryCtxRetain(device)), 10 * major + minor


@once
def _load(kernel: Kernel, index: int) -> Any:
    context, capability = _open(index)
    binary = kernel.binary(capability)
    _checked(driver.cuCtxPushCurrent(context))
    try:
        module = _checked(driver.cuModuleLoadData(binary.cubin))
        return _checked(driver.cuModuleGetFunction(module, binary.entry))
    finally:
        driver.cuCtxPopCurrent()


class Call:
    """A kernel on one device, with its arguments packed once. `words` may be changed between launches."""

    def __init__(self, kernel: Kernel, index: int, words: Iterable[int]) -> None:
        self._context, self._function, self.words = _open(index)[0], _load(kernel, index), array("q", words)
        start = self.words.buffer_info()[0]
        self._pointers = array("Q", range(start, start + 8 * len(self.words), 8))

    def launch(self, stream: int, grid: tuple[int, int], block: int, shared: int) -> None:
        """Queue it. `shared` is in bytes. The calling thread's current context stays what it was."""
        _checked(driver.cuCtxPushCurrent(self._context))
        try:
            arguments = self._pointers.buffer_info()[0]
            _checked(
                driver.cuLaunchKernel(self._function, *grid, 1, block, 1, 1, shared, stream, arguments, 0)
            )
        finally:
            driver.cuCtxPopCurrent()
