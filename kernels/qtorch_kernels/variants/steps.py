"""A generation of a variant: the steps of DE, around the functions that were made of its author's methods.

Each member is a parent once, and a trial that is no worse replaces it. Where the population *drifts*, as in
L-SRTDE, parents are drawn, and such a trial replaces the oldest member. A population shrinks by losing its
worst, and grows by *newcomers*, which are uniform in the box. The first population is all newcomers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algorithms.evolution import no_worse, replace, scatter, uniform_block
from ..algorithms.ranking import keep_best, sort
from ..lanes import (
    Mask,
    Real,
    Reals,
    Tile,
    any_lane,
    barrier,
    cast,
    clip,
    column,
    device_function,
    lane,
    lanes,
    leader,
    rint,
    uniform,
    upto,
    where,
)
from ..philox import below, draw
from ..quaternion import choose, load, store
from ..records import Run, renewed
from ..scores import beats, standing
from . import pools
from .state import (
    ARCHIVE_RATE,
    IMPROVED,
    REFUSED,
    TIED,
    Needs,
    VariantSettings,
    archive_start,
    elite_start,
    settings_of,
    trial_count,
)

_NEWCOMER_LANES = 2**26  # past any population, so that these individuals' numbers are free
_SLOT_DRAW = 2**27 - 1  # a draw number that no formula uses


class Hooks(NamedTuple):
    """Device functions of the run and its settings. The first two also take a tile."""

    trial: Callable[..., None]
    welcome: Callable[..., None]  # gives newcomers their first settings
    start: Callable[..., None]
    adapt: Callable[..., None]
    size: Callable[..., Real]


@device_function
def _points(run: Run) -> int:
    """That this step has, if the budget allows."""
    return run.state.wanted if run.stream.generation else run.quota.batch


@device_function
def _scatter_newcomers(run: Run, tile: Tile) -> None:
    trial = column(run.trial, tile)
    for block in upto(len(run.box.low) >> 2):
        drawn = uniform_block(run, lane(tile) + _NEWCOMER_LANES, block)
        store(trial, block, choose(lane(tile) >= run.state.size, drawn, load(trial, block)))


@device_function
def propose(run: Run, settings: VariantSettings, needs: Needs, hooks: Hooks) -> None:
    numbers = settings_of(run, settings, needs)
    if run.stream.generation == 0:
        scatter(run)
    else:
        for tile in lanes(*run.span):
            hooks.trial(renewed(run), numbers, tile)
    if run.stream.generation == 0 or (needs.resizes and run.state.wanted > run.state.size):
        for tile in lanes(*run.span):
            if needs.resizes and run.stream.generation:
                _scatter_newcomers(run, tile)
            hooks.welcome(run, numbers, tile)


@device_function
def _archive_limit(run: Run, numbers: Reals, needs: Needs, size: int) -> int:
    room = (elite_start(run) if needs.elite else len(run.state.values)) - archive_start(run)
    return min(uniform(cast(rint(numbers[ARCHIVE_RATE] * size), np.int32)), room)


@device_function
def _judge(run: Run, needs: Needs, tile: Tile) -> None:
    """A gain is the fall in violation, or else in value. One from NaN or infinity counts as 0."""
    state = run.state
    own = lane(tile)
    parent = standing(state, cast(state.parents[tile], np.int32)) if needs.drifts else standing(state, tile)
    trial = standing(run.scores, tile)
    is_trial = own < trial_count(run)
    improved = beats(trial, parent) & is_trial
    accepted = (~beats(parent, trial) & is_trial) | ((own >= state.size) & (own < _points(run)))
    gain = where(
        trial.violation == parent.violation, parent.value - trial.value, parent.violation - trial.violation
    )
    state.gains[tile] = where(improved & (gain < math.inf), gain, 0.0)
    state.outcomes[tile] = where(improved, IMPROVED, where(accepted, TIED, cast(REFUSED, gain)))


@device_function
def _replace(run: Run, needs: Needs, tile: Tile, wins: Mask) -> None:
    state = run.state
    replace(run, tile, wins)
    for row in upto(needs.inherited):
        state.inherited[row, tile] = where(wins, state.carried[row, tile], state.inherited[row, tile])


@device_function
def _is_plain(needs: Needs) -> bool:
    """Whether no more follows from a trial than that it may replace its parent."""
    return not (
        needs.archive or needs.elite or needs.adapts or needs.resizes or needs.drifts or needs.inherited
    )


@device_function
def select(run: Run, settings: VariantSettings, needs: Needs) -> None:
    state = run.state
    for tile in lanes(*run.span):
        if _is_plain(needs):
            replace(run, tile, no_worse(run, tile))
            continue
        _judge(run, needs, tile)
        if needs.archive and any_lane(state.outcomes[tile] == IMPROVED):
            limit = _archive_limit(run, settings_of(run, settings, needs), needs, state.size)
            state.slots[tile] = cast(below(draw(run.stream, lane(tile), _SLOT_DRAW)[0], limit), state.slots)


@device_function
def _take_in(run: Run, needs: Needs) -> None:
    """Newcomers take their own positions, and so do successes unless the population drifts."""
    state = run.state
    for tile in lanes(*run.span):
        wins = state.outcomes[tile] != REFUSED
        _replace(run, needs, tile, wins & (lane(tile) >= state.size) if needs.drifts else wins)


@device_function
def conclude(run: Run, settings: VariantSettings, needs: Needs, hooks: Hooks) -> None:
    numbers = settings_of(run, settings, needs)
    points = _points(run)
    archived = accepted = oldest = elite_size = 0
    if needs.archive:
        archived = pools.archive_parents(
            renewed(run), needs, _archive_limit(run, numbers, needs, run.state.size)
        )
        barrier()
    if not _is_plain(needs):
        _take_in(renewed(run), needs)
        barrier()
    if needs.drifts or needs.elite:
        accepted = pools.list_accepted(renewed(run), min(points, run.span[1]))
    if needs.drifts:
        oldest = pools.replace_oldest(renewed(run), needs, accepted)
        barrier()

    if run.stream.generation == 0:
        hooks.start(renewed(run), numbers)
    elif needs.adapts:
        hooks.adapt(renewed(run), numbers)
    wanted = points
    if needs.resizes:
        size = clip(rint(hooks.size(renewed(run), numbers)), needs.least_size, run.quota.batch)
        wanted = uniform(cast(size, np.int32))
    kept = min(wanted, points)

    if needs.ranks or (needs.resizes and kept < points):
        sort(renewed(run), 0, points)
    if needs.resizes:
        keep_best(renewed(run), run.state.inherited, 0, points, kept)
    if needs.elite:
        elite_size = pools.renew_elite(renewed(run), needs, accepted, kept)
    if needs.archive:
        archived = min(archived, _archive_limit(run, numbers, needs, kept))
    if run.stream.generation == 0 or not _is_plain(needs):
        barrier()
        state = renewed(run).state
        if leader():
            state.size = kept
            state.wanted = wanted
            state.archived = archived
            state.elite_size = elite_size
            state.oldest = oldest if oldest < kept else 0
