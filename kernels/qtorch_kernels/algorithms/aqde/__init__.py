"""Adaptive QDE: each run is a series of episodes of success-history DE and of an evolution strategy.

An episode starts from points uniform in the box: a whole population of them for DE, and one window
for the strategy, which sets out from the best.
"""

import math

from ...lanes import barrier, device_function, leader
from ...progress import best_in_tile, best_of, first_as_good
from ...records import Algorithm, Run
from ..evolution import scatter
from . import differential, episodes, strategy
from .notes import (
    AGE,
    CURSOR,
    DIFFERENTIAL,
    KIND,
    LOCAL,
    RECORD_VALUE,
    RECORD_VIOLATION,
    WINDOWS,
    Settings,
    whole,
)


@device_function
def _is_seeding(run: Run) -> bool:
    return whole(run, AGE) < (whole(run, WINDOWS) if whole(run, KIND) == DIFFERENTIAL else 1)


@device_function
def propose(run: Run, settings: Settings) -> None:
    start = whole(run, CURSOR) * run.batch
    if _is_seeding(run):
        scatter(run)
    elif whole(run, KIND) == DIFFERENTIAL:
        differential.propose(run, settings, start, whole(run, WINDOWS) * run.batch)
    else:
        strategy.propose(run, settings, start)


@device_function
def select(run: Run, settings: Settings) -> None:
    greedy = whole(run, KIND) == DIFFERENTIAL and not _is_seeding(run)
    differential.select(run, whole(run, CURSOR) * run.batch, greedy)


@device_function
def conclude(run: Run, settings: Settings) -> None:
    if run.stream.generation == 0:
        if leader():
            run.notes[RECORD_VIOLATION], run.notes[RECORD_VALUE] = math.inf, math.inf
            episodes.open_episode(run, LOCAL)
        barrier()
    seeding, windows, cursor = _is_seeding(run), whole(run, WINDOWS), whole(run, CURSOR) + 1
    size, spent = windows * run.batch, False
    if whole(run, KIND) == DIFFERENTIAL:
        if seeding:
            differential.begin(run)
        else:
            differential.adapt(run)
    elif seeding:
        best = best_in_tile(best_of(run.violation, run.value, run.size))
        strategy.begin(run, first_as_good(run.violation, run.value, run.size, best))
        cursor = 0
    elif cursor == windows:
        spent = strategy.adapt(run, size)
    if cursor == windows:
        spent = episodes.is_spent(run, size) or spent
    barrier()
    if leader():
        run.notes[CURSOR], run.notes[AGE] = 0 if cursor == windows else cursor, run.notes[AGE] + 1.0
        if spent:
            episodes.restart(run)


AQDE = Algorithm("aqde", Settings, propose, select, conclude)
