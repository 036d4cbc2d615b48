"""The default for several objectives: differential evolution that selects by hypervolume.

Members are ranked by their turn in `spread.choose`. Each trial starts from a good member x, and makes a move:

| Move | Trial | Suits |
|---|---|---|
| Pull | x + a·(leader − x) + F·(r1 − r2) | the way to the front, whatever the axes |
| Local | x + F·(r1 − r2), with neighbours on the front. Late on, r2 is x | a front that bends; its gaps |
| Single | x with a normal step in one coordinate | separable functions, and many basins |
| Few | x + F·(r1 − r2) in one to three coordinates | the same, at the population's own scale |

Pulls give way to the others as the evaluations grow. The constants were chosen on problems that
docs/fronts.md lists. Adapting the shares to the moves' successes gained nothing there.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algorithms.evolution import MIDPOINT, clip_block, cross, repair, skip
from ..algorithms.ranking import keep_best, sort
from ..drivers.generations import GENERATIONS
from ..elementary import exp, log_normal
from ..lanes import (
    Fields,
    Index,
    Layout,
    Mask,
    Real,
    Reals,
    Tile,
    barrier,
    cast,
    clip,
    column,
    device_function,
    lane,
    lanes,
    leader,
    minimum,
    needed,
    uniform,
    upto,
    where,
)
from ..philox import below, draw, normals, odds, unit
from ..quaternion import Quaternion, add, choose, load, member, scale, store, subtract, times
from ..records import Method, Run, Shape, renewed
from . import common, log, niches, spread
from .state import MOST_OBJECTIVES, fields_of, frame_of

# The moves' shares at the start and in the limit. Pulls have the rest, and become local ones.
_SINGLE_SHARES = (0.05, 0.73)
_FEW_SHARES = (0.07, 0.1)
_HALFWAY = 400  # evaluations for each coordinate, after which the shares have gone half of that way

# Between so many evaluations, over D², the search turns from reaching the front to filling it.
_FILLING = (90.0, 140.0)
_CUT = 0.6  # of the single steps and the pulls then give way to local moves
_BETWEEN_SHARE = 0.6  # of those then end between the parent and its neighbour
_PRESSURES = (4.8, 2.0)  # a parent's rank is the population's size times a uniform number to this power
_END_SHARE = 0.27  # of the parents are the best in one objective, since the front grows from its ends
_LEADERS = 0.3  # of the population
_MOST_PULL = 1.1
_NEAR_SHARE = 0.8  # of the local moves take their difference beside the parent, and the others anywhere
_NEAR_DRAWS = 3  # of four members each, among which a neighbour is the nearest
# The ranges of F, and of a single step's deviation as a share of the box.
_PULL_F = (0.57, 1.0)
_LOCAL_F = (0.41, 0.72)
_FEW_F = (0.44, 0.77)
_SINGLE_STEPS = (0.022, 0.21)
_FEW_CHANGES = 1.4  # coordinates, on average, beside the one that always changes
_CLIP_SHARE = 0.2  # of the trials stop on a bound that they pass. The others go halfway to it

# The population for two objectives, and what it gains.
_MEMBERS = 52.0
_PER_COORDINATE = 0.4
_PER_EVALUATION = 0.004  # of those for each coordinate
_PER_OBJECTIVE = 0.3  # as a share

# Draw numbers.
_NEAR_PARENT = 3
_NEAR_DONOR = _NEAR_PARENT + _NEAR_DRAWS
_CROSSOVER = _NEAR_DONOR + _NEAR_DRAWS


class HvdeSettings(NamedTuple):
    maximized: Reals
    log_size: Reals
    kept: Reals
    start_count: Reals
    starts: Reals
    population: Reals  # at most


@Layout
def STATE(shape: Shape) -> Fields:
    return fields_of(shape) | {"ends": MOST_OBJECTIVES}


class _Move(NamedTuple):
    """x + pull·(leading − x) + f·(first − second), in the coordinates that cross."""

    parent: Index
    leading: Index
    pull: Real
    first: Index
    second: Index
    f: Real
    is_single: Mask
    rate: Real


@device_function
def _between(ends: tuple[float, float], share: Real) -> Real:
    return ends[0] + (ends[1] - ends[0]) * share


@device_function
def _neighbour(run: Run, own: Index, number: int, centre: Index, barred: Index) -> Index:
    """By the distance of their objectives."""
    objectives = run.state.objectives
    extent = frame_of(run.state, False).extent
    found = centre
    least = cast(math.inf, run.best)
    for k in upto(_NEAR_DRAWS):
        a, b, c, d = draw(run.stream, own, number + k)
        size = run.state.size
        others = below(a, size), below(b, size), below(c, size), below(d, size)
        zero = cast(0.0, least)
        distances = Quaternion(zero, zero, zero, zero)  # squared, of the four
        for j in upto(len(objectives)):
            row = objectives[j]
            theirs = Quaternion(row[others[0]], row[others[1]], row[others[2]], row[others[3]])
            own_value = row[centre]
            gaps = subtract(theirs, Quaternion(own_value, own_value, own_value, own_value))
            gaps = scale(1.0 / extent[j], gaps)
            distances = add(distances, times(gaps, gaps))
        for which in (0, 1, 2, 3):
            other = others[which]
            is_nearer = (distances[which] < least) & (other != centre) & (other != barred)
            found = where(is_nearer, other, found)
            least = where(is_nearer, distances[which], least)
    return found


@device_function
def _parent(run: Run, own: Index, filling: Real) -> Index:
    state = run.state
    a, b, c, _ = draw(run.stream, own, 0)
    share = exp(_between(_PRESSURES, filling) * log_normal(1.0 - unit(a, run.best)))
    ranked = state.order[minimum(cast(share * state.size, np.int32), state.size - 1)]
    end = state.ends[below(b, len(state.objectives))]
    return cast(where(unit(c, share) < _END_SHARE, end, ranked), np.int32)


@device_function
def _drawn_move(run: Run, own: Index) -> _Move:
    """A word's low half serves as a second uniform number, where its high half makes a rough choice."""
    size = run.state.size
    spent = cast(run.terms.evaluations[0], run.best)
    late = spent / (spent + _HALFWAY * run.box.dim)
    filling = clip((spent / run.box.dim / run.box.dim - _FILLING[0]) / (_FILLING[1] - _FILLING[0]), 0.0, 1.0)
    spared = 1.0 - _CUT * filling
    a, b, c, d = draw(run.stream, own, 1)
    u = unit(a, late)
    is_single = u < _between(_SINGLE_SHARES, late) * spared
    is_few = 1.0 - u < _between(_FEW_SHARES, late)
    is_local = ~(is_single | is_few) & (unit(a << 16, late) < 1.0 - (1.0 - late) * spared)
    is_pull = ~(is_single | is_few | is_local)

    parent = _parent(run, own, filling)
    first = below(b, size)
    second = minimum(skip(below(b << 16, size - 1), first), size - 1)
    if needed(is_local):
        is_beside = is_local & (unit(c, late) < _NEAR_SHARE)
        first = where(is_beside, _neighbour(run, own, _NEAR_PARENT, parent, parent), first)
        second = where(is_local, _neighbour(run, own, _NEAR_DONOR, first, parent), second)
        is_between = is_local & (unit(c, late) < _BETWEEN_SHARE * filling)
        second = where(is_between, parent, second)
    leaders = max(uniform(cast(cast(_LEADERS, late) * size, np.int32)), 1)
    leading = cast(run.state.order[below(c << 16, leaders)], np.int32)

    u = unit(d, late)
    f = where(is_pull, _between(_PULL_F, u), where(is_local, _between(_LOCAL_F, u), _between(_FEW_F, u)))
    pull = where(is_pull, _MOST_PULL * unit(d << 16, late), 0.0)
    rate = where(is_few, cast(_FEW_CHANGES, late) / run.box.dim, cast(1.0, late))
    return _Move(
        parent, leading, pull, first, second, where(is_single, 0.0, f), is_single, where(is_single, 0.0, rate)
    )


