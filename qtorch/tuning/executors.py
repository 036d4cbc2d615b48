"""Runs trials side by side on an executor. A new one starts whenever one ends."""

import copy
import time
from collections import deque
from collections.abc import Iterator
from concurrent import futures
from contextlib import ExitStack
from typing import Any

from .halving import Halving, Progress
from .proposals import POPULATION
from .running import Objective
from .trials import Outcome, Trial, one_number
from .tuner import Tuner, outcome_of


def _run(objective: Objective, params: dict[str, Any], halving: Halving | None, seconds: float) -> Outcome:
    """On a worker. The trial is judged against those that had ended when it started."""
    progress, started = Progress(), time.perf_counter()

    def report(value: Any) -> bool:
        assert halving is not None
        return halving.report([progress], [one_number(value)], time.perf_counter() - started > seconds)[0]

    try:
        result = objective(params, *[report] * bool(halving))
    except Exception as error:
        return outcome_of(error, progress, time.perf_counter() - started)
    return outcome_of(result, progress, time.perf_counter() - started)


def checked(executor: Any) -> Any:
    """Dask's client stands for its executor."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor must be one of concurrent.futures, or a Dask client, not {executor!r}")
    return executor


def workers_of(executor: Any) -> int:
    if client := getattr(executor, "_client", None):
        return sum(client.nthreads().values()) or POPULATION
    return int(getattr(executor, "_max_workers", POPULATION))


class _Dispatch:
    """A lost worker may take other trials with it. Each runs again alone, and fails if it is lost again."""

    def __init__(self, tuner: Tuner, objective: Objective, executor: Any, stack: ExitStack) -> None:
        self._tuner, self._objective, self._executor, self._stack = tuner, objective, executor, stack
        self.running, self._suspects, self._alone = dict[futures.Future[Outcome], int](), deque[int](), -1

    def _submit(self, trial: Trial) -> None:
        tuner, old = self._tuner, self._executor
        seconds = tuner._deadline - time.perf_counter() if tuner._roster.outcomes else float("inf")
        job = (_run, self._objective, trial.params, copy.deepcopy(tuner._halving), seconds)
        try:
            self.running[old.submit(*job)] = trial.number
        except futures.BrokenExecutor:
            if not isinstance(old, futures.ProcessPoolExecutor):
                raise
            names = ("max_workers", "mp_context", "initializer", "initargs", "max_tasks_per_child")
            self._executor = futures.ProcessPoolExecutor(**{name: getattr(old, f"_{name}") for name in names})
            self._stack.callback(self._executor.shutdown, cancel_futures=True)
            self.running[self._executor.submit(*job)] = trial.number

    def start(self, width: int) -> None:
        tuner = self._tuner
        if self._suspects and not self.running and not tuner._late:
            self._alone = self._suspects.popleft()
            self._submit(Trial(self._alone, tuner._space.params(tuner._roster.waiting[self._alone])))
        elif not self._suspects and self._alone not in self.running.values():
            for trial in tuner.ask(width - len(self.running)):
                self._submit(trial)

    def collect(self) -> int:
        ended = {}
        for future in futures.wait(self.running, return_when=futures.FIRST_COMPLETED).done:
            number = self.running.pop(future)
            try:
                ended[number] = future.result()
            except Exception as error:
                lost = isinstance(error, futures.BrokenExecutor | futures.CancelledError)
                if (lost or type(error).__name__ == "KilledWorker") and number != self._alone:
                    self._suspects.append(number)
                else:
                    ended[number] = outcome_of(error, Progress(), 0.0)
        self._tuner._record(ended)
        return len(ended)


def side_by_side(tuner: Tuner, objective: Objective, executor: Any, width: int) -> Iterator[int]:
    """The whole search, with so many trials at a time."""
    with ExitStack() as stack:
        dispatch = _Dispatch(tuner, objective, executor, stack)
        stack.callback(lambda: [future.cancel() for future in dispatch.running])
        dispatch.start(width)
        while dispatch.running:
            yield dispatch.collect()
            dispatch.start(width)
