"""Tries a little of a study's stored work again, to see whether the user's code still gives it."""

from enum import Enum

import numpy as np
import torch

from .. import checks
from ..engine.space import Array
from ..engine.verification import NOISE_RANGES
from ..objectives.written import keeping_random_state
from ..precision import TOLERANCES
from . import chunks
from .plan import Plan
from .results import Results

_POINTS = 16  # of a problem, spread from its best runs to its worst
_COSTLY_POINTS = 3  # of one that is called for each, unless it is under suspicion


class Replay(Enum):
    SAME = "it still gives the stored results that were tried"
    NOISY = "it is noisy, and the stored results that were tried lie within its noise"
    DIFFERENT = "it does not repeat stored results"


def _stored(study: Results, position: int, count: int) -> tuple[Array, Array, Array]:
    """Best points of a problem, their errors, and those of their runs' first generations."""
    rows = []
    for (_, problems, _), columns in study._columns(["x", "error", "curve"]):
        for k in np.flatnonzero(problems == position)[:count]:
            point, error, curve = (each[k] for each in columns)
            rows.append((point, error, curve[0]))
    rows.sort(key=lambda row: row[1])
    chosen = np.unique(np.linspace(0, len(rows) - 1, count).astype(int))
    points, errors, first_errors = zip(*(rows[k] for k in chosen), strict=True)
    return np.array(points), np.array(errors), np.array(first_errors)


def _within(found: Array, stored: Array, allowance: Array | float) -> bool:
    found = np.where(found < np.inf, found, np.inf)  # NaN is stored as inf
    with np.errstate(invalid="ignore"):
        return bool(((found == stored) | (abs(found - stored) <= allowance)).all())


def of_problem(plan: Plan, study: Results, position: int, device: torch.device, suspect: bool) -> Replay:
    """Code that is not `suspect` may round differently in another batch, if it works in float32 inside."""
    problem = plan.problems[position]
    objective = problem.as_objective()
    count = _COSTLY_POINTS if objective.pays_per_point and not suspect else _POINTS
    points, errors, first_errors = _stored(study, position, count)
    evaluate = objective.evaluator(1, plan.dtype)

    def errors_now() -> Array:
        found = evaluate(checks.tensor(points[None], plan.dtype, device), None)
        if found.error is not None:
            raise found.error
        return checks.reals("values", found.values)[0] - problem.offset

    tolerance = TOLERANCES[torch.float32 if objective.sees_batches and not suspect else plan.dtype]
    sizes = np.nan_to_num(abs(np.stack([errors, first_errors]) + problem.offset), posinf=0)
    rounding = tolerance * sizes.max(0)
    with keeping_random_state():
        if _within(first := errors_now(), errors, rounding):
            return Replay.SAME
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(np.ptp([first, errors_now(), errors_now(), errors_now()], 0)).max()
    return (
        Replay.NOISY
        if noise and _within(first, errors, rounding + NOISE_RANGES * noise)
        else Replay.DIFFERENT
    )


def of_algorithm(plan: Plan, study: Results, position: int, device: torch.device, suspect: bool) -> Replay:
    """One whole run, on a built-in problem if there is one."""
    errors = study._cube("error")
    stored_runs = np.argwhere(~np.isnan(errors[position]))
    key = position, *min(stored_runs.tolist(), key=lambda each: plan.problems[each[0]].is_users)
    only = np.zeros(study._shape, bool)
    only[key] = True
    stored_point = next(x[rows] for keys, (x,) in study._columns(["x"]) if (rows := only[keys]).any())

    def point_now() -> Array:
        (make,) = chunks.cut(plan, only, device, 1)
        return chunks.compute(make(), device, "auto").columns["x"]

    rounding = TOLERANCES[plan.dtype] * np.ptp(plan.problems[key[1]].box(), 1)
    with keeping_random_state():
        if _within(first := point_now(), stored_point, rounding):
            return Replay.SAME
        return Replay.DIFFERENT if np.array_equal(first, point_now()) else Replay.NOISY
