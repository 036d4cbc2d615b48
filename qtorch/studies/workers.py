"""Computes chunks here, on several devices, or on a Dask cluster. Only the caller writes results."""

import itertools
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch

from .. import targets
from ..arguments import Device
from ..engine import backends
from .chunks import Chunk, Computed, compute

Makers = Sequence[Callable[[], Chunk]]
Advance = Callable[[int], Any]
Finished = Generator[Computed, None, None]


def on_devices(makers: Makers, devices: Sequence[torch.device], backend: str, advance: Advance) -> Finished:
    if len(devices) == 1:
        for make in makers:
            yield compute(make(), devices[0], backend, advance)
        return
    idle: queue.SimpleQueue[torch.device] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    stopping = threading.Event()
    lock = threading.Lock()

    def checked(runs: int) -> None:
        if stopping.is_set():
            raise InterruptedError
        with lock:
            advance(runs)

    def work(make: Callable[[], Chunk]) -> Any:
        chunk = make()
        device = idle.get()
        try:
            return compute(chunk, device, backend, checked)
        finally:
            idle.put(device)

    pool = ThreadPoolExecutor(len(devices))
    try:
        for future in as_completed(pool.submit(work, make) for make in makers):
            yield future.result()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)


def _compute_remotely(chunk: Chunk, device: Device | None, backend: str) -> Any:
    return compute(chunk, backends.device_for(device), backend)


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client, from one or from a scheduler's address."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "nthreads"):
            raise ValueError(
                f"client must be a Dask client or a scheduler's address, not {type(client).__name__}"
            )
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs dask.distributed; install this package's cluster extra") from None
    with Client(client, timeout=10, set_as_default=False) as ours:
        yield ours


def slots(client: Any) -> int:
    return max(2, sum(client.nthreads().values()))


class Workers(NamedTuple):
    """What chunks are cut for."""

    number: int  # of chunks that run at once
    remote_gpus: bool
    slow_float64: str | None


def _describe(device: Device | None) -> tuple[str, str | None]:
    with warnings.catch_warnings(action="ignore"):  # a chunk warns of the same
        chosen = backends.device_for(device)
    return chosen.type, targets.slow_float64(chosen)


def survey(devices: Sequence[torch.device], client: Any, device: Any) -> Workers:
    """A cluster's workers are asked which device they will take, since this machine may have no GPU."""
    if client is None:
        return Workers(len(devices), False, next(filter(None, map(targets.slow_float64, devices)), None))
    answers = list(client.run(_describe, device).values())
    on_gpus = bool(answers) and all(kind == "cuda" for kind, _ in answers)
    slow = next((message for _, message in answers if message), None)
    return Workers(len(answers) if on_gpus else slots(client), on_gpus, slow)


def on_cluster(makers: Makers, client: Any, device: Any, backend: str, advance: Advance) -> Finished:
    """Dask runs a chunk again if its worker dies. Only a few are out at once, so memory stays flat."""
    from distributed import as_completed as arrivals

    waiting = iter(makers)
    flying = arrivals(loop=client.loop)

    def refill() -> None:
        for make in itertools.islice(waiting, max(0, 2 * slots(client) - flying.count())):
            flying.add(client.submit(_compute_remotely, make(), device, backend, pure=False))

    try:
        refill()
        for future in flying:
            computed = future.result()
            future.release()
            advance(len(computed.keys[0]))
            yield computed
            refill()
    finally:
        client.cancel(list(flying.futures))
