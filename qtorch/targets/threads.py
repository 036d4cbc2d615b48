"""Runs a compiled function on several threads.

It borrows torch's own OpenMP team where it can. Those threads spin for a while after every torch
operation, so between two calls of an objective they would take the cores from any threads of ours.
"""

import ctypes
import os
from array import array
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from typing import Any

import torch

_Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_PARENT = os.getpid()


@cache
def _openmp() -> Any:
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel  # found among the libraries that torch loaded
    except (OSError, AttributeError):
        return None
    parallel.argtypes, parallel.restype = (
        [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint],
        None,
    )
    return parallel


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1024, "qtorch")  # starts threads only as they are needed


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


def run_on_threads(entry: int, words: Iterable[int], threads: int) -> None:
    """Call the C function at `entry` with the address of `words`, on so many threads at once."""
    memory = array("q", words)
    address = memory.buffer_info()[0]
    if threads == 1:
        _Entry(entry)(address)
    elif _openmp() and os.getpid() == _PARENT:  # OpenMP's threads do not survive a fork
        _openmp()(entry, address, threads, 0)
    else:
        _in_pool(partial(_Entry(entry), address), threads)
