"""The loop of a fit."""

from collections.abc import Callable
from typing import Any

from ..drivers import Evaluate
from ..lanes import afresh, any_lane, device_function, lanes, section, upto
from ..records import Routine
from . import losses, marquardt, search
from .state import FINISHED, STATE, STRETCH, WORK, Fitting, Stretch

_open_state, _open_work = STATE.open, WORK.open


@device_function
def _opened(job: Fitting, task: int) -> tuple[Any, Any]:
    task = afresh(task)
    return (
        _open_state(section(job.state, task * job.state_size, job.state_size), job.extents),
        _open_work(section(job.work, task * job.work_size, job.work_size), job.extents),
    )


def _build(evaluate: Evaluate) -> Callable[..., None]:
    def fit(job: Fitting, address: int, task: int) -> None:
        size, points = min(job.extents.stride, job.curves - task * job.extents.stride), job.extents.points
        for _ in upto(job.steps):
            (state, work), busy = _opened(job, task), False
            for tile in lanes(0, size):
                busy |= any_lane(state.phase[tile] != FINISHED)
                losses.clear(work, tile)
            if not busy:
                break
            for first in upto(0, points, STRETCH):
                (state, work), count = _opened(job, task), min(STRETCH, points - first)
                evaluate(
                    address,
                    Stretch(first, count, points, size, job.constants, state.trial, state.inputs, work.found),
                )
                for tile in lanes(0, size):
                    if any_lane(state.phase[tile] != FINISHED):
                        losses.add_residuals(job.rules, state, work, tile, first, count)
                        losses.add_slopes(work, tile, count)
            for tile in lanes(0, size):
                state, work = _opened(job, task)
                if any_lane(state.phase[tile] != FINISHED):
                    refused = marquardt.judge(state, work, tile)
                    state, work = _opened(job, task)
                    spent = marquardt.propose(
                        job.rules, state, work, tile, refused, search.negligible(state, tile)
                    )
                    search.steer(job.rules, _opened(job, task)[0], tile, spent)

    return fit


FIT = Routine("curve_fit", Fitting, _build)
