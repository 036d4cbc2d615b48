"""Holds results to the user's own code, which is called in Python at a few of the best points.

Two values agree if they differ by a small share of the problem's own values; there is no absolute floor.
Usually one call settles that. Only if it does not are more made: for the size of the values elsewhere in
the box, for noise, and for a jump of the function within rounding of the point.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import checks
from ..objectives import Objective
from ..objectives.base import Floats
from ..objectives.written import keeping_random_state
from ..precision import TOLERANCES
from .batch import Batch, unknown_score
from .constraints import Constraint, measure
from .space import Space

_EVALUATIONS_PER_CHECK = 50_000  # a call in Python costs what some hundreds do in a kernel
_MOST_CHECKS = 4  # runs. A fault of the compiled code is the same in all
_FURTHER_CALLS = 8  # for each of the three
NOISE_RANGES = 20  # a best value is the luckiest of many draws, so it lies far outside a few
_ROUNDINGS = 4  # by which neighbours differ from a point
_SLIGHT = 0.01  # of the values: a steep function's rounding, which is not worth a word


class Kind(Enum):
    VALUE = "the values differ"
    EDGE = "they differ only because the function jumps within rounding of the point"
    FAILURE = "compiled code raised where Python does not"


class Difference(NamedTuple):
    kind: Kind
    text: str


Exact = Callable[[Floats], float]  # NaN where the function raises


def _numbers(output: object) -> Floats:
    with suppress(ValueError, TypeError):
        if not isinstance(output, Exception):
            return checks.reals("the value", output).ravel()
    return np.array([math.nan])


def _number(output: object) -> float:
    numbers = _numbers(output)
    return float(numbers[0]) if len(numbers) == 1 else math.nan


class _Judge:
    """For one run's best point."""

    def __init__(self, batch: Batch, point: Floats, tolerance: float) -> None:
        self._batch = batch
        self._point = point
        self._tolerance = tolerance

    def _neighbours(self) -> Floats:
        signs = np.random.default_rng(0).choice([-1, 1], (_FURTHER_CALLS, len(self._point)))
        shift = _ROUNDINGS * torch.finfo(self._batch.dtype).eps * abs(self._point) * signs
        return np.concatenate([self._point + shift, self._point - shift])

    def _agree(self, claimed: float, found: float, scale: float) -> bool:
        if not math.isfinite(claimed):  # NaN ranks as the worst infinity does
            worst = claimed * self._batch.job.books.sign > 0
            return found == claimed or (worst and math.isnan(found))
        return abs(claimed - found) <= self._tolerance * max(abs(claimed), scale)

    def kind_of(self, claimed: float, found: float, exact: Exact, scale: float, size: Exact) -> Kind | None:
        """None if they agree. `size` is what shows the scale at other points."""
        if self._agree(claimed, found, scale):
            return None
        sizes = np.abs([size(each) for each in self._batch.space.probes(_FURTHER_CALLS)])
        scale = max(scale, min(sizes[np.isfinite(sizes) & (sizes > 0)], default=0.0))
        if self._agree(claimed, found, scale):
            return None
        gap = abs(claimed - found)
        repeats = np.array([found, *(exact(self._point) for _ in range(_FURTHER_CALLS))])
        if len(np.unique(repeats)) > 1 and not gap > NOISE_RANGES * _range_of(repeats):
            return None
        nearby = np.array([found, *map(exact, self._neighbours())])
        if gap <= 2 * _range_of(nearby) or any(self._agree(claimed, each, scale) for each in nearby):
            return None if gap <= _SLIGHT * scale else Kind.EDGE
        return Kind.VALUE


