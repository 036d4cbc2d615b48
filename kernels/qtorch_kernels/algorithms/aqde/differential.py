"""Success-history DE (Tanabe and Fukunaga), whose difference vectors may be turned by a rotor."""

import numpy as np

from ...elementary import cospi, sinpi
from ...lanes import (
    Index,
    Real,
    Word,
    all_lanes,
    barrier,
    cast,
    column,
    device_function,
    lane,
    lanes,
    leader,
    maximum,
    minimum,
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
    random_rotor,
    scale,
    store,
    subtract,
)
from ...records import Run, Standing, beats
from ..evolution import MIDPOINT, clip, cross, repair, skip
from .notes import (
    HISTORY,
    MEAN_CR,
    MEAN_F,
    OLDEST,
    PLAIN_RATE,
    ROTOR_RATE,
    Settings,
    notes_of,
    room_of,
    whole,
)

_JITTER = 0.1  # the scale of F and CR about their remembered means
_ROTOR_SHARES = (0.02, 0.5)
_FORGETTING = 0.1  # of the success rates, per window


@device_function
def _better(run: Run, best: Index, word: Word, size: int) -> Index:
    """The best of `best` and two individuals drawn from one word."""
    notes = notes_of(run)
    for _ in upto(2):
        rival = below(word, size)
        wins = beats(
            Standing(notes.violations[rival], notes.values[rival]),
            Standing(notes.violations[best], notes.values[best]),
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
    plain, rotor = run.notes[PLAIN_RATE], run.notes[ROTOR_RATE]
    return clip(rotor * rotor / (rotor * rotor + plain * plain), _ROTOR_SHARES[0], _ROTOR_SHARES[1])


@device_function
def propose(run: Run, settings: Settings, start: int, size: int) -> None:
    """current-to-pbest/1/bin for the window at `start` in a population of `size`."""
    notes, share = notes_of(run), odds(_rotor_share(run) * settings.quaternions[run.row])
    for tile in lanes(run.first, run.last):
        own, target = lane(tile), lane(tile) + start
        a, b, c, d = draw(run.stream, own, 0)
        slot, quantile = below(a, HISTORY), unit(a << 8, run.low) - 0.5
        mean_f = notes.header[slot + MEAN_F]
        f = mean_f + _JITTER * sinpi(quantile) / cospi(quantile)
        f = where(f > 0.0, minimum(f, 1.0), mean_f)
        bell = cast(cast((b & 0xFFFF) + (b >> 16), np.int32), f) * 2.0**-16 - 1.0  # variance 1/6
        cr = clip(notes.header[slot + MEAN_CR] + _JITTER * 6**0.5 * bell, 0.0, 1.0)
        plus = skip(below(c, size - 1), target)
        minus = skip(skip(below(d, size - 2), minimum(plus, target)), maximum(plus, target))
        minus = where((d & 1) == 0, minus, minus + room_of(run))  # half come from the archive
        a, b, c, d = draw(run.stream, own, 1)
        leading = _better(run, _better(run, _better(run, below(a << 16, size), b, size), c, size), d, size)
        forced = below(a, run.dim) + run.offset
        a, b, c, d = draw(run.stream, own, 2)
        turns, rotor = toss(d, share)[0], random_rotor(unit(a, f), unit(b, f), unit(c, f))
        notes.f[tile], notes.cr[tile], chance = where(turns, -f, f), cr, odds(cr)
        for block in upto(len(run.low) >> 2):
            if block & 1 == 0:
                a, b, c, d = draw(run.stream, own, 3 + (block >> 1))
            low, high = load(run.low, block), load(run.high, block)
            step = subtract(member(run.members, block, plus), member(run.members, block, minus))
            step = choose(turns, _turn(rotor, step, low, high), step)
            parent = member(run.members, block, tile + start)
            mutant = add(parent, scale(f, add(subtract(member(run.members, block, leading), parent), step)))
            trial = repair(MIDPOINT, cross(mutant, parent, a, b, chance, forced), parent, low, high)
            a, b, forced = c, d, forced - 4
            store(column(run.trial, tile), block, trial)


@device_function
def select(run: Run, start: int, greedy: bool) -> None:
    """Put the window's trials in the population; if `greedy`, only those no worse than their parents."""
    notes, room = notes_of(run), room_of(run)
    for tile in lanes(run.first, run.last):
        at = tile + start
        trial, parent = (
            Standing(run.violation[tile], run.value[tile]),
            Standing(notes.violations[at], notes.values[at]),
        )
        wins = (~beats(parent, trial) & (lane(tile) < run.size)) | ((lane(tile) < run.batch) & (not greedy))
        notes.weights[tile] = cast(beats(trial, parent), run.value)
        notes.violations[at] = where(wins, trial.violation, parent.violation)
        notes.values[at] = where(wins, trial.value, parent.value)
        for block in upto(len(run.low) >> 2):
            new, old = load(column(run.trial, tile), block), member(run.members, block, at)
            write_block(run.members, block, at, choose(wins, new, old))
            archived = choose(wins, old if greedy else new, member(run.members, block, at + room))
            write_block(run.members, block, at + room, archived)


@device_function
def begin(run: Run) -> None:
    if leader():
        for slot in upto(HISTORY):
            run.notes[MEAN_F + slot], run.notes[MEAN_CR + slot] = 0.5, 0.8
        run.notes[PLAIN_RATE], run.notes[ROTOR_RATE] = 0.3, 0.15


@device_function
def adapt(run: Run) -> None:
    """Remember the Lehmer mean of the successful F, the mean of their CR, and how the rotors fared."""
    notes, oldest = notes_of(run), whole(run, OLDEST)
    successes = f_sum = f_squares = cr_sum = rotors = rotor_successes = cast(0.0, run.low)
    for tile in all_lanes(run.size):
        success, f = notes.weights[tile], abs(notes.f[tile])
        turned = cast((notes.f[tile] < 0.0) & (lane(tile) < run.size), f)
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
            run.notes[PLAIN_RATE],
            run.notes[ROTOR_RATE],
            _FORGETTING / cast(run.size, mean_f),
        )
        run.notes[PLAIN_RATE] = plain + weight * (successes - rotor_successes - plain * (run.size - rotors))
        run.notes[ROTOR_RATE] = rotor + weight * (rotor_successes - rotor * rotors)
        if uniform(successes > 0.0):
            run.notes[MEAN_F + oldest], run.notes[MEAN_CR + oldest] = mean_f, mean_cr
            run.notes[OLDEST] = 0 if oldest == HISTORY - 1 else oldest + 1
