"""How an objective is run: in which dtype, and whether compiled; and which route is more exact."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch

from .. import checks, precision, targets
from ..arguments import Device, Dtype
from ..objectives import Objective
from ..objectives.written import keeping_random_state
from . import backends
from .constraints import Constraint, Constraints, gather, joined
from .query import Query
from .session import Session
from .stepwise import steps_of
from .verification import Difference, Kind


class Underway(NamedTuple):
    session: Session
    steps: Iterator[None]  # that take it to its end
    evaluated: Objective  # the objective, or what it became with its constraints
    warned: bool  # of a loss of precision


@dataclass(frozen=True)
class Route:
    objective: Objective
    constraints: list[Constraint]
    device: torch.device
    dtype: torch.dtype
    may_widen: bool  # whether float64 is ours to choose
    chose_dtype: bool  # whether we did choose it
    lost: str | None  # what the dtype loses of the objective
    is_in_python: bool = False  # whether compiled code has been given up

    def prepared(self, query: Query) -> "Route":
        """With the functions that await it compiled for this search."""
        if not any(each.awaits_setting for each in self._functions):
            return self
        space, runs = query.checked(self.device, self.dtype, fused=True)
        setting = space.setting(runs, self.device)
        constraints = [each.prepared(setting) for each in self.constraints]
        return dataclasses.replace(self, objective=self.objective.prepared(setting), constraints=constraints)

    @property
    def _functions(self) -> list[Objective]:
        return [self.objective, *(each.function for each in self.constraints)]

    def warn_of_caveats(self) -> None:
        """Once the functions have taken a generation, since an error of their own says more."""
        for caveat in dict.fromkeys(each.caveat for each in self._functions if each.caveat):
            checks.warn(caveat)

    def start(self, query: Query, every_generation: bool) -> Underway:
        in_kernel = joined(self.objective, self.constraints, query.sign) if query.has_kernel else None
        session = query.open(self.device, self.dtype, self.objective, fused=in_kernel is not None)
        functions = self._functions
        with keeping_random_state(any(each.is_derived for each in functions)):
            self.objective.check(session.batch.runs, session.batch.space.pairs)
            for each in self.constraints:
                each.check(session.batch.runs, session.batch.space)
        lesser_losses = (each.digits_lost(self.dtype) for each in functions)
        loss = self.lost or next(filter(None, lesser_losses), None)
        precision.warn(loss, self.dtype)
        if self.chose_dtype and self.dtype == torch.float64:
            targets.tell_once(targets.slow_float64(self.device))
        if in_kernel is not None:
            return Underway(
                session, steps_of(session, in_kernel, (), every_generation), in_kernel, bool(loss)
            )
        can_widen = self.may_widen and session.backend.target is not None
        widen = partial(query.open, self.device, torch.float64, self.objective) if can_widen else None
        steps = steps_of(session, self.objective, self.constraints, every_generation, widen)
        return Underway(session, steps, self.objective, bool(loss))

    def widened(self) -> "Route":
        return dataclasses.replace(self, dtype=torch.float64, may_widen=False, chose_dtype=True, lost=None)

    def in_python(self) -> "Route":
        constraints = [each.in_python() for each in self.constraints]
        objective = self.objective.in_python()
        return dataclasses.replace(self, objective=objective, constraints=constraints, is_in_python=True)

    def exacter(self, difference: Difference) -> tuple["Route | None", str]:
        """The route to take after a difference from the user's code, if any; and what to tell them."""
        in_python = self.in_python()
        if any(each.is_derived and each.sees_batches for each in self._functions):
            return in_python, "so the search runs stepwise in torch"
        if difference.kind is not Kind.FAILURE:
            if self.may_widen:
                return self.widened(), "so the search runs in float64; dtype=torch.float64 does so at once"
            if self.dtype != torch.float64:
                return None, "so the results are not those of your function; use dtype=torch.float64"
        if difference.kind is Kind.EDGE:
            return None, "since it jumps within rounding of that point"
        return in_python, "so the search calls it in Python, which is far slower"


def _box_needs_float64(query: Query) -> bool:
    try:
        return query.space(torch.float32).lost() is not None
    except ValueError:  # in float64 it fits, or is refused again
        return True


def first_route(
    query: Query, objective: Objective, constraints: Constraints, device: Device | None, dtype: Dtype | None
) -> Route:
    """`device` and `dtype` are the user's, or None."""
    given = *query.given, *objective.tensors
    device = backends.device_for(device, *given)
    widest = backends.widest_dtype(device)
    usual = backends.dtype_for(dtype, *given, default=widest if objective.wants_float64 else None)
    if dtype is None and widest == torch.float32:
        usual = widest
    space = query.space(torch.float64)
    gathered = gather(constraints, space)
    # float64 is ours to choose if nothing asks for a dtype, and none of the user's functions would notice.
    unasked = dtype is None and backends.dtype_for(None, *given, default=torch.float64) == torch.float64
    unnoticed = (
        objective.takes_any_dtype
        and all(each.takes_any_dtype for each in gathered)
        and query.algorithm.kernel is not None
    )
    with keeping_random_state(objective.is_derived):
        lost = objective.lost(space.pairs, usual)
    route = Route(
        objective=objective,
        constraints=gathered,
        device=device,
        dtype=usual,
        may_widen=unasked and unnoticed and usual != widest,
        chose_dtype=usual != backends.dtype_for(dtype, *given),
        lost=lost,
    )
    return route.widened() if route.may_widen and (lost or _box_needs_float64(query)) else route
