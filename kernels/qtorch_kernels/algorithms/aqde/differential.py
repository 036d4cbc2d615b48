"""Success-history DE (SHADE; Tanabe and Fukunaga, 2013), whose difference vectors may be turned.

    v = x + F·(x_pbest − x) + F·R(x_r1 − x_r2)          current-to-pbest/1, then binomial crossover

F is Cauchy and CR about normal, each around one of the remembered means of successful values. x_pbest is
the winner of a tournament of seven, which needs no sorting. Half of the x_r2 come from an archive of beaten
parents. R is the identity, or for some trials a random unit quaternion that multiplies each block.
"""

from typing import NamedTuple

import numpy as np

from ...elementary import cospi, sinpi
from ...lanes import (
    Index,
    Point,
    Real,
    Tile,
    Word,
    all_lanes,
    any_lane,
    barrier,
    cast,
    clip,
    column,
    device_function,
    lane,
    lanes,
    leader,
    maximum,
    minimum,
    section,
    tiniest,
    total,
    uniform,
    upto,
    where,
    write_block,
)
from ...philox import below, draw, odds, toss, unit
from ...quaternion import (
    Quaternion,
    add,
    choose,
    hamilton,
    load,
    member,
    normalised,
    random_rotor,
    scale,
    store,
    subtract,
    times,
)
from ...records import UNIT_QUATERNION, Run
from ...scores import beats, standing
from ..evolution import MIDPOINT, cross, redraw_outside, repair, skip
from .state import DIFFERENTIAL, EVOLVE, HISTORY, SHRINKING, AqdeSettings

_JITTER = 0.1  # the scale of F and CR about their remembered means
_FIRST_F = 0.5  # as in SHADE
_FIRST_CR = 0.8  # a trial that changes most coordinates depends less on the axes
_LEAST_ROTOR_SHARE = 0.02  # of the trials, so that their success is still measured
_MOST_ROTOR_SHARE = 0.5
_FIRST_PLAIN_RATE = 0.3  # of success. With half as much for rotors, a fifth of the first trials have one
_FIRST_ROTOR_RATE = 0.15
_FORGETTING = 0.1  # of the success rates, per window
_TURN_DRAWS = 2**29  # draw numbers that nothing else uses


@device_function
def better_of_three(run: Run, best: Index, word: Word, size: int) -> Index:
    """The best of `best` and two individuals drawn from one word."""
    state = run.state
    for _ in upto(2):
        rival = below(word, size)
        wins = beats(standing(state, rival), standing(state, best))
        best = where(wins, rival, best)
        word = word << 16
    return best


@device_function
def _turn(rotor: Quaternion, step: Quaternion, low: Quaternion, high: Quaternion) -> Quaternion:
    """Turn a step in units of the box's widths, so that neither the origin nor the units matter."""
    widths = subtract(high, low)
    least = tiniest(step.w)  # the width of a pinned coordinate is 0
    in_widths = Quaternion(
        step.w / maximum(widths.w, least),
        step.x / maximum(widths.x, least),
        step.y / maximum(widths.y, least),
        step.z / maximum(widths.z, least),
    )
    return times(hamilton(rotor, in_widths), widths)


@device_function
def _rotor_share(run: Run) -> Real:
    plain = run.state.plain_rate
    rotor = run.state.rotor_rate
    return clip(rotor * rotor / (rotor * rotor + plain * plain), _LEAST_ROTOR_SHARE, _MOST_ROTOR_SHARE)


@device_function
def _rotation(run: Run, first: int, at: Index) -> Quaternion:
    """The members' unit quaternion that starts at a coordinate, which may be inside a block."""
    q = member(run.state.members, first >> 2, at)
    behind = member(run.state.members, (first + 3) >> 2, at)
    for _ in upto(first & 3):
        q = Quaternion(q.x, q.y, q.z, behind.w)
        behind = Quaternion(behind.x, behind.y, behind.z, behind.w)
    return normalised(q)


