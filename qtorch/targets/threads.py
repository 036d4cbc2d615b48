"""Runs a compiled function on several threads.

It borrows torch's own OpenMP team where it can. Those threads spin for a while after every torch
operation, so between two calls of an objective they would take the cores from any threads of ours.
"""

import ctypes
import os
import threading
from array import array
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

import torch

_Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_PARENT = os.getpid()
_PATIENCE = 0.3  # seconds


@cache
def _openmp() -> Any:
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel  # found among the libraries that torch loaded
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


class _Pool:
    """Starts threads as they are needed.

    Unlike the standard pool's, they do not hold up the process's exit.
    """

    def __init__(self) -> None:
        self._jobs = SimpleQueue[tuple[Callable[[], Any], Future[None]]]()
        self._idle = threading.Semaphore(0)

    def _serve(self) -> None:
        while True:
            body, done = self._jobs.get()
            body()
            del body
            self._idle.release()
            done.set_result(None)

    def submit(self, body: Callable[[], Any]) -> Future[None]:
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._serve, name="qtorch", daemon=True).start()
        self._jobs.put((body, done := Future[None]()))
        return done


@cache
def _pool(process: int) -> _Pool:
    return _Pool()


def _in_pool(body: Callable[[], Any], threads: int) -> None:
    helpers = []
    try:
        helpers += [_pool(os.getpid()).submit(body) for _ in range(1, threads)]
        body()
        wait(helpers)
    finally:
        while not all(helper.done() for helper in helpers):  # they write to tensors that the caller may free
            try:
                wait(helpers)
            except KeyboardInterrupt:
                continue


def run_on_threads(entry: int, memory: "array[int]", threads: int) -> None:
    """Call the C function at `entry` with the address of `memory`, on so many threads at once."""
    address = memory.buffer_info()[0]
    if threads == 1:
        _Entry(entry)(address)
    elif _openmp() and os.getpid() == _PARENT:  # OpenMP's threads do not survive a fork
        _openmp()(entry, address, threads, 0)
    else:
        _in_pool(partial(_Entry(entry), address), threads)


def run_interruptibly(entry: int, memory: "array[int]", threads: int, stop: int, held: object) -> None:
    """The same, while this thread stays free for Ctrl-C, which sets `memory[stop]`.

    A thread that is deep in an objective is left to finish it. `held` keeps its tensors alive meanwhile.
    """

    def body(_: object = held) -> None:
        _Entry(entry)(memory.buffer_info()[0])

    helpers = []
    try:
        for _ in range(threads):
            helpers.append(_pool(os.getpid()).submit(body))
        while wait(helpers, _PATIENCE).not_done:  # on Windows, only a wait that ends lets Ctrl-C through
            continue
    finally:
        memory[stop] = 1
        wait(helpers, _PATIENCE)
