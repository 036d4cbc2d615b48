"""Runs trials side by side on an executor. A new one starts whenever one ends."""

import copy
import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator
from concurrent import futures
from contextlib import ExitStack
from typing import Any

from .. import pools
from .halving import Progress
from .running import TrialFunction, run_apart
from .trials import Outcome
from .tuner import Tuner, outcome_of

_DESERTED_SECONDS = 60.0  # that a cluster may be without workers once trials have run on it
_POLL_SECONDS = 2.0
_POOL_SETTINGS = ("max_workers", "mp_context", "initializer", "initargs", "max_tasks_per_child")


class WorkerLostError(RuntimeError):
    """Its text is a trial's reason."""


def _at_most_once(token: str, run: Callable[..., Outcome], *arguments: object) -> Outcome:
    """Dask gives a task whose worker died to three more. Here the search decides what is tried again."""
    from distributed import Event

    started = Event(token)
    if started.is_set():
        started.clear()
        raise WorkerLostError("its worker died")
    started.set()
    try:
        return run(*arguments)
    finally:
        started.clear()


class _Dispatch:
    """A lost worker may take other trials with it. Each runs again alone, and fails if it is lost again."""

    def __init__(
        self, tuner: Tuner, function: TrialFunction, executor: futures.Executor, stack: ExitStack
    ) -> None:
        self.running: dict[futures.Future[Outcome], int] = {}  # each one's trial
        self._tuner = tuner
        self._function = function
        self._executor = executor
        self._stack = stack
        self._suspects: deque[int] = deque()
        self._alone: int | None = None  # the suspect that was started last
        self._staffed = math.inf  # when a cluster was last seen to have workers

    def _replace_broken_pool(self) -> None:
        settings = {name: getattr(self._executor, f"_{name}") for name in _POOL_SETTINGS}
        self._executor = futures.ProcessPoolExecutor(**settings)
        self._stack.callback(self._executor.shutdown, cancel_futures=True)

    def _submit(self, number: int) -> None:
        tuner = self._tuner
        if not tuner._begin([number]):
            return
        params = tuner._space.params(tuner._roster.waiting[number])
        seconds = tuner._deadline - time.perf_counter() if tuner._roster.outcomes else math.inf
        halving = copy.deepcopy(tuner._halving)
        job: tuple[Any, ...] = run_apart, self._function, params, halving, seconds, len(tuner._signs)
        if pools.dask_client(self._executor):
            job = _at_most_once, f"qtorch-{uuid.uuid4().hex}", *job
        try:
            future = self._executor.submit(*job)
        except futures.BrokenExecutor:
            if not isinstance(self._executor, futures.ProcessPoolExecutor):
                raise
            self._replace_broken_pool()
            future = self._executor.submit(*job)
        self.running[future] = number

    def _start_new(self, count: int) -> bool:
        """Whether there were any."""
        tuner = self._tuner
        trials = tuner.ask(count)
        for trial in trials:
            if tuner._deaths(trial.number):
                self._suspects.append(trial.number)
            else:
                self._submit(trial.number)
        return bool(trials)

    def start(self, width: int) -> None:
        tuner = self._tuner
        if not self._suspects and self._alone not in self.running.values():
            while self._start_new(width - len(self.running)) and not (self.running or self._suspects):
                continue
        while self._suspects and not self.running and not tuner._late:
            self._alone = self._suspects.popleft()
            self._submit(self._alone)

    def _require_workers(self) -> None:
        """A cluster that scales itself may be empty for as long as its queue is."""
        client = pools.dask_client(self._executor)
        if client is None or getattr(client.cluster, "_adaptive", None):
            return
        if client.nthreads():
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > _DESERTED_SECONDS:
            raise RuntimeError(
                f"the cluster has had no worker for {_DESERTED_SECONDS:.0f} s; trials may have killed them"
            )

    def _wait(self) -> set[futures.Future[Outcome]]:
        if self._staffed == math.inf:
            self._require_workers()
        while not (ended := futures.wait(self.running, _POLL_SECONDS, futures.FIRST_COMPLETED).done):
            self._require_workers()
        self._staffed = time.monotonic()
        return ended

    def collect(self) -> int:
        ended = {}
        for future in self._wait():
            number = self.running.pop(future)
            try:
                ended[number] = future.result()
            except Exception as error:
                lost = isinstance(error, futures.BrokenExecutor | futures.CancelledError | WorkerLostError)
                if lost and number != self._alone:
                    self._suspects.append(number)
                else:
                    ended[number] = outcome_of(error, Progress(), 0.0)
        self._tuner._record(ended)
        return len(ended)


def side_by_side(
    tuner: Tuner, function: TrialFunction, executor: futures.Executor, width: int
) -> Generator[int, None, None]:
    """The search, with so many trials at a time, until it ends or other jobs have all that is left."""
    with ExitStack() as stack:
        dispatch = _Dispatch(tuner, function, executor, stack)
        stack.callback(lambda: [future.cancel() for future in dispatch.running])
        dispatch.start(width)
        while dispatch.running:
            yield dispatch.collect()
            dispatch.start(width)
