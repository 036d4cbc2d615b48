"""Executors of `concurrent.futures`, and Dask's clients."""

from concurrent import futures
from typing import Any

_USUAL_WORKERS = 8  # of an executor that does not tell


def checked(executor: Any) -> futures.Executor:
    """Dask's client stands for its executor."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor must be one of concurrent.futures, or a Dask client, not {executor!r}")
    return executor


def dask_client(executor: futures.Executor) -> Any:
    return getattr(executor, "_client", None)


def workers_of(executor: futures.Executor) -> int:
    if client := dask_client(executor):
        return sum(client.nthreads().values()) or _USUAL_WORKERS
    return int(getattr(executor, "_max_workers", _USUAL_WORKERS))
