"""Takes a session to its end: fused if it can be, and otherwise a generation at a time from Python."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from .. import precision
from ..arguments import Numbers
from ..objectives import Evaluated, Evaluator, Objective
from ..objectives.outputs import scores
from .batch import Evaluation, unknown_score
from .constraints import Constraint, Measured, measure
from .session import Session

Widen = Callable[[], Session]  # opens the same session in float64


def _measured(session: Session, constraints: Sequence[Constraint], *given: Tensor) -> Measured:
    if not (constraints or given):
        return Measured(None, None)
    return measure(chain(given, (each(session.ask()) for each in constraints)), session.points())


def tell(
    session: Session,
    values: Numbers,
    constraints: Sequence[Constraint],
    measured: Numbers | None = None,
    objectives: Tensor | None = None,
) -> None:
    """For values that the user has worked out. `measured` holds those of further constraints."""
    shape = session.points().shape[:2]
    values = scores(values, shape, "the objective")
    values = values.clone() if constraints else values  # they may write to its buffer
    given = [] if measured is None else [scores(measured, shape, "a constraint", several=True)]
    violations, vector = _measured(session, constraints, *given)
    session.tell(Evaluation(values, violations, None, vector, objectives))


def _without_value(session: Session, values: Tensor, where: Tensor) -> Tensor:
    unknown = session.request.sign * unknown_score(session.batch.dtype)
    return values.masked_fill(where.to(values.device), unknown)


def _whole_generation(session: Session, evaluate: Evaluator, constraints: Sequence[Constraint]) -> None:
    """A failure at an infeasible point is none, since the constraint may be there to guard the objective."""
    values, failed, _, _, gradient, objectives = evaluate(session.ask(), None)
    objectives = objectives.clone() if constraints and objectives is not None else objectives
    values = values.clone() if constraints else values  # they may write to its buffer
    violations, vector = _measured(session, constraints)
    if violations is not None and failed is not None:
        excused = (failed != 0) & (violations > 0).to(failed.device)
        values = _without_value(session, values, excused)
        failed = failed.masked_fill(excused, 0)
    session.tell(Evaluation(values, violations, failed, vector, objectives, gradient))


def _needs_widening(session: Session, found: Evaluated) -> bool:
    values = session.request.sign * found.values if found.objectives is None else found.objectives
    return found.error is None and precision.of_values(values.numpy(), session.batch.dtype) is not None


def _points_that_count(
    session: Session, evaluate: Evaluator, constraints: Sequence[Constraint], widen: Widen | None
) -> None:
    """Only those are evaluated that are within their run's budget, and meet all inequalities."""
    points = session.ask()
    outputs = [each(session.ask()).clone() for each in constraints]
    violations, vector = measure(outputs, session.points())
    guarding = (each.guarding(output) for each, output in zip(constraints, outputs, strict=True))
    guarded = measure(guarding, session.points()).violations
    counted = np.arange(points.shape[1]) < session.batch.sizes().cpu().numpy()[:, None]
    feasible = np.ones_like(counted) if guarded is None else (guarded == 0).cpu().numpy()

    found = evaluate(points, counted & feasible)
    assert found.reached is not None
    if found.error is not None and not found.reached.any():
        raise found.error
    if widen and _needs_widening(session, found):
        session.take_over(widen())
    skipped = torch.from_numpy((counted & ~found.reached).sum(1))
    session.batch.skipped = session.batch.skipped + skipped.to(session.batch.device)
    values = _without_value(session, found.values, torch.from_numpy(~feasible))
    session.tell(Evaluation(values, violations, found.failed, vector, found.objectives, found.gradient))
    if found.error is not None:
        session.batch.cut_short = torch.from_numpy((counted & feasible & ~found.reached).any(1))
        raise found.error


def steps_of(
    session: Session,
    objective: Objective,
    constraints: Sequence[Constraint] = (),
    every_generation: bool = False,
    widen: Widen | None = None,
) -> Iterator[None]:
    """Yields after each generation, or unless `every_generation` is set, after each step or fused launch.

    `widen` takes over if the first values of a pointwise objective need float64.
    """
    runs = session.batch.runs
    dtype = session.batch.dtype
    if session.can_fuse and not constraints and (fusion := objective.fusion(runs, dtype)):
        return session.run_fused(fusion, every_generation)
    evaluate = objective.evaluator(runs, dtype)

    def generations(widen: Widen | None) -> Iterator[None]:
        finished = 0
        widen = None if session.has_begun else widen
        while not session.done:
            if objective.pays_per_point:
                _points_that_count(session, evaluate, constraints, widen)
            else:
                _whole_generation(session, evaluate, constraints)
            widen = None
            if every_generation and session.batch.varies and not session.done:
                earlier = finished
                finished = session.whole_generations()
                if finished == earlier:
                    continue
            yield

    return generations(widen)
