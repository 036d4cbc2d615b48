"""A model of CUDA's streams, and of what torch's allocator assumes about them.

Work runs at once, so the model only keeps the books: which work is known to come before which.
"""

import threading
import weakref
from contextlib import contextmanager

import torch


class Stream:
    def __init__(self, gpus, index, handle):
        self._gpus, self.device, self.cuda_stream = gpus, torch.device("cuda", index), handle
        self.after = {self: 0}  # how much of each stream's work precedes whatever this one does next

    def wait_stream(self, other):
        for stream, count in list(other.after.items()):
            self.after[stream] = max(count, self.after.get(stream, 0))

    def synchronize(self):
        self._gpus.wait(self, "synchronize")


class Allocation:
    """The device memory of one storage."""

    def __init__(self, gpus, storage, stream):
        self._gpus, self.start, self.size, self.device = (
            gpus,
            storage.data_ptr(),
            storage.nbytes(),
            stream.device,
        )
        self.reserved, self._uses = {stream}, {}

    def use(self, stream):
        for other, count in self._uses.items():
            if count > max(stream.after.get(other, 0), self._gpus.finished.get(other, 0)):
                self._gpus.faults.append("memory is used on two streams, and neither waits for the other")
        stream.after[stream] += 1
        self._uses[stream] = stream.after[stream]

    def __del__(self):
        """The allocator reuses it at once on its own stream, and waits only for those it was told of."""
        for stream, count in self._uses.items():
            if stream not in self.reserved and count > self._gpus.finished.get(stream, 0):
                self._gpus.faults.append("memory is freed while work on another stream may need it")


class _Thread(threading.local):
    def __init__(self):
        self.device, self.streams = 0, {}


class Gpus:
    """`waits` names each time that the host had to wait."""

    def __init__(self, count):
        self.faults, self.waits, self.finished, self.thread = [], [], {}, _Thread()
        self.defaults = [Stream(self, index, 0) for index in range(count)]
        self._others, self._live, self._lock = [], weakref.WeakValueDictionary(), threading.Lock()

    def index(self, device=None):
        index = device if device is None or isinstance(device, int) else torch.device(device).index
        if (index or 0) >= len(self.defaults):
            raise RuntimeError("CUDA error: invalid device ordinal")
        return self.thread.device if index is None else index

    def current_stream(self, device=None):
        return self.thread.streams.get(self.index(device), self.defaults[self.index(device)])

    def new_stream(self, device=None):
        self._others.append(Stream(self, self.index(device), 0x1000 + len(self._others)))
        return self._others[-1]

    @contextmanager
    def on_stream(self, stream):
        before = self.thread.device, dict(self.thread.streams)
        self.thread.device, self.thread.streams[stream.device.index] = stream.device.index, stream
        try:
            yield
        finally:
            self.thread.device, self.thread.streams = before

    def wait(self, stream, why):
        self.waits.append(why)
        for other, count in list(stream.after.items()):
            self.finished[other] = max(count, self.finished.get(other, 0))

    def synchronize(self, device=None):
        for stream in self.defaults + self._others:
            if stream.device.index == self.index(device):
                stream.synchronize()

    def allocate(self, storage, device):
        storage.on_gpu = allocation = Allocation(self, storage, self.current_stream(device))
        with self._lock:
            self._live[allocation.start] = allocation
        return allocation

    def memory_for(self, index, handle, arguments):
        """A kernel may touch the live allocations on its device that its arguments point into."""
        stream = self.current_stream(index)
        if handle != stream.cuda_stream:
            self.faults.append(f"a kernel was not queued on the current stream of cuda:{index}")
        with self._lock:
            live = [each for each in self._live.values() if each.device == stream.device]
        addresses = [word for word in arguments if word > 2**16]
        used = [each for each in live if any(0 <= word - each.start < each.size for word in addresses)]
        for allocation in used:
            allocation.use(stream)
        return [(each.start, each.size) for each in used]