@device_function
def _make_trial(run: Run, tile: Tile) -> None:
    members = run.state.members
    own = lane(tile)
    move = _drawn_move(run, own)
    a, b, c, d = draw(run.stream, own, 2)
    shortest, longest = _SINGLE_STEPS
    deviation = shortest * exp(log_normal(cast(longest / shortest, run.best)) * unit(c, run.best))
    step = where(move.is_single, deviation * normals(a, b, deviation)[0], 0.0)
    forced = below(d, run.box.dim) + run.box.offset
    clips = unit(c << 16, step) < _CLIP_SHARE
    for block in upto(len(run.box.low) >> 2):
        low, high = load(run.box.low, block), load(run.box.high, block)
        x = member(members, block, move.parent)
        toward = subtract(member(members, block, move.leading), x)
        difference = subtract(member(members, block, move.first), member(members, block, move.second))
        donor = add(add(x, scale(move.pull, toward)), scale(move.f, difference))
        donor = add(donor, scale(step, subtract(high, low)))
        a, b, _, _ = draw(run.stream, own, _CROSSOVER + block)
        trial = cross(donor, x, a, b, odds(minimum(move.rate, 1.0)), forced - 4 * block)
        inside = choose(clips, clip_block(trial, low, high), repair(MIDPOINT, trial, x, low, high))
        store(column(run.trial, tile), block, inside)