@device_function
def _share_of_turn(end: Quaternion, start: Quaternion, share: Real) -> Quaternion:
    """About that share of the shorter turn from one rotation to another, but not of norm 1."""
    turn = hamilton(end, Quaternion(start.w, -start.x, -start.y, -start.z))
    turn = scale(where(turn.w < 0.0, -share, share), turn)
    return Quaternion(turn.w + (1.0 - share), turn.x, turn.y, turn.z)


class Recipe(NamedTuple):
    """What one trial is made of. The first four are positions in the population."""

    target: Index
    pbest: Index
    r1: Index
    r2: Index
    f: Real
    crossover_odds: Index
    forced: Index  # the coordinate that always comes from the mutant


@device_function
def _draw_f_and_cr(run: Run, a: Word, b: Word) -> tuple[Real, Real]:
    slot = below(a, HISTORY)
    mean_f = run.state.mean_f[slot]
    quantile = unit(a << 8, run.box.low) - 0.5
    f = mean_f + _JITTER * sinpi(quantile) / cospi(quantile)  # the tangent of a uniform angle is Cauchy
    f = where(f > 0.0, minimum(f, 1.0), mean_f)
    triangular = cast(cast((b & 0xFFFF) + (b >> 16), np.int32), f) * 2.0**-16 - 1.0  # its variance is 1/6
    cr = clip(run.state.mean_cr[slot] + _JITTER * 6**0.5 * triangular, 0.0, 1.0)
    return f, cr


@device_function
def _mutate_rotations(run: Run, own: Index, recipe: Recipe, trial: Point) -> None:
    """The same mutation on the rotation group, where sums are products. A rotation crosses as a whole."""
    for k in upto(len(run.box.low) if run.box.odd else 0):
        if run.box.kinds[k] == UNIT_QUATERNION:
            parent = _rotation(run, k, recipe.target)
            pull = _share_of_turn(_rotation(run, k, recipe.pbest), parent, recipe.f)
            step = _share_of_turn(_rotation(run, k, recipe.r1), _rotation(run, k, recipe.r2), recipe.f)
            is_drawn = toss(draw(run.stream, own, _TURN_DRAWS + k)[0], recipe.crossover_odds)[0]
            is_forced = (recipe.forced - k) >> 2 == 0
            mutant = normalised(hamilton(hamilton(step, pull), parent))
            store(section(trial, k, 4), 0, choose(is_drawn | is_forced, mutant, parent))


@device_function
def draw_recipe(run: Run, tile: Tile, start: int, size: int) -> Recipe:
    """For the window at `start` in a population of `size`. Each draw gives four random words, a to d."""
    state = run.state
    own = lane(tile)
    target = own + start

    a, b, c, d = draw(run.stream, own, 0)
    f, cr = _draw_f_and_cr(run, a, b)
    r1 = skip(below(c, size - 1), target)
    r2 = skip(skip(below(d, size - 2), minimum(r1, target)), maximum(r1, target))
    r2 = where((d & 1) == 0, r2, r2 + len(state.weights))  # the archive lies behind the population

    a, b, c, d = draw(run.stream, own, 1)
    pbest = below(a << 16, size)
    for word in (b, c, d):
        pbest = better_of_three(run, pbest, word, size)
    state.f[tile] = f
    state.cr[tile] = cr
    return Recipe(target, pbest, r1, r2, f, odds(cr), below(a, run.box.dim) + run.box.offset)


@device_function
def make_trials(run: Run, settings: AqdeSettings, tile: Tile, recipe: Recipe) -> None:
    state = run.state
    own = lane(tile)
    target, pbest, r1, r2, f, crossover_odds, forced = recipe
    may_turn = settings.quaternions[run.row] if state.kind == DIFFERENTIAL else 0
    a, b, c, d = draw(run.stream, own, 2)
    turns = toss(d, odds(_rotor_share(run) * may_turn))[0]
    rotor = random_rotor(unit(a, f), unit(b, f), unit(c, f))
    state.turned[tile] = cast(turns, f)

    for block in upto(len(run.box.low) >> 2):
        if block & 1 == 0:  # one draw decides the crossover of two blocks
            a, b, c, d = draw(run.stream, own, 3 + (block >> 1))
        low, high = load(run.box.low, block), load(run.box.high, block)
        difference = subtract(member(state.members, block, r1), member(state.members, block, r2))
        difference = choose(turns, _turn(rotor, difference, low, high), difference)
        parent = member(state.members, block, target)
        pull = subtract(member(state.members, block, pbest), parent)
        mutant = add(parent, scale(f, add(pull, difference)))
        crossed = cross(mutant, parent, a, b, crossover_odds, forced)
        if state.kind == SHRINKING:
            crossed = redraw_outside(run, own, block, crossed)
        store(column(run.trial, tile), block, repair(MIDPOINT, crossed, parent, low, high))
        a = c
        b = d
        forced -= 4  # it is counted from the start of the block
    _mutate_rotations(run, own, recipe, column(run.trial, tile))


