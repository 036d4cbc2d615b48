"""A stand-in for the CUDA driver, under NVIDIA's own bindings. It has two devices."""

import ctypes
import itertools
import threading
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_uint, c_uint64, c_void_p
from functools import cache
from typing import NamedTuple

from . import machine, ptx
from .machine import DeviceError

DEVICES, CAPABILITY = 2, (8, 0)
_SUCCESS, _LAUNCH_FAILED, _MAJOR, _MINOR = 0, 719, 75, 76
_CONTEXT = 0x100  # of device 0
_OUT = POINTER(c_uint64)
_SIGNATURES = {
    "cuInit": [c_uint],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDeviceGetAttribute": [POINTER(c_int), c_int, c_int],
    "cuDevicePrimaryCtxRetain": [_OUT, c_int],
    "cuCtxPushCurrent": [c_uint64],
    "cuCtxPopCurrent": [_OUT],
    "cuModuleLoadData": [_OUT, c_void_p],
    "cuModuleGetFunction": [_OUT, c_uint64, c_char_p],
    "cuLaunchKernel": [c_uint64, *[c_uint] * 7, c_uint64, POINTER(_OUT), c_void_p],
}


class Launched(NamedTuple):
    name: str
    device: int
    stream: int
    grid: tuple
    threads: int
    shared: int
    arguments: list


class _Thread(threading.local):
    def __init__(self):
        self.contexts = []


def _require(condition, what):
    if not condition:
        raise DeviceError(what)


class Driver:
    """`memory_for(device, stream, arguments)` gives the ranges that a launch may touch."""

    def __init__(self):
        self.thread, self.binaries, self._modules, self._started = _Thread(), {}, [], False
        self.reset(None)

    def reset(self, memory_for):
        self.memory_for, self.launches, self.faults = memory_for, [], []
        self.costs = None
        self.use_orders("forwards", "backwards")

    def count(self):
        """Each launch will add its costs to this list. Forwards, parted lanes meet again as on a GPU."""
        self.costs = []
        self.use_orders("forwards")
        return self.costs

    def use_orders(self, *orders):
        """Launches take these orders of threads in turn."""
        self._orders = itertools.cycle(orders)

    def _device(self):
        _require(self.thread.contexts, "there is no current context")
        return self.thread.contexts[-1] - _CONTEXT

    def cuInit(self, flags):
        self._started = True

    def cuDeviceGet(self, device, index):
        _require(self._started and 0 <= index < DEVICES, f"there is no device {index}")
        device[0] = index

    def cuDeviceGetAttribute(self, value, attribute, device):
        value[0] = dict(zip((_MAJOR, _MINOR), CAPABILITY, strict=True))[attribute]

    def cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = _CONTEXT + device

    def cuCtxPushCurrent(self, context):
        self.thread.contexts.append(context)

    def cuCtxPopCurrent(self, context):
        context[0] = self.thread.contexts.pop()

    def cuModuleLoadData(self, module, image):
        """The machine code is not emulated. It stands for the PTX that it was assembled from."""
        for cubin, (kernel, capability) in sorted(self.binaries.items(), key=lambda entry: len(entry[0])):
            if all(ctypes.string_at(image, size) == cubin[:size] for size in (64, len(cubin))):
                _require(divmod(capability, 10) == CAPABILITY, "no kernel image is available for the device")
                self._modules.append((self._device(), kernel.name, _parsed(kernel, capability)))
                module[0] = len(self._modules)
                return
        raise DeviceError("the image is no binary that was built")

    def cuModuleGetFunction(self, function, module, name):
        _require(self._modules[module - 1][2].name == name.decode(), f"the module has no {name}")
        function[0] = module

    def cuLaunchKernel(self, function, x, y, z, threads, height, depth, shared, stream, pointers, extra):
        device, name, kernel = self._modules[function - 1]
        _require(device == self._device(), "the function was loaded in another context")
        _require((z, height, depth, extra) == (1, 1, 1, None), "only flat blocks in flat grids are emulated")
        arguments = [pointers[k][0] for k in range(kernel.argument_count)]
        self.launches.append(Launched(name, device, stream, (x, y), threads, shared, arguments))
        try:
            ranges = self.memory_for(device, stream, arguments)
            counted, order = self.costs is not None, next(self._orders)
            costs = machine.run(kernel, arguments, ranges, (x, y), threads, shared, order, counted)
            if counted:
                self.costs.append(costs)
        except DeviceError as error:
            raise DeviceError(f"{name}: {error}") from None

    def function(self, name):
        def call(*arguments):
            try:
                getattr(self, name)(*arguments)
            except Exception as error:
                self.faults.append(error)
                return _LAUNCH_FAILED
            return _SUCCESS

        return CFUNCTYPE(c_int, *_SIGNATURES[name])(call)


@cache
def _parsed(kernel, capability):
    return ptx.Kernel(kernel.ptx(capability))


@cache
def obstacle():
    if cause := machine.obstacle():
        return cause
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    return "a process can load one CUDA driver, and this machine has a real one"


@cache
def install(idle=()):
    """Load the stand-in, for the life of the process. The functions named in `idle` do nothing."""
    from qtorch_kernels.cuda import Kernel

    driver, library, build = Driver(), machine.library(), Kernel.binary
    driver.functions = {
        name: library.do_nothing if name in idle else driver.function(name) for name in _SIGNATURES
    }
    addresses = {name.encode(): ctypes.cast(each, c_void_p).value for name, each in driver.functions.items()}
    driver.find = CFUNCTYPE(c_void_p, c_char_p)(addresses.get)
    c_void_p.in_dll(library, "find_driver_function").value = ctypes.cast(driver.find, c_void_p).value

    def binary(kernel, capability):
        built = build(kernel, capability)
        driver.binaries[built.cubin] = kernel, capability
        return built

    Kernel.binary = binary
    return driver