@device_function
def propose(run: Run, settings: HvdeSettings) -> None:
    if common.is_starting(run, settings):
        common.start(run, settings)
        return
    for tile in lanes(*run.span):
        _make_trial(run, tile)


@device_function
def select(run: Run, settings: HvdeSettings) -> None:
    """A trial is admitted to the log if it leads each feasible member in some objective."""
    state = run.state
    objectives = state.objectives
    for tile in lanes(*run.span):
        common.take_in(run, settings, tile)
        is_new = run.scores.violations[tile] == 0.0
        for k in upto(state.size):
            leads = objectives[0, tile + state.size] < objectives[0, k]
            for j in upto(1, len(objectives)):
                leads |= objectives[j, tile + state.size] < objectives[j, k]
            is_new &= leads | (state.violations[k] != 0.0)
        state.admitted[tile] = cast(is_new, state.admitted)


@device_function
def _wanted_size(run: Run, settings: HvdeSettings) -> int:
    spent = cast(run.terms.evaluations[0], run.best) / run.box.dim
    for_two = _MEMBERS + cast(_PER_COORDINATE, spent) * run.box.dim + _PER_EVALUATION * spent
    size = for_two * (1.0 + cast(_PER_OBJECTIVE, spent) * (len(run.state.objectives) - 2))
    return uniform(cast(minimum(size, settings.population[run.row]), np.int32))


@device_function
def conclude(run: Run, settings: HvdeSettings) -> None:
    count = run.state.size + run.quota.size
    kept = min(count, _wanted_size(run, settings))
    log.keep(renewed(run), settings)
    state = renewed(run).state
    spread.choose(state, frame_of(state, False), 0, count, kept, True)
    niches.promote(renewed(run).state, count, kept)
    sort(renewed(run), 0, count)
    keep_best(renewed(run), renewed(run).state.objectives, 0, count, kept)
    barrier()
    state = renewed(run).state
    for j in upto(len(state.objectives)):
        end = spread.end_of(state, frame_of(state, False), kept, j)
        if leader():
            state.ends[j] = end
    if leader():
        state.size = kept


HVDE = Method("hvde", GENERATIONS, HvdeSettings, STATE, (propose, select, conclude))
