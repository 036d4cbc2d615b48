"""Takes a call of `minimize` or `pareto` to its end: watched, kept, and checked against the user's code."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import checks, pools
from ..arguments import Device, Dtype
from ..objectives import Objective
from ..objectives.calls import Calls, DeadlineError
from . import failures, stopping, verification
from .constraints import Constraints
from .keeping import Keeper
from .query import Query
from .result import Status
from .routes import Route, first_route
from .session import Session
from .watching import Callback, progress_bar, with_partial_result


class Watch(NamedTuple):
    """How the caller follows a search, and may end it."""

    deadline: float  # NaN for none
    callback: Callback | None
    progress: bool | None
    read: Callable[[Session, Status], Any]  # gives the result. The status is that of the runs that go on
    keeper: Keeper | None

    @classmethod
    def of(
        cls,
        max_seconds: float | None,
        callback: Callable[..., Any] | None,
        progress: bool | None,
        read: Any,
        keeper: Keeper | None,
    ) -> "Watch":
        deadline = time.monotonic() + stopping.limit("max_seconds", max_seconds)
        return cls(deadline, None if callback is None else Callback(callback), progress, read, keeper)

    def seed(self, given: int | None) -> int:
        return self.keeper.seed if self.keeper else checks.seed_or_new(given)

    def calling(self, objective: Objective, executor: Any) -> Objective:
        """The objective, with its calls made as the user asked."""
        if executor is not None and not objective.pays_per_point:
            raise ValueError("an executor is for a function of one point; wrap one in qtorch.pointwise")
        pool = None if executor is None else pools.checked(executor)
        return objective.with_calls(Calls(pool, self.deadline, self.keeper.calls if self.keeper else None))


def finished(
    query: Query,
    objective: Objective,
    constraints: Constraints,
    device: Device | None,
    dtype: Dtype | None,
    watch: Watch,
) -> Any:
    """The result of the first route that gives what the user's code gives."""
    outcome = first_route(query, objective, constraints, device, dtype)
    outcome = watch.keeper.route_for(outcome, query) if watch.keeper else outcome
    while isinstance(outcome, Route):
        outcome = _Attempt(query, outcome.prepared(query), watch).outcome()
    return outcome


class _Attempt:
    """A search by one route."""

    def __init__(self, query: Query, route: Route, watch: Watch) -> None:
        self._route = route
        self._watch = watch
        self._underway = route.start(query, every_generation=watch.callback is not None)
        self._session = self._underway.session
        self._stopped = Status.STOPPED
        self._has_differed = False
        if watch.keeper:
            watch.keeper.resume(self._session, route)

    def _detour(self, may_restart: bool) -> Route | None:
        route = self._route
        if self._has_differed:
            return None
        difference = verification.difference(self._session.batch, route.objective, route.constraints)
        if difference is None:
            return None
        exacter, consequence = route.exacter(difference)
        if exacter is not None and not may_restart:
            exacter = None
            consequence = "so the results are not those of your function; use float64, or qtorch.pointwise"
        if exacter is not None or not self._underway.warned:
            checks.warn(f"{difference.text}, {consequence}")
        self._has_differed = True
        return exacter

    def _take_steps(self) -> Route | None:
        """Until they end, or the caller ends them; or until the first shows that another route is needed."""
        watch = self._watch
        session = self._session
        budget = int(session.request.budget.sum())
        with progress_bar(budget, " evals", watch.progress) as bar:
            for step, _ in enumerate(self._underway.steps):
                session.keep_a_copy()
                if step == 0 and (exacter := self._detour(may_restart=True)):  # before much is spent, or seen
                    return exacter
                if step == 0:
                    self._route.warn_of_caveats()
                failures.refuse_leaks(session.batch, self._underway.evaluated)
                if watch.keeper:
                    watch.keeper.save_if_due(session)
                if not bar.disable:
                    bar.update(session.spent() - bar.n)
                if watch.callback and watch.callback.asks_to_stop(
                    watch.read(session, Status.RUNNING), budget
                ):
                    break
                if time.monotonic() >= watch.deadline:
                    self._stopped = Status.OUT_OF_TIME
                    break
        if watch.keeper:
            watch.keeper.save(session)
        return None

    def outcome(self) -> Any:
        """The result; or if this route does not give what the user's code gives, a more exact one to try."""
        watch = self._watch
        session = self._session
        with with_partial_result(lambda: watch.read(session, self._stopped)), session.reporting_faults():
            exacter = None
            try:
                exacter = self._take_steps()
            except DeadlineError:  # the calls of the step that it cut short are kept, and not the state
                self._stopped = Status.OUT_OF_TIME
            except (Exception, KeyboardInterrupt):
                if watch.keeper and session.awaits_values:
                    watch.keeper.save(session)
                raise
            session.finish()
            exacter = exacter or self._detour(
                may_restart=watch.callback is None and math.isnan(watch.deadline)
            )
            if exacter:
                if watch.keeper:
                    watch.keeper.forget()
                return exacter
            if failed := failures.report(session.batch, self._underway.evaluated):
                checks.warn(failed)
        return watch.read(session, self._stopped)
