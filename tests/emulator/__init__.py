"""Two emulated GPUs, on which qtorch's CUDA path runs unchanged.

| File | Job |
|---|---|
| tensors.py, streams.py | Torch's side: tensors on a device, streams, the allocator, and the host's waits |
| driver.py, libcuda.cpp | The driver's library |
| ptx.py, ordering.py, machine.py | Load the PTX that the driver is given |
| scheduler.cpp, memory.cpp, instructions.cpp | Execute it, and check threads and memory |
| costs.cpp, counting.py | Count its instructions and its use of memory |

It says nothing of speed, nor of the machine code that ptxas makes.
"""

import gc
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import torch

from qtorch import targets
from qtorch_kernels import cuda_driver

from . import driver
from .machine import DeviceError
from .streams import Gpus
from .tensors import OnGpus, record_stream

__all__ = ["DeviceError", "emulating", "obstacle"]


def obstacle():
    return driver.obstacle()


def _torch_cuda(gpus):
    properties = SimpleNamespace(name="emulated GPU", total_memory=8 * 2**30)
    return {
        "is_available": lambda: True,
        "device_count": lambda: driver.DEVICES,
        "current_device": gpus.index,
        "device": lambda device: gpus.on_stream(gpus.current_stream(device)),
        "get_device_name": lambda device=None: properties.name,
        "get_device_properties": lambda device: properties,
        "get_device_capability": lambda device=None: divmod(gpus.driver.card.capability, 10),
        "current_stream": gpus.current_stream,
        "Stream": gpus.new_stream,
        "stream": gpus.on_stream,
        "synchronize": gpus.synchronize,
    }


@contextmanager
def emulating(card=None):
    """Within it torch sees the GPUs, in this thread and in new ones. A fault is raised at its end."""
    torch.cuda.is_available()  # torch must learn that there is no GPU before the stand-in is loaded
    gpus, stand_in, run = Gpus(driver.DEVICES), driver.install(), threading.Thread.run
    gpus.driver = stand_in
    stand_in.reset(gpus.memory_for)
    stand_in.card = card or stand_in.card
    cuda_driver.card.cache_clear()

    def run_on_gpus(thread):
        with OnGpus(gpus):
            run(thread)

    with ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(torch.cuda, **_torch_cuda(gpus)))
        stack.enter_context(mock.patch.object(torch.version, "cuda", "12.8"))
        stack.enter_context(mock.patch.object(threading.Thread, "run", run_on_gpus))
        stack.enter_context(mock.patch.object(torch.Tensor, "record_stream", record_stream))
        stack.enter_context(mock.patch.dict(targets.FAILURES))
        stack.enter_context(mock.patch.dict(cuda_driver.FUNCTIONS, clear=True))
        stack.enter_context(mock.patch.object(targets, "TOLD", set()))
        stack.enter_context(OnGpus(gpus))
        try:
            yield gpus
        finally:
            gc.collect(1)
            if faults := stand_in.faults + gpus.faults:
                raise DeviceError("\n".join(dict.fromkeys(map(str, faults))))
