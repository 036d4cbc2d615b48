"""Adaptive QDE: each run is a series of episodes, of the kinds and in the phases that state.py lists.

An episode starts from points uniform in the box: a whole population of them for DE, and one window for
the others, which set out from the best of it or from x0. Only a scan starts from the run's best point.
docs/default.md has the whole as pseudocode.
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

_PATIENCE = 4.5  # refused steps that a polish bears, by its fading count
_BRIEF_PATIENCE = 1.5  # where the strategy has learnt the shape, a smooth basin shows at once
_INHERITED_STEP = 0.1  # of its first step, for a strategy that goes on from a failed polish
_STEPS_TO_LEARN = 2  # for each column, after which the polish's basis is worth more than the identity


@device_function
def _is_seeding(run: Run) -> bool:
    """Whether the episode is still drawing its first points."""
    state = run.state
    generations = state.windows if state.kind == DIFFERENTIAL else state.kind != AXES
    return uniform(state.age < generations)


@device_function
def _window_start(run: Run) -> int:
    return run.state.cursor * run.quota.batch


@device_function
def _population_size(run: Run) -> int:
    return run.state.windows * run.quota.batch


@device_function
def _is_last_window(run: Run) -> bool:
    return run.state.cursor + 1 == run.state.windows


@device_function
def propose(run: Run, settings: AqdeSettings) -> None:
    state = run.state
    start = _window_start(run)
    size = _population_size(run)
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
    differential.select(run, _window_start(run), greedy)


@device_function
def _set_out(run: Run, from_x0: bool) -> None:
    """Start the strategy from x0, from the best of this window, or after a scan from the run's best."""
    position = 0 if from_x0 else first_best(run.scores, run.quota.size)
    for d in threads(len(run.best)):
        run.state.shift[d] = run.best[d] if run.state.kind == AXES else run.trial[d, position]
    barrier()
    chart.enter(run)
    strategy.begin(run)
    barrier()


@device_function
def _evolve(run: Run, refines: bool) -> int:
    """Let DE or the strategy learn from a window. Returns the next phase."""
    state = run.state
    seeding = _is_seeding(run)
    size = _population_size(run)
    is_last = _is_last_window(run)
    has_frozen = has_narrowed = False
    if state.kind == DIFFERENTIAL:
        if seeding:
            differential.begin(run)
        else:
            differential.adapt(renewed(run))
    else:
        if multipliers.apply(run):
            if state.cursor == 0:
                multipliers.adapt(renewed(run))
            multipliers.rescore(renewed(run), _window_start(run))
            barrier()
        if is_last:
            has_frozen, has_narrowed = strategy.adapt(renewed(run), size)
    if is_last and (episodes.is_spent(renewed(run), size) or has_frozen):
        return SPENT
    return POLISH if has_narrowed and refines else EVOLVE


@device_function
def _polish(run: Run) -> int:
    """Let BFGS learn from a population. Returns the next phase: if it fails, the strategy may go on."""
    state = run.state
    record = where(state.record_violation == 0.0, state.record_value, math.inf)
    size = _population_size(run)
    noisy = state.kind == NEWTON and newton.shows_noise(run, size)
    verdict = newton.adapt(renewed(run), size, record) if not noisy else newton.FAILED
    barrier()
    if noisy and leader():
        state.noisy = 1
    if verdict != newton.FAILED:
        return POLISH if verdict == newton.SEARCHING else SPENT
    if state.kind == NEWTON and state.steps > _STEPS_TO_LEARN * state.rank:
        newton.hand_to_strategy(renewed(run))
        if leader():
            state.sigma *= _INHERITED_STEP
    return EVOLVE if state.kind < NEWTON or episodes.is_ahead(run) else SPENT


@device_function
def conclude(run: Run, settings: AqdeSettings) -> None:
    """Learn from the generation, and choose the phase of the next."""
    state = run.state
    kinds = settings.kinds[run.row]
    if run.stream.generation == 0:
        if leader():
            episodes.open_run(run, kinds)
        barrier()
    phase = state.phase
    is_last = _is_last_window(run)
    refines = episodes.allows(kinds, NEWTON)
    seeded = _is_seeding(run) and state.kind != DIFFERENTIAL
    from_x0 = seeded and refines and run.stream.generation == 0 and run.terms.has_start != 0

    if not seeded:
        episodes.keep_best(renewed(run))
    scanned = phase == SCAN and episodes.advance_scan(renewed(run))
    following = phase
    if seeded or scanned:
        _set_out(renewed(run), from_x0)
        following = PROBE if from_x0 else POLISH if state.kind >= NEWTON else EVOLVE
    elif phase == EVOLVE:
        following = _evolve(renewed(run), refines)
    elif phase == POLISH and is_last:
        following = _polish(renewed(run))
    elif phase == PROBE and is_last:
        sigma = scans.best_scale(run, _population_size(run))
        following = POLISH
        if leader():
            state.sigma = sigma
    barrier()

    if following == POLISH and phase != POLISH:
        patience = where(phase == EVOLVE and not seeded, _BRIEF_PATIENCE, cast(_PATIENCE, run.best))
        if not newton.begin(renewed(run), state.sigma, patience):
            following = SPENT if state.kind == AXES else EVOLVE
        barrier()

    if leader():
        state.cursor = 0 if is_last or seeded else state.cursor + 1
        state.age += 1.0
        if following == SPENT:
            episodes.restart(renewed(run), kinds)
        elif following != phase:
            episodes.open_phase(renewed(run), following)


AQDE = Method("aqde", GENERATIONS, AqdeSettings, STATE, (propose, select, conclude))
