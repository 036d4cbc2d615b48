"""Budgets and targets, one of each for every run."""

from typing import Any, NamedTuple

import numpy as np
import torch

from .. import checks
from ..algorithms import Algorithm
from ..arguments import Numbers
from .space import Array

EVALS_PER_DIMENSION = 10_000  # the budget when none is given
_MAX_GENERATIONS = 2**32 - 1  # the random numbers count generations in 32 bits
_DOUBLE_ROUNDING = 1e-14  # a target that differs by less from what the dtype prints is the same number


class Limits(NamedTuple):
    """As the user gave them."""

    max_evals: Any
    max_generations: Any
    target: Any = None
    tol: float | None = None


def _counts(name: str, value: Numbers, runs: int, least: int) -> Array:
    numbers = checks.per_run(name, value, runs)
    for number in np.unique(numbers).tolist():
        checks.whole(name, int(number) if number.is_integer() else number, least)
    return numbers


def budgets(limits: Limits, runs: int, algorithm: Algorithm, dim: int, usual: int | None = None) -> Array:
    """Evaluations. Every generation has as many, so a limit on generations is one of these too.

    `usual` is the problem's own budget, if it has one.
    """
    max_evals = limits.max_evals
    max_generations = limits.max_generations
    if max_evals is None and max_generations is None:
        max_evals = usual or EVALS_PER_DIMENSION * dim
    budget = np.full(runs, float(_MAX_GENERATIONS * algorithm.batch))
    if max_evals is not None:
        budget = np.minimum(budget, _counts("max_evals", max_evals, runs, 1))
    if max_generations is not None:
        budget = np.minimum(
            budget, algorithm.opening + _counts("max_generations", max_generations, runs, 0) * algorithm.batch
        )
    return budget.astype(np.int64)


def limit(name: str, value: Numbers | None) -> float:
    """One number that is at least 0. None gives NaN."""
    if value is None:
        return np.nan
    if (number := checks.reals(name, value)).ndim or not number >= 0:
        raise ValueError(f"{name} must be one number that is at least 0, not {value!r}")
    return float(number)


def tolerance(tol: Numbers | None, algorithm: Algorithm) -> float:
    if tol is not None and not algorithm._restarts:
        raise ValueError(
            f"tol needs an algorithm that restarts, such as 'aqde', and {algorithm.preset} does not"
        )
    return min(limit("tol", tol), float(np.finfo(np.float32).max))


def round_down(numbers: Array, dtype: torch.dtype) -> Array:
    with np.errstate(over="ignore"):
        nearest = numbers.astype(checks.DTYPES[dtype])
    return np.where(nearest > numbers, np.nextafter(nearest, -np.inf), nearest)


def thresholds(target: Numbers | None, runs: int, dtype: torch.dtype, sign: int, f_opt: float) -> Array:
    """The kernel's score at or below which a run has reached its target."""
    if target is None:
        return np.full(runs, np.nan)
    wanted = checks.per_run("target", target, runs)
    name = checks.DTYPES[dtype]
    if np.isnan(wanted).any():
        raise ValueError("target must not be NaN")
    scores = sign * (wanted - f_opt)
    with np.errstate(over="ignore", invalid="ignore"):
        held = wanted.astype(name)
        too_fine = (
            np.isfinite(held)
            & (held != wanted)
            & (abs(held.astype(str).astype(float) - wanted) > _DOUBLE_ROUNDING * abs(wanted))
        )
    if too_fine.any():
        first = too_fine.argmax()
        checks.warn(
            f"the target {wanted[first]} is finer than {name} can resolve, in steps of "
            f"{abs(np.spacing(held[first])):.1g} there, so a run may never be seen to "
            "reach it; use dtype=torch.float64"
        )
        if not f_opt:  # the objective's own rounding could pass for a hit
            scores = np.where(too_fine, scores - abs(np.spacing(held)) / 2, scores)
    return round_down(scores, dtype)
