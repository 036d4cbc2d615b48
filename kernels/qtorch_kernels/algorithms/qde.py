"""Quaternion differential evolution (Altamirano-Gomez, Gallardo and Hernández Castellanos).

Each block of four coordinates is mutated from the donors' blocks q₁, q₂ and q₃, and crosses as a whole.

    ESD     q₃ + α·(q₂ − q₁)
    EGSD    q₃ + u·(q₂ − q₁)        where u has components uniform in [−1, 1]
    PM1     r·q₁·r̄                  where r is α times the rotor by β of the angle from q₁ to q₂
    PM3     r·q₃·r̄
    PM13    q₃ + r·q₁·r̄
    RQ      r·q₁·r̄                  where r is a uniform unit quaternion
"""

from typing import NamedTuple

from ..drivers.generations import GENERATIONS
from ..elementary import cospi, sinpi
from ..lanes import (
    Index,
    Ints,
    Real,
    Reals,
    clip,
    column,
    device_function,
    lane,
    lanes,
    sqrt,
    upto,
    where,
)
from ..philox import Stream, below, draw, odds, toss, unit
from ..quaternion import (
    Quaternion,
    add,
    choose,
    hamilton,
    load,
    member,
    random_rotor,
    rotor_between,
    sandwich,
    scale,
    store,
    subtract,
)
from ..records import Method, Run
from .evolution import POPULATION, donors, nothing, repair, scatter, select, uniforms

ESD, EGSD, PM1, PM3, PM13, RQ = range(6)
E4, POLAR = range(2)
ORIGIN, BEST = range(2)


class QdeSettings(NamedTuple):
    mutation: Ints
    init: Ints
    pivot: Ints
    alpha: Reals
    beta: Reals
    cr: Reals
    repair: Ints


@device_function
def _fit(x: Real, low: Real, high: Real, holds_unit_ball: bool) -> Real:
    half = 0.5 * (high - low)
    return clip(where(holds_unit_ball, x, low + half + half * x), low, high)


@device_function
def _polar(run: Run) -> None:
    """Unit quaternions, with an angle uniform in [−2π, 2π] and a uniform axis."""
    holds = run.box.low[0] == run.box.low[0]  # true in every lane, until a side cuts the unit ball
    for d in upto(run.box.offset, run.box.offset + run.box.dim):
        holds = holds & (run.box.low[d] <= -1.0) & (run.box.high[d] >= 1.0)
    for tile in lanes(*run.span):
        for block in upto(len(run.box.low) >> 2):
            low, high = load(run.box.low, block), load(run.box.high, block)
            a, b, c, _ = draw(run.stream, lane(tile), block)
            turn = 4.0 * unit(a, low.w) - 2.0
            height = 2.0 * unit(b, low.w) - 1.0
            around = 2.0 * unit(c, low.w)
            sine = sinpi(turn)
            ring = sine * sqrt((1.0 - height) * (1.0 + height))
            q = Quaternion(
                _fit(cospi(turn), low.w, high.w, holds),
                _fit(ring * cospi(around), low.x, high.x, holds),
                _fit(ring * sinpi(around), low.y, high.y, holds),
                _fit(sine * height, low.z, high.z, holds),
            )
            store(column(run.trial, tile), block, q)


@device_function
def _mutate(
    mutation: int,
    q1: Quaternion,
    q2: Quaternion,
    q3: Quaternion,
    alpha: Real,
    beta: Real,
    stream: Stream,
    target: Index,
    block: int,
) -> Quaternion:
    """Every mutation but ESD."""
    if mutation in (EGSD, RQ):
        u = uniforms(stream, target, 2 + 2 * block, alpha)
        if mutation == EGSD:
            factor = Quaternion(2.0 * u.w - 1.0, 2.0 * u.x - 1.0, 2.0 * u.y - 1.0, 2.0 * u.z - 1.0)
            return add(q3, hamilton(factor, subtract(q2, q1)))
        rotor = random_rotor(u.w, u.x, u.y)
    else:
        rotor = scale(alpha, rotor_between(q1, q2, beta))
    turned = sandwich(rotor, q3 if mutation == PM3 else q1)
    return add(q3, turned) if mutation == PM13 else turned


@device_function
def propose(run: Run, settings: QdeSettings) -> None:
    row = run.row
    blocks = len(run.box.low) >> 2
    if run.stream.generation == 0:
        if settings.init[row] == POLAR:
            _polar(run)
        else:
            scatter(run)
        return
    mutation = settings.mutation[row]
    about_best = settings.pivot[row] == BEST
    rule = settings.repair[row]
    alpha = settings.alpha[row]
    beta = settings.beta[row]
    chance = odds(settings.cr[row])
    for tile in lanes(*run.span):
        target = lane(tile)
        a, b, c, d = draw(run.stream, target, 0)
        tosses = draw(run.stream, target, 1)  # beside the first draw, so that they overlap
        r1, r2, r3 = donors(a, b, c, target, run.quota.batch)
        forced = below(d, blocks)
        a, b, c, d = tosses
        for block in upto(blocks):
            if block & 7 == 0 and block:  # a draw holds the tosses of eight blocks
                a, b, c, d = draw(run.stream, target, 1 + (block >> 2))
            take = toss(a, chance)[0] | (forced == block)
            if block & 1:
                a, b, c = b, c, d
            else:
                a = a >> 16
            q1 = member(run.state.members, block, r1)
            q2 = member(run.state.members, block, r2)
            if mutation == ESD:  # no pivot changes it
                step = scale(alpha, subtract(q2, q1))
                mutant = add(member(run.state.members, block, r3), step)
            else:
                q3 = member(run.state.members, block, r3)
                pivot = load(run.best, block)
                if about_best:
                    q1 = subtract(q1, pivot)
                    q2 = subtract(q2, pivot)
                    q3 = subtract(q3, pivot)
                mutant = _mutate(mutation, q1, q2, q3, alpha, beta, run.stream, target, block)
                if about_best:
                    mutant = add(mutant, pivot)
            parent = member(run.state.members, block, tile)
            low, high = load(run.box.low, block), load(run.box.high, block)
            trial = repair(rule, choose(take, mutant, parent), parent, low, high)
            store(column(run.trial, tile), block, trial)


QDE = Method("qde", GENERATIONS, QdeSettings, POPULATION, (propose, select, nothing))
