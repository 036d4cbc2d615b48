"""Adaptive QDE: each run is a series of episodes, of the kinds and in the phases that state.py lists.

An episode starts from points uniform in the box: a whole population of them for DE, and one window for
the others, which set out from the best of it or from x0. Only a scan starts from the run's best point.
"""

import math

from ...drivers.generations import GENERATIONS
from ...lanes import barrier, cast, column, device_function, lanes, leader, threads, uniform, where
from ...records import Method, Run
from ...scores import first_best
from ..evolution import scatter
from . import chart, differential, episodes, multipliers, newton, scans, strategy
from .state import (
    AXES,
    DIFFERENTIAL,
    EVOLVE,
    NEWTON,
    POLISH,
    PROBE,
    SCAN,
    SPENT,
    STATE,
    AqdeSettings,
    renewed,
)

_PATIENCE, _BRIEF_PATIENCE = 4.5, 1.5  # of a polish; the second where the strategy has learnt the shape
_HEIR_STEP = 0.1  # of its first step, for a strategy that inherits a basis


@device_function
def _is_seeding(run: Run) -> bool:
    state = run.state
    return uniform(state.age < (state.windows if state.kind == DIFFERENTIAL else state.kind != AXES))


@device_function
def propose(run: Run, settings: AqdeSettings) -> None:
    state = run.state
    start, size = state.cursor * run.quota.batch, state.windows * run.quota.batch
    if _is_seeding(run):
        scatter(run)
    elif state.kind == DIFFERENTIAL:
        differential.propose(renewed(run), settings, start, size)
    elif state.phase == SCAN:
        scans.along_axis(run)
    else:
        if state.phase == EVOLVE:
            strategy.propose(renewed(run), settings, start)
        elif state.phase == POLISH:
            newton.propose(renewed(run), start, size)
        else:
            scans.probe(run, start, size)
        for tile in lanes(*run.span):
            chart.place(run, column(run.trial, tile))


@device_function
def select(run: Run, settings: AqdeSettings) -> None:
    greedy = run.state.kind == DIFFERENTIAL and not _is_seeding(run)
    differential.select(run, run.state.cursor * run.quota.batch, greedy)


@device_function
def _set_out(run: Run, guided: bool) -> None:
    """Start the strategy from x0, from the best of this window, or after a scan from the run's best."""
    position = 0 if guided else first_best(run.scores, run.quota.size)
    for d in threads(len(run.best)):
        run.state.shift[d] = run.best[d] if run.state.kind == AXES else run.trial[d, position]
    barrier()
    chart.enter(run)
    strategy.begin(run)
    barrier()


@device_function
def _evolve(run: Run, refines: bool) -> int:
    """Learn from a window, and return the next phase."""
    state, seeding = run.state, _is_seeding(run)
    size, whole, spent, narrow = (
        state.windows * run.quota.batch,
        state.cursor + 1 == state.windows,
        False,
        False,
    )
    if state.kind == DIFFERENTIAL:
        if seeding:
            differential.begin(run)
        else:
            differential.adapt(renewed(run))
    else:
        if multipliers.apply(run):
            if state.cursor == 0:
                multipliers.adapt(renewed(run))
            multipliers.rescore(renewed(run), state.cursor * run.quota.batch)
            barrier()
        if whole:
            spent, narrow = strategy.adapt(renewed(run), size)
    if whole and (episodes.is_spent(renewed(run), size) or spent):
        return SPENT
    return POLISH if narrow and refines else EVOLVE


@device_function
def _polish(run: Run) -> int:
    """Likewise. If it fails, the strategy goes on from there, with what was learnt if that is much."""
    state = run.state
    record = where(state.record_violation == 0.0, state.record_value, math.inf)
    size = state.windows * run.quota.batch
    noisy = state.kind == NEWTON and newton.shows_noise(run, size)
    verdict = newton.adapt(renewed(run), size, record) if not noisy else newton.FAILED
    barrier()
    if noisy and leader():
        state.noisy = 1
    if verdict != newton.FAILED:
        return POLISH if verdict == newton.SEARCHING else SPENT
    if state.kind == NEWTON and state.steps > 2 * state.rank:
        newton.bequeath(renewed(run))
        if leader():
            state.sigma *= _HEIR_STEP
    return EVOLVE if state.kind < NEWTON or episodes.is_ahead(run) else SPENT


@device_function
def conclude(run: Run, settings: AqdeSettings) -> None:
    state, kinds = run.state, settings.kinds[run.row]
    if run.stream.generation == 0:
        if leader():
            episodes.open_run(run, kinds)
        barrier()
    phase, whole, refines = state.phase, state.cursor + 1 == state.windows, kinds >> NEWTON & 1 != 0
    seeded = _is_seeding(run) and state.kind != DIFFERENTIAL
    guided, following = seeded and refines and run.stream.generation == 0 and run.terms.has_start != 0, phase
    if not seeded:
        episodes.note(renewed(run))
    scanned = phase == SCAN and episodes.is_scanned(renewed(run))
    if seeded or scanned:
        _set_out(renewed(run), guided)
        following = PROBE if guided else POLISH if state.kind >= NEWTON else EVOLVE
    elif phase == EVOLVE:
        following = _evolve(renewed(run), refines)
    elif phase == POLISH and whole:
        following = _polish(renewed(run))
    elif phase == PROBE and whole:
        sigma, following = scans.best_scale(run, state.windows * run.quota.batch), POLISH
        if leader():
            state.sigma = sigma
    barrier()
    if following == POLISH and phase != POLISH:
        patience = where(phase == EVOLVE and not seeded, _BRIEF_PATIENCE, cast(_PATIENCE, run.best))
        if not newton.begin(renewed(run), state.sigma, patience):
            following = SPENT if state.kind == AXES else EVOLVE
        barrier()
    if leader():
        state.cursor, state.age = 0 if whole or seeded else state.cursor + 1, state.age + 1.0
        if following == SPENT:
            episodes.restart(renewed(run), kinds)
        elif following != phase:
            episodes.open_phase(renewed(run), following)


AQDE = Method("aqde", GENERATIONS, AqdeSettings, STATE, (propose, select, conclude))