def _range_of(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _runs_to_check(batch: Batch) -> list[int]:
    """The best run, which is the likeliest to have exploited a fault; then others, spread out."""
    evaluations = batch.ledger.counts.evaluations.cpu().numpy()
    started = np.flatnonzero(evaluations)
    if not started.size:
        return []
    best = started[batch.ledger.best.value.cpu().numpy()[started].argmin()]
    count = min(_MOST_CHECKS, 1 + int(evaluations.sum()) // _EVALUATIONS_PER_CHECK)
    others = started[np.linspace(len(started) - 1, 0, count - 1).astype(int)]
    return list(dict.fromkeys([int(best), *others.tolist()]))


def _suspects(batch: Batch, objective: Objective) -> list[int] | None:
    """If one call shows all runs' values: the run that differs most, if any differs."""
    ledger = batch.ledger
    scores = checks.reals("the values", ledger.best.value)
    judged = abs(scores) < unknown_score(batch.dtype)
    points = checks.reals("x", ledger.best.point[:, batch.space.used])
    try:
        found = objective.all_as_written(
            np.where(judged[:, None], points, batch.space.probes_of(batch.runs, 1)[:, 0])
        )
    except Exception:
        return None
    if found is None:
        return None
    first_best = abs(checks.reals("the values", ledger.trace.history[:, 0]))
    scales = np.maximum(abs(scores), np.where(first_best < unknown_score(batch.dtype), first_best, 0))
    with np.errstate(all="ignore"):
        gaps = abs(batch.job.books.sign * scores - found[:, 0])
        differing = judged & ~(gaps <= TOLERANCES[torch.float32] * scales)
        return [int(np.where(differing, gaps / scales, -1).argmax())] if differing.any() else []


def _shown(point: Floats) -> str:
    return f"x = {point.tolist()[:12]}"


def _of_failures(batch: Batch, functions: Sequence[Objective]) -> Difference | None:
    failures = batch.ledger.counts.failures
    if not failures.any():
        return None
    run = int((failures > 0).byte().argmax())
    point = checks.reals("x", batch.ledger.trace.failed_point[run, batch.space.used])
    if any(each.error_at(point, run) for each in functions for _ in range(_FURTHER_CALLS)):
        return None
    return Difference(
        Kind.FAILURE,
        f"the compiled code of {functions[0].label} has no value at {_shown(point)}, where Python has one, "
        "as happens when an integer outgrows 64 bits",
    )


def _of_value(batch: Batch, objective: Objective, run: int, like: torch.Tensor) -> Difference | None:
    ledger = batch.ledger
    sign = batch.job.books.sign
    score = float(ledger.best.value[run])
    if score == unknown_score(batch.dtype):
        return None  # an infeasible point that has no value
    if objective.is_noisy:
        return None  # a search keeps the rarest of its draws, which a few calls would miss
    point = checks.reals("x", ledger.best.point[run, batch.space.used])
    first_best = abs(float(ledger.trace.history[run, 0]))
    scale = first_best if first_best < unknown_score(batch.dtype) else 0.0

    def exact(x: Floats) -> float:
        return _number(objective.as_written(x, run, like))

    # A function of batches may work in float32 inside, and then rounds by the size of the batch.
    tolerance = TOLERANCES[torch.float32 if objective.sees_batches else batch.dtype]
    output = objective.as_written(point, run, like)
    kind = _Judge(batch, point, tolerance).kind_of(sign * score, _number(output), exact, scale, exact)
    if kind is None:
        return None
    ours = "its compiled code" if objective.is_derived else "the batch"
    theirs = f"raises {output!r}" if isinstance(output, Exception) else f"gives {_number(output):.9g}"
    how = "in Python" if objective.is_derived else "called on that point alone"
    return Difference(
        kind,
        f"at {_shown(point)}, {objective.label} {how} {theirs}, where {ours} gave {sign * score:.9g} "
        f"in {checks.DTYPES[batch.dtype]}",
    )


def _of_violation(batch: Batch, constraints: Sequence[Constraint], run: int) -> Difference | None:
    """Where only some constraints are compiled, theirs must not exceed the whole violation."""
    derived = [each for each in constraints if each.function.is_derived]
    claimed = float(batch.ledger.best.violation[run])
    if not derived or claimed == math.inf:
        return None
    point = checks.reals("x", batch.ledger.best.point[run, batch.space.used])

    def values_at(x: Floats) -> list[Floats]:
        return [_numbers(each.function.as_written(x, run, torch.empty(0))) for each in derived]

    def exact(x: Floats) -> float:
        excesses = [
            value if each.tolerance is None else abs(value) - each.tolerance
            for each, value in zip(derived, values_at(x), strict=True)
        ]
        violation = float(np.maximum(np.concatenate(excesses), 0).sum())
        return violation if len(derived) == len(constraints) else float(np.maximum(violation, claimed))

    found = exact(point)
    in_torch = any(each.function.sees_batches for each in derived)
    judge = _Judge(batch, point, TOLERANCES[torch.float32 if in_torch else batch.dtype])
    kind = judge.kind_of(
        claimed, found, exact, 0.0, lambda x: float(np.abs(np.concatenate(values_at(x))).sum())
    )
    names = ", ".join(each.function.label for each in derived)
    return kind and Difference(
        kind,
        f"at {_shown(point)}, the violation of {names} is {found:.9g} in Python, where compiled code gave "
        f"{claimed:.9g} in {checks.DTYPES[batch.dtype]}",
    )


def difference(
    batch: Batch,
    objective: Objective,
    constraints: Sequence[Constraint] = (),
    alone_on: torch.device | None = None,
) -> Difference | None:
    """The first that is found between the batch's results and the user's code.

    With `alone_on`, a function of batches is checked too, by calling it on that device with one point.
    """
    derived = [each for each in (objective, *(each.function for each in constraints)) if each.is_derived]
    checks_value = objective.is_derived or (alone_on is not None and objective.sees_batches)
    if not (derived or checks_value):
        return None
    like = torch.empty(0, dtype=batch.dtype, device="cpu").to(alone_on or "cpu")
    with keeping_random_state():
        if objective.is_derived and (found := _of_failures(batch, derived)):
            return found
        usual = _runs_to_check(batch)
        suspects = _suspects(batch, objective) if objective.is_derived else None
        doubted = usual if suspects is None else suspects
        for run in dict.fromkeys([*doubted, *usual]):
            # An infinite score may be the doing of a constraint.
            has_value = not constraints or batch.ledger.best.violation[run] < math.inf
            found = (
                _of_value(batch, objective, run, like)
                if checks_value and has_value and run in doubted
                else None
            )
            if found := found or _of_violation(batch, constraints, run):
                return found
    return None


def breach(
    state: Mapping[str, Any], constraints: Sequence[Constraint], space: Space, device: torch.device
) -> str | None:
    """How a checkpoint's best points violate these constraints more than they did their own, if they do.

    A stored violation may be the larger, since it includes any constraints that came through `tell`.
    """
    if not constraints:
        return None
    stored = state["best_violation"].cpu()
    judged = (state["evaluations"].cpu() > 0) & stored.isfinite()
    elsewhere = checks.tensor(space.probes(1), space.dtype, stored.device).expand(len(stored), -1)
    best = torch.where(judged[:, None], state["best_point"].cpu()[:, space.used], elsewhere)
    points = torch.stack((best, elsewhere), 1).to(device)  # the second shows the constraints' scale

    def measured() -> tuple[torch.Tensor, torch.Tensor]:
        violations, vector = measure((each(points.clone()) for each in constraints), points)
        assert violations is not None and vector is not None
        return violations[:, 0].cpu(), vector.cpu().nan_to_num(0, 0, 0)

    with keeping_random_state():
        violations, vector = measured()
        rounding = TOLERANCES[space.dtype] * vector.abs().sum(2).amax(1)
        worse = judged & ~(violations <= stored + rounding)
        if not worse.any() or not torch.equal(measured()[1], vector):  # noise can excuse anything
            return None
    run = int(worse.byte().argmax())
    return f"the best point of run {run} had a violation of {stored[run]:g}, and now has {violations[run]:g}"