@device_function
def select(run: Run, start: int, greedy: bool) -> None:
    """Put the window's trials in the population; if `greedy`, only those no worse than their parents."""
    state = run.state
    room = len(run.state.weights)
    archives = (
        state.kind in (DIFFERENTIAL, SHRINKING) or run.stream.generation == 0
    )  # the first kind is chosen after that
    for tile in lanes(*run.span):
        at = tile + start
        trial = standing(run.scores, tile)
        parent = standing(state, at)
        is_no_worse = ~beats(parent, trial) & (lane(tile) < run.quota.size)
        replaces_anyway = (lane(tile) < run.quota.batch) & (not greedy)
        wins = is_no_worse | replaces_anyway
        state.succeeded[tile] = cast(beats(trial, parent), run.scores.values)
        state.violations[at] = where(wins, trial.violation, parent.violation)
        state.values[at] = where(wins, trial.value, parent.value)
        if start and state.phase != EVOLVE:  # only a population of its own has room for further windows
            continue
        if not archives and not any_lane(~wins):
            for block in upto(len(run.box.low) >> 2):
                write_block(run.state.members, block, at, load(column(run.trial, tile), block))
            continue
        for block in upto(len(run.box.low) >> 2):
            new = load(column(run.trial, tile), block)
            old = member(run.state.members, block, at)
            write_block(run.state.members, block, at, choose(wins, new, old))
            if archives:
                archived = choose(wins, old if greedy else new, member(run.state.members, block, at + room))
                write_block(run.state.members, block, at + room, archived)


@device_function
def begin(run: Run) -> None:
    if leader():
        for slot in upto(HISTORY):
            run.state.mean_f[slot] = _FIRST_F
            run.state.mean_cr[slot] = _FIRST_CR
        run.state.plain_rate = _FIRST_PLAIN_RATE
        run.state.rotor_rate = _FIRST_ROTOR_RATE


@device_function
def adapt(run: Run) -> None:
    """Remember the Lehmer mean of the successful F, the mean of their CR, and how the rotors fared."""
    state = run.state
    oldest = run.state.oldest
    successes = f_sum = f_squares = cr_sum = rotors = rotor_successes = cast(0.0, run.box.low)
    for tile in all_lanes(run.quota.size):
        success = state.succeeded[tile]
        f = state.f[tile]
        turned = where(lane(tile) < run.quota.size, state.turned[tile], 0.0)
        successes += success
        rotors += turned
        rotor_successes += turned * success
        f_sum += success * f
        f_squares += success * f * f
        cr_sum += success * state.cr[tile]
    successes = total(successes)
    rotors = total(rotors)
    rotor_successes = total(rotor_successes)
    mean_f = total(f_squares) / total(f_sum)
    mean_cr = total(cr_sum) / successes
    barrier()
    if leader():
        # Each rate of success is a fading mean over its own trials.
        weight = _FORGETTING / cast(run.quota.size, mean_f)
        plain_trials = run.quota.size - rotors
        state.plain_rate += weight * (successes - rotor_successes - state.plain_rate * plain_trials)
        state.rotor_rate += weight * (rotor_successes - state.rotor_rate * rotors)
        if uniform(successes > 0.0):
            run.state.mean_f[oldest] = mean_f
            run.state.mean_cr[oldest] = mean_cr
            run.state.oldest = 0 if oldest == HISTORY - 1 else oldest + 1
