"""Success-history DE (Tanabe and Fukunaga), whose difference vectors may be turned by a rotor."""

import numpy as np

from ...elementary import cospi, sinpi
from ...lanes import (
    Index,
    Real,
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
)
from ...records import UNIT_QUATERNION, Run
from ...scores import beats, standing
from ..evolution import MIDPOINT, cross, repair, skip
from .state import DIFFERENTIAL, HISTORY, AqdeSettings

_JITTER = 0.1  # the scale of F and CR about their remembered means
_ROTOR_SHARES = (0.02, 0.5)
_FORGETTING = 0.1  # of the success rates, per window
_TURN_DRAWS = 2**29  # draw numbers that nothing else uses


@device_function
def _better(run: Run, best: Index, word: Word, size: int) -> Index:
    """The best of `best` and two individuals drawn from one word."""
    notes = run.state
    for _ in upto(2):
        rival = below(word, size)
        wins = beats(
            standing(notes, rival),
            standing(notes, best),
        )
        best, word = where(wins, rival, best), word << 16
    return best


@device_function
def _turn(rotor: Quaternion, step: Quaternion, low: Quaternion, high: Quaternion) -> Quaternion:
    """Turn a step in units of the box's widths, so that neither the origin nor the units matter."""
    w, least = subtract(high, low), tiniest(step.w)
    a, b, c, d = maximum(w.w, least), maximum(w.x, least), maximum(w.y, least), maximum(w.z, least)
    turned = hamilton(rotor, Quaternion(step.w / a, step.x / b, step.y / c, step.z / d))
    return Quaternion(turned.w * w.w, turned.x * w.x, turned.y * w.y, turned.z * w.z)


@device_function
def _rotor_share(run: Run) -> Real:
    plain, rotor = run.state.plain_rate, run.state.rotor_rate
    return clip(rotor * rotor / (rotor * rotor + plain * plain), _ROTOR_SHARES[0], _ROTOR_SHARES[1])


@device_function
def _rotation(run: Run, first: int, at: Index) -> Quaternion:
    """The members' unit quaternion that starts at a coordinate, which may be inside a block."""
    q, behind = member(run.state.members, first >> 2, at), member(run.state.members, (first + 3) >> 2, at)
    for _ in upto(first & 3):
        q, behind = Quaternion(q.x, q.y, q.z, behind.w), Quaternion(behind.x, behind.y, behind.z, behind.w)
    return normalised(q)


@device_function
def _share_of_turn(end: Quaternion, start: Quaternion, share: Real) -> Quaternion:
    """About that share of the shorter turn from one rotation to another, but not of norm 1."""
    turn = hamilton(end, Quaternion(start.w, -start.x, -start.y, -start.z))
    turn = scale(where(turn.w < 0.0, -share, share), turn)
    return Quaternion(turn.w + (1.0 - share), turn.x, turn.y, turn.z)


@device_function
def propose(run: Run, settings: AqdeSettings, start: int, size: int) -> None:
    """current-to-pbest/1/bin for the window at `start` in a population of `size`."""
    notes, share = run.state, odds(_rotor_share(run) * settings.quaternions[run.row])
    for tile in lanes(*run.span):
        own, target = lane(tile), lane(tile) + start
        a, b, c, d = draw(run.stream, own, 0)
        slot, quantile = below(a, HISTORY), unit(a << 8, run.box.low) - 0.5
        mean_f = notes.mean_f[slot]
        f = mean_f + _JITTER * sinpi(quantile) / cospi(quantile)
        f = where(f > 0.0, minimum(f, 1.0), mean_f)
        bell = cast(cast((b & 0xFFFF) + (b >> 16), np.int32), f) * 2.0**-16 - 1.0  # variance 1/6
        cr = clip(notes.mean_cr[slot] + _JITTER * 6**0.5 * bell, 0.0, 1.0)
        plus = skip(below(c, size - 1), target)
        minus = skip(skip(below(d, size - 2), minimum(plus, target)), maximum(plus, target))
        minus = where((d & 1) == 0, minus, minus + len(run.state.values))  # half come from the archive
        a, b, c, d = draw(run.stream, own, 1)
        leading = _better(run, _better(run, _better(run, below(a << 16, size), b, size), c, size), d, size)
        forced = chosen = below(a, run.box.dim) + run.box.offset
        a, b, c, d = draw(run.stream, own, 2)
        turns, rotor = toss(d, share)[0], random_rotor(unit(a, f), unit(b, f), unit(c, f))
        notes.f[tile], notes.cr[tile], notes.turned[tile], chance = f, cr, cast(turns, f), odds(cr)
        for block in upto(len(run.box.low) >> 2):
            if block & 1 == 0:
                a, b, c, d = draw(run.stream, own, 3 + (block >> 1))
            low, high = load(run.box.low, block), load(run.box.high, block)
            step = subtract(member(run.state.members, block, plus), member(run.state.members, block, minus))
            step = choose(turns, _turn(rotor, step, low, high), step)
            parent = member(run.state.members, block, tile + start)
            mutant = add(
                parent, scale(f, add(subtract(member(run.state.members, block, leading), parent), step))
            )
            trial = repair(MIDPOINT, cross(mutant, parent, a, b, chance, forced), parent, low, high)
            a, b, forced = c, d, forced - 4
            store(column(run.trial, tile), block, trial)
        for k in upto(len(run.box.low) if run.box.odd else 0):
            if run.box.kinds[k] == UNIT_QUATERNION:
                parent = _rotation(run, k, target)
                pull = _share_of_turn(_rotation(run, k, leading), parent, f)
                step = _share_of_turn(_rotation(run, k, plus), _rotation(run, k, minus), f)
                crosses = toss(draw(run.stream, own, _TURN_DRAWS + k)[0], chance)[0] | (
                    (chosen - k) >> 2 == 0
                )
                trial = choose(crosses, normalised(hamilton(hamilton(step, pull), parent)), parent)
                store(section(column(run.trial, tile), k, 4), 0, trial)


