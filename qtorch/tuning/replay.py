"""Runs a stored trial again when a search resumes, to see whether the objective is still the same."""

import logging
from collections.abc import Callable

import numpy as np

from .. import checks
from ..objectives.written import keeping_random_state
from .trials import Outcome, values_of

# A trial is run again if that is quick, or is little beside the search so far.
_QUICK_SECONDS = 10.0
_SMALL_SHARE = 0.05
_SAME = 1e-3  # of the stored values' spread. Another batch or device rounds differently
_NOISE_GAPS = 10  # times the gap between two runs, by which a third may differ
log = logging.getLogger("qtorch")


def _shown(outcome: Outcome) -> str:
    return ", ".join(f"{each:.6g}" for each in outcome.values)


def check(stored: list[Outcome], run: Callable[[Outcome], Outcome]) -> None:
    """Warn if the quickest complete trial no longer gives its value. `run` books nothing."""
    complete = [each for each in stored if each.state == "complete"]
    if not complete:
        return
    trial = min(complete, key=lambda each: each.seconds)
    if trial.seconds > max(_QUICK_SECONDS, _SMALL_SHARE * sum(each.seconds for each in stored)):
        log.warning("qtorch: stored trials are too slow to try again, so the objective is unchecked")
        return
    was = np.array(trial.values, float)
    lower, upper = np.percentile(values_of(complete, len(was)), [25, 75], axis=0)
    spread = np.where(upper > lower, upper - lower, abs(was))
    with keeping_random_state():
        first = run(trial)
        if first.values and (abs(first.values - was) <= _SAME * spread).all():
            return
        second = run(trial)
    if first.values and second.values:
        noise = abs(np.subtract(first.values, second.values))
        allowed = np.where(noise > 0, np.maximum(_NOISE_GAPS * noise, spread), _SAME * spread)
        if (abs(first.values - was) <= allowed).all():
            return
    now = f"gives {_shown(first)}" if first.values else f"fails with {first.reason}"
    checks.warn(
        f"the objective, or its data, has changed: trial {trial.number} gave {_shown(trial)}, and now {now}. "
        "Old and new trials are pooled; to keep them apart, choose another checkpoint"
    )
