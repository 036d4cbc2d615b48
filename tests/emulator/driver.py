"""A stand-in for the CUDA driver's library. It has two devices, and executes the PTX that it is given."""

import ctypes
import itertools
import re
import threading
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_uint, c_uint64, c_void_p
from functools import cache
from typing import NamedTuple

from qtorch.targets.inspection import CARDS

from . import machine, ptx
from .machine import DeviceError

DEVICES = 2
_SUCCESS = 0
_INVALID_PTX = 218
_LAUNCH_FAILED = 719
_ERROR_NAMES = {_INVALID_PTX: b"CUDA_ERROR_INVALID_PTX", _LAUNCH_FAILED: b"CUDA_ERROR_LAUNCH_FAILED"}
_LOG_BUFFER = 5
_CONTEXT = 0x100  # of device 0
_OUT = POINTER(c_uint64)
_SIGNATURES = {
    "cuInit": [c_uint],
    "cuGetErrorName": [c_int, POINTER(c_char_p)],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDeviceGetAttribute": [POINTER(c_int), c_int, c_int],
    "cuDevicePrimaryCtxRetain": [_OUT, c_int],
    "cuCtxPushCurrent_v2": [c_uint64],
    "cuCtxPopCurrent_v2": [_OUT],
    "cuModuleLoadDataEx": [_OUT, c_char_p, c_uint, POINTER(c_int), _OUT],
    "cuModuleGetFunction": [_OUT, c_uint64, c_char_p],
    "cuLaunchKernel": [c_uint64, *[c_uint] * 7, c_uint64, POINTER(_OUT), c_void_p],
}


class Launched(NamedTuple):
    text: str  # of the module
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
        self.thread, self._modules, self._started = _Thread(), [], False
        self.reset(None)

    def reset(self, memory_for):
        self.memory_for, self.launches, self.faults = memory_for, [], []
        self.costs = None
        self.card = CARDS[80]
        self.refuses = lambda text: None  # why the driver's compiler would not take a module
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

    def cuGetErrorName(self, status, name):
        name[0] = _ERROR_NAMES[status]

    def cuDeviceGet(self, device, index):
        _require(self._started and 0 <= index < DEVICES, f"there is no device {index}")
        device[0] = index

    def cuDeviceGetAttribute(self, value, attribute, device):
        card = self.card
        known = {8: card.block_shared_bytes, 16: card.multiprocessors, 39: 32 * card.warps}
        known |= {75: card.capability // 10, 76: card.capability % 10, 81: card.shared_bytes}
        known |= {87: card.float64_slowdown, 106: card.blocks, 111: card.reserved_bytes}
        value[0] = known[attribute]

    def cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = _CONTEXT + device

    def cuCtxPushCurrent_v2(self, context):
        self.thread.contexts.append(context)

    def cuCtxPopCurrent_v2(self, context):
        context[0] = self.thread.contexts.pop()

    def cuModuleLoadDataEx(self, module, image, count, options, values):
        text = image.decode("ascii")
        target = int(re.search(r"\.target sm_(\d+)", text)[1])
        _require(target <= self.card.capability, "the PTX is for a later GPU")
        if cause := self.refuses(text):
            ctypes.memmove(values[options[:count].index(_LOG_BUFFER)], cause.encode(), len(cause))
            return _INVALID_PTX
        self._modules.append((self._device(), text, _parsed(text)))
        module[0] = len(self._modules)
        return _SUCCESS

    def cuModuleGetFunction(self, function, module, name):
        _require(self._modules[module - 1][2].name == name.decode(), f"the module has no {name}")
        function[0] = module

    def cuLaunchKernel(self, function, x, y, z, threads, height, depth, shared, stream, pointers, extra):
        device, text, kernel = self._modules[function - 1]
        _require(device == self._device(), "the function was loaded in another context")
        _require((z, height, depth, extra) == (1, 1, 1, None), "only flat blocks in flat grids are emulated")
        arguments = [pointers[k][0] for k in range(kernel.argument_count)]
        self.launches.append(Launched(text, device, stream, (x, y), threads, shared, arguments))
        ranges = self.memory_for(device, stream, arguments)
        counted = self.costs is not None
        costs = machine.run(kernel, arguments, ranges, (x, y), threads, shared, next(self._orders), counted)
        if counted:
            self.costs.append(costs)

    def answer(self, name, words):
        def typed(kind, word):
            if kind in (c_char_p, c_void_p):
                return ctypes.cast(word, kind).value
            return kind(word).value if hasattr(kind, "value") else ctypes.cast(word, kind)

        kinds = _SIGNATURES[name := name.decode()]
        try:
            return getattr(self, name)(*map(typed, kinds, words[: len(kinds)])) or _SUCCESS
        except Exception as error:
            self.faults.append(error)
            return _LAUNCH_FAILED


@cache
def _parsed(text):
    return ptx.Kernel(text)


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
def install():
    """Load the stand-in, for the life of the process."""
    driver = Driver()
    driver.callback = CFUNCTYPE(c_int, c_char_p, _OUT)(driver.answer)
    driver.hook = c_void_p.in_dll(machine.library(), "answer")  # with None in it, every call does nothing
    driver.hook.value = ctypes.cast(driver.callback, c_void_p).value
    return driver
