"""Makes the calls of a function of one point: in turn or on an executor, and until a deadline."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

from .. import pools
from .base import Floats
from .call_log import CallLog, Value

Job = tuple[int, Floats]  # a run, and its point
_QUEUED = 2  # calls for each worker, so that none waits for the host. With a deadline it is one


class DeadlineError(Exception):
    """Ends a step when the time is up. The user never sees it."""


class Calls:
    """For one search. What `log` holds is not called again, and what is called goes into it."""

    def __init__(
        self, executor: futures.Executor | None = None, deadline: float = math.nan, log: CallLog | None = None
    ) -> None:
        self._executor = executor
        self._deadline = deadline
        self._log = log
        self._has_any = False  # a result needs one

    def _heed_deadline(self) -> None:
        if self._has_any and time.monotonic() >= self._deadline:
            raise DeadlineError

    def make(
        self,
        call: Callable[[Floats, int], Any],
        function: Callable[[Floats], Any],
        read: Callable[[Any], Value],
        jobs: Sequence[Job],
        found: dict[int, Value],
    ) -> None:
        """Fill `found` by the jobs' positions, so that an exception loses none. `read` checks an output.

        A worker gets the user's `function` in place of `call`, so that it need not import qtorch.
        """
        missing = deque[int]()
        for k, job in enumerate(jobs):
            if self._log is not None and (value := self._log.recall(*job)) is not None:
                found[k] = read(value)
                self._has_any = True
            else:
                missing.append(k)

        def keep(k: int, output: Any) -> None:
            found[k] = read(output)
            self._has_any = True
            if self._log is not None:
                self._log.add(*jobs[k], found[k])

        if self._executor is not None:
            self._side_by_side(self._executor, function, jobs, missing, keep)
            return
        for k in missing:
            self._heed_deadline()
            run, point = jobs[k]
            keep(k, call(point.copy(), run))

    def _side_by_side(
        self,
        executor: futures.Executor,
        function: Callable[[Floats], Any],
        jobs: Sequence[Job],
        missing: deque[int],
        keep: Callable[[int, Any], None],
    ) -> None:
        """After an error no call is sent, and those that were are waited for. After Ctrl-C none is."""
        width = pools.workers_of(executor) * (_QUEUED if math.isnan(self._deadline) else 1)
        running: dict[futures.Future[Any], int] = {}
        errors: dict[int, Exception] = {}
        try:
            while running or (missing and not errors):
                while missing and not errors and len(running) < width:
                    k = missing.popleft()
                    try:
                        self._heed_deadline()
                        running[executor.submit(function, jobs[k][1].copy())] = k
                    except Exception as error:
                        errors[k] = error
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    k = running.pop(future)
                    try:
                        keep(k, future.result())
                    except Exception as error:
                        errors[k] = error
        finally:
            for future, k in running.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    keep(k, future.result())
                future.cancel()
        if errors:
            raise errors[min(errors)]
