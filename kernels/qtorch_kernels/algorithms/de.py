"""Differential evolution on real coordinates: rand/1/bin, or current-to-best/1/bin."""

from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..lanes import Ints, Reals, column, device_function, lane, lanes, upto
from ..philox import below, draw, odds
from ..quaternion import add, load, member, scale, store, subtract
from ..records import Method, Run
from .evolution import POPULATION, cross, donors, nothing, repair, scatter, select


class DeSettings(NamedTuple):
    f: Reals
    cr: Reals
    repair: Ints
    to_best: Ints  # start from the parent, moved by `pull` of the way to the best point
    pull: Reals


@device_function
def propose(run: Run, settings: DeSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    f = settings.f[run.row]
    chance = odds(settings.cr[run.row])
    rule = settings.repair[run.row]
    to_best = settings.to_best[run.row]
    for tile in lanes(*run.span):
        target = lane(tile)
        a, b, c, d = draw(run.stream, target, 0)
        base, plus, minus = donors(a, b, c, target, run.quota.batch)
        forced = below(d, run.box.dim) + run.box.offset
        for block in upto(len(run.box.low) >> 2):
            if block & 1 == 0:  # a draw holds the tosses of two blocks
                a, b, c, d = draw(run.stream, target, 1 + (block >> 1))
            difference = subtract(
                member(run.state.members, block, plus), member(run.state.members, block, minus)
            )
            parent = member(run.state.members, block, tile)
            if to_best:
                start = add(parent, scale(settings.pull[run.row], subtract(load(run.best, block), parent)))
            else:
                start = member(run.state.members, block, base)
            mutant = add(start, scale(f, difference))
            trial = cross(mutant, parent, a, b, chance, forced)
            a = c
            b = d
            forced -= 4
            trial = repair(rule, trial, parent, load(run.box.low, block), load(run.box.high, block))
            store(column(run.trial, tile), block, trial)


DE = Method("de", GENERATIONS, DeSettings, POPULATION, (propose, select, nothing))
