"""The loop of a fit. A step evaluates each curve's trial, judges it, and chooses the next."""

from collections.abc import Callable

from ..drivers import Evaluate
from ..lanes import Opened, afresh, any_lane, device_function, lanes, section, upto
from ..records import Routine
from . import losses, marquardt, search
from .state import FINISHED, STATE, STRETCH, WORK, Fitting, Stretch

_open_state = STATE.open
_open_work = WORK.open


@device_function
def _opened(job: Fitting, task: int) -> tuple[Opened, Opened]:
    task = afresh(task)
    return (
        _open_state(section(job.state, task * job.state_size, job.state_size), job.extents),
        _open_work(section(job.work, task * job.work_size, job.work_size), job.extents),
    )


def _build(evaluate: Evaluate) -> Callable[..., None]:
    def fit(job: Fitting, address: int, task: int) -> None:
        size = min(job.extents.stride, job.curves - task * job.extents.stride)
        points = job.extents.points
        for _ in upto(job.steps):
            state, work = _opened(job, task)
            busy = False
            for tile in lanes(0, size):
                busy |= any_lane(state.phase[tile] != FINISHED)
                losses.clear(work, tile)
            if not busy:
                break
            for first in upto(0, points, STRETCH):
                state, work = _opened(job, task)
                count = min(STRETCH, points - first)
                stretch = Stretch(
                    first,
                    count,
                    points,
                    size,
                    job.constants,
                    state.trial,
                    state.inputs,
                    work.found,
                    work.scratch,
                )
                evaluate(address, stretch)
                for tile in lanes(0, size):
                    if any_lane(state.phase[tile] != FINISHED):
                        losses.add_residuals(job.rules, state, work, tile, first, count)
                        losses.add_slopes(work, tile, count)
            for tile in lanes(0, size):
                state, work = _opened(job, task)
                if any_lane(state.phase[tile] != FINISHED):
                    refused = marquardt.judge(state, work, tile)
                    state, work = _opened(job, task)
                    negligible = search.negligible(state, tile)
                    spent = marquardt.propose(job.rules, state, work, tile, refused, negligible)
                    search.steer(job.rules, _opened(job, task)[0], tile, spent)

    return fit


FIT = Routine("curve_fit", Fitting, _build)
