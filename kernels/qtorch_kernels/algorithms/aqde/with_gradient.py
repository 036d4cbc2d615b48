"""Adaptive QDE for an objective that gives its gradient: hops take turns with the other episodes.

It is a kernel of its own, so that other searches neither compile the hops nor hold their memory.
"""

from ...drivers.generations import GENERATIONS
from ...lanes import Fields, Layout, barrier, device_function, leader, uniform
from ...records import Method, Run, Shape, renewed
from . import episodes, hops, state, steps, turns, windows
from .state import HOPS, AqdeSettings


def _fields(shape: Shape) -> Fields:
    """The usual arrays stay first, so that their offsets take no more CUDA registers."""
    return state.in_order(state.fields_of(shape) | hops.fields_of(shape) | hops.NUMBERS)


@device_function
def _is_hopping(run: Run) -> bool:
    return run.state.kind == HOPS or run.stream.generation == 0


@device_function
def _propose(run: Run, settings: AqdeSettings) -> None:
    if _is_hopping(run):
        hops.propose(renewed(run))
    else:
        steps.propose(renewed(run), settings)


@device_function
def _select(run: Run, settings: AqdeSettings) -> None:
    if _is_hopping(run):
        hops.select(renewed(run))
    else:
        steps.select(renewed(run), settings)


@device_function
def _conclude(run: Run, settings: AqdeSettings) -> None:
    """The hoppers go on where they were whenever their turn comes."""
    if not _is_hopping(renewed(run)):
        steps.conclude(renewed(run), settings)
    else:
        barrier()
        if leader() and run.stream.generation == 0:
            turns.open_run(renewed(run), settings.kinds[run.row])
        barrier()
        episodes.keep_best(renewed(run))
        hops.conclude(renewed(run))
        if leader():
            turns.count_step(renewed(run))
            has_a_minimum = run.state.hoppers > 1  # the first descent is not interrupted
            if (has_a_minimum and uniform(run.state.age >= run.state.plan)) or turns.hops_are_futile(run):
                turns.restart(renewed(run), settings.kinds[run.row])
            windows.ask_for_next(renewed(run))
    run = renewed(run)
    if leader() and run.state.kind == HOPS:
        run.state.wanted = run.state.hoppers


WITH_GRADIENT = Method(
    "aqde-gradient",
    GENERATIONS,
    AqdeSettings,
    Layout(_fields),
    (_propose, _select, _conclude),
    first_step=1,
)
