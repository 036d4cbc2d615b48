"""Adaptive QDE: each run is a series of episodes of success-history DE and of an evolution strategy.

An episode starts from points uniform in the box: a whole population of them for DE, and one window
for the strategy, which sets out from the best.
"""

import math

from ...drivers.generations import GENERATIONS
from ...lanes import barrier, device_function, leader, uniform
from ...records import Method, Run
from ...scores import first_best
from ..evolution import scatter
from . import differential, episodes, strategy
from .state import DIFFERENTIAL, LOCAL, STATE, AqdeSettings


@device_function
def _is_seeding(run: Run) -> bool:
    return uniform(run.state.age < (run.state.windows if run.state.kind == DIFFERENTIAL else 1))


@device_function
def propose(run: Run, settings: AqdeSettings) -> None:
    start = run.state.cursor * run.quota.batch
    if _is_seeding(run):
        scatter(run)
    elif run.state.kind == DIFFERENTIAL:
        differential.propose(run, settings, start, run.state.windows * run.quota.batch)
    else:
        strategy.propose(run, settings, start)


@device_function
def select(run: Run, settings: AqdeSettings) -> None:
    greedy = run.state.kind == DIFFERENTIAL and not _is_seeding(run)
    differential.select(run, run.state.cursor * run.quota.batch, greedy)


@device_function
def conclude(run: Run, settings: AqdeSettings) -> None:
    if run.stream.generation == 0:
        if leader():
            run.state.record_violation, run.state.record_value = math.inf, math.inf
            episodes.open_episode(run, LOCAL)
        barrier()
    seeding, windows, cursor = _is_seeding(run), run.state.windows, run.state.cursor + 1
    size, spent = windows * run.quota.batch, False
    if run.state.kind == DIFFERENTIAL:
        if seeding:
            differential.begin(run)
        else:
            differential.adapt(run)
    elif seeding:
        strategy.begin(run, first_best(run.scores, run.quota.size))
        cursor = 0
    elif cursor == windows:
        spent = strategy.adapt(run, size)
    if cursor == windows:
        spent = episodes.is_spent(run, size) or spent
    barrier()
    if leader():
        run.state.cursor, run.state.age = 0 if cursor == windows else cursor, run.state.age + 1.0
        if spent:
            episodes.restart(run)


AQDE = Method("aqde", GENERATIONS, AqdeSettings, STATE, (propose, select, conclude))
