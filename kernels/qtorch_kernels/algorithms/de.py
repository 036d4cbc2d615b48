"""Differential evolution on real coordinates: rand/1/bin, or current-to-best/1/bin."""

from typing import NamedTuple

from ..lanes import Ints, Reals, column, device_function, lane, lanes, upto
from ..philox import below, draw, odds
from ..quaternion import add, load, member, scale, store, subtract
from ..records import Algorithm, Run
from .evolution import cross, donors, nothing, repair, scatter, select


class Settings(NamedTuple):
    f: Reals
    cr: Reals
    repair: Ints
    to_best: Ints  # start from the parent, moved by `pull` of the way to the best point
    pull: Reals


@device_function
def propose(run: Run, settings: Settings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    f, chance, rule = settings.f[run.row], odds(settings.cr[run.row]), settings.repair[run.row]
    to_best = settings.to_best[run.row]
    for tile in lanes(run.first, run.last):
        target = lane(tile)
        a, b, c, d = draw(run.stream, target, 0)
        base, plus, minus = donors(a, b, c, target, run.batch)
        forced = below(d, run.dim) + run.offset
        for block in upto(len(run.low) >> 2):
            if block & 1 == 0:  # a draw holds the tosses of two blocks
                a, b, c, d = draw(run.stream, target, 1 + (block >> 1))
            difference = subtract(member(run.members, block, plus), member(run.members, block, minus))
            parent = member(run.members, block, tile)
            if to_best:
                start = add(parent, scale(settings.pull[run.row], subtract(load(run.best, block), parent)))
            else:
                start = member(run.members, block, base)
            mutant = add(start, scale(f, difference))
            trial = cross(mutant, parent, a, b, chance, forced)
            a, b, forced = c, d, forced - 4
            trial = repair(rule, trial, parent, load(run.low, block), load(run.high, block))
            store(column(run.trial, tile), block, trial)


DE = Algorithm("de", Settings, propose, select, nothing)
