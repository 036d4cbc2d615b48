"""Runs a session on an objective that Python calls."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from typing import Any

import torch
from torch import Tensor

from .. import precision
from ..problems.plain import Caller, Pointwise, scores
from .batch import Evaluation, unknown_score
from .constraints import Constraint, measure
from .session import Session

Evaluator = Callable[[Tensor], tuple[Tensor, Tensor]]  # a compiled objective's values, and where it failed


def _constrained(session: Session, constraints: Sequence[Caller], *given: Tensor) -> tuple[Any, Any]:
    if not (constraints or given):
        return None, None
    return measure(chain(given, (each(session.ask()) for each in constraints)), session.points())


def tell(session: Session, values: Any, constraints: Sequence[Caller], measured: Any = None) -> None:
    """`measured` holds the values of further constraints."""
    shape = session.points().shape[:2]
    values = scores(values, shape, "the objective")
    values = values.clone() if constraints else values  # they may write to its buffer
    given = [] if measured is None else [scores(measured, shape, "a constraint", several=True)]
    violations, vector = _constrained(session, constraints, *given)
    session.tell(Evaluation(values, violations, None, vector))


def _without_value(session: Session, values: Tensor, where: Tensor) -> Tensor:
    return values.masked_fill(
        where.to(values.device), session.request.sign * unknown_score(session.batch.dtype)
    )


def run_batched(
    session: Session, fun: Callable[[Tensor], Any], constraints: Sequence[Caller]
) -> Iterator[None]:
    """Each of these yields after each generation."""
    objective = Caller(fun, "the objective")
    while not session.done:
        tell(session, objective(session.ask()), constraints)
        yield


def run_pointwise(
    session: Session,
    fun: Pointwise,
    constraints: Sequence[Constraint],
    wider: Callable[[], Session] | None = None,
) -> Iterator[None]:
    """A point that violates an inequality is not evaluated.

    If the first values need it, `wider` takes over.
    """
    while not session.done:
        points, outputs = session.ask(), [each(session.ask()).clone() for each in constraints]
        violations, vector = measure(outputs, session.points())
        guarded = measure(compress(outputs, (each.guards for each in constraints)), session.points())[0]
        feasible = None if guarded is None else guarded == 0
        found = fun.exact(points, None if feasible is None else feasible.cpu().numpy())
        values = scores(found, points.shape[:2], "the objective")
        if wider and precision.of_values(session.request.sign * values.numpy(), points.dtype):
            session.take_over(wider())
        if feasible is not None:
            counted = torch.arange(points.shape[1], device=feasible.device) < session.batch.left()[:, None]
            session.batch.skipped = session.batch.skipped + (counted & ~feasible).sum(1)
            values = _without_value(session, values, ~feasible)
        session.tell(Evaluation(values, violations, None, vector))
        wider = None
        yield


def run_compiled(session: Session, evaluate: Evaluator, constraints: Sequence[Caller]) -> Iterator[None]:
    """A failure at an infeasible point is none, since the constraint may be there to guard the objective."""
    while not session.done:
        (values, failed), (violations, vector) = evaluate(session.ask()), _constrained(session, constraints)
        if violations is not None:
            excused = (failed != 0) & (violations > 0).to(failed.device)
            values, failed = _without_value(session, values, excused), failed.masked_fill(excused, 0)
        session.tell(Evaluation(values, violations, failed, vector))
        yield