@device_function
def select(run: Run, start: int, greedy: bool) -> None:
    """Put the window's trials in the population; if `greedy`, only those no worse than their parents."""
    notes, room = run.state, len(run.state.values)
    archives = notes.kind == DIFFERENTIAL or run.stream.generation == 0  # the first kind is chosen after that
    for tile in lanes(*run.span):
        at = tile + start
        trial, parent = (
            standing(run.scores, tile),
            standing(notes, at),
        )
        wins = (~beats(parent, trial) & (lane(tile) < run.quota.size)) | (
            (lane(tile) < run.quota.batch) & (not greedy)
        )
        notes.succeeded[tile] = cast(beats(trial, parent), run.scores.values)
        notes.violations[at] = where(wins, trial.violation, parent.violation)
        notes.values[at] = where(wins, trial.value, parent.value)
        if not archives and not any_lane(~wins):
            for block in upto(len(run.box.low) >> 2):
                write_block(run.state.members, block, at, load(column(run.trial, tile), block))
            continue
        for block in upto(len(run.box.low) >> 2):
            new, old = load(column(run.trial, tile), block), member(run.state.members, block, at)
            write_block(run.state.members, block, at, choose(wins, new, old))
            if archives:
                archived = choose(wins, old if greedy else new, member(run.state.members, block, at + room))
                write_block(run.state.members, block, at + room, archived)


@device_function
def begin(run: Run) -> None:
    if leader():
        for slot in upto(HISTORY):
            run.state.mean_f[slot], run.state.mean_cr[slot] = 0.5, 0.8
        run.state.plain_rate, run.state.rotor_rate = 0.3, 0.15


@device_function
def adapt(run: Run) -> None:
    """Remember the Lehmer mean of the successful F, the mean of their CR, and how the rotors fared."""
    notes, oldest = run.state, run.state.oldest
    successes = f_sum = f_squares = cr_sum = rotors = rotor_successes = cast(0.0, run.box.low)
    for tile in all_lanes(run.quota.size):
        success, f = notes.succeeded[tile], notes.f[tile]
        turned = where(lane(tile) < run.quota.size, notes.turned[tile], 0.0)
        successes, rotors, rotor_successes = (
            successes + success,
            rotors + turned,
            rotor_successes + turned * success,
        )
        f_sum, f_squares, cr_sum = (
            f_sum + success * f,
            f_squares + success * f * f,
            cr_sum + success * notes.cr[tile],
        )
    successes, rotors, rotor_successes = total(successes), total(rotors), total(rotor_successes)
    mean_f, mean_cr = total(f_squares) / total(f_sum), total(cr_sum) / successes
    barrier()
    if leader():
        plain, rotor, weight = (
            run.state.plain_rate,
            run.state.rotor_rate,
            _FORGETTING / cast(run.quota.size, mean_f),
        )
        run.state.plain_rate = plain + weight * (
            successes - rotor_successes - plain * (run.quota.size - rotors)
        )
        run.state.rotor_rate = rotor + weight * (rotor_successes - rotor * rotors)
        if uniform(successes > 0.0):
            run.state.mean_f[oldest], run.state.mean_cr[oldest] = mean_f, mean_cr
            run.state.oldest = 0 if oldest == HISTORY - 1 else oldest + 1
