"""The size of each phase's population, and the window of it that a step evaluates."""

from ...lanes import STRIDE_UNIT, device_function
from ...records import Run
from .state import GROWTH


@device_function
def start(run: Run) -> int:
    return run.state.cursor * run.quota.batch


@device_function
def population(run: Run) -> int:
    return (run.state.windows - 1) * run.quota.batch + run.state.last_window


@device_function
def is_last(run: Run) -> bool:
    return run.state.cursor + 1 == run.state.windows


@device_function
def most(run: Run, waits: bool) -> int:
    """That a population may have. A window's last tile may reach past it.

    If large ones wait, this goes by the generation, and so not by how much room the host has made.
    """
    found = max((len(run.state.weights) - STRIDE_UNIT) // run.quota.batch, 1)
    for until, windows in GROWTH:
        found = min(found, windows) if waits and run.quota.generation < until * run.box.dim else found
    return found


@device_function
def set_population(run: Run, points: int) -> None:
    """For the leader. Where steps cannot be short, it fills whole windows."""
    state = run.state
    batch = run.quota.batch
    state.windows = (points + batch - 1) // batch
    state.last_window = points - (state.windows - 1) * batch if run.quota.varies else batch
    state.cursor = 0


@device_function
def ask_for_next(run: Run) -> None:
    """For the leader."""
    run.state.wanted = run.state.last_window if is_last(run) else 0
