"""Runs a stored trial again when a search resumes, to see whether the objective is still the same."""

import logging
from collections.abc import Callable

import numpy as np

from .. import checks
from ..objectives.written import keeping_random_state
from .trials import Outcome

# A trial is run again if that is quick, or is little beside the search so far.
_QUICK_SECONDS = 10.0
_SMALL_SHARE = 0.05
_SAME = 1e-3  # of the stored values' spread. Another batch or device rounds differently
_NOISE_GAPS = 10  # times the gap between two runs, by which a third may differ
log = logging.getLogger("qtorch")


def check(stored: list[Outcome], run: Callable[[Outcome], Outcome]) -> None:
    """Warn if the quickest complete trial no longer gives its value. `run` books nothing."""
    complete = [each for each in stored if each.state == "complete"]
    if not complete:
        return
    trial = min(complete, key=lambda each: each.seconds)
    if trial.seconds > max(_QUICK_SECONDS, _SMALL_SHARE * sum(each.seconds for each in stored)):
        log.warning("qtorch: stored trials are too slow to try again, so the objective is unchecked")
        return
    values = [each.value or 0.0 for each in complete]
    was = trial.value or 0.0
    spread = float(np.subtract(*np.percentile(values, [75, 25]))) or abs(was)
    with keeping_random_state():
        first = run(trial)
        if first.value is not None and abs(first.value - was) <= _SAME * spread:
            return
        second = run(trial)
    if first.value is not None and second.value is not None:
        noise = abs(first.value - second.value)
        if noise and abs(first.value - was) <= max(_NOISE_GAPS * noise, spread):
            return
    now = f"fails with {first.reason}" if first.value is None else f"gives {first.value:.6g}"
    checks.warn(
        f"the objective, or its data, has changed: trial {trial.number} gave {was:.6g}, and now {now}. "
        "Old and new trials are pooled; to keep them apart, choose another checkpoint"
    )
