"""The global search: descents from the best of many candidates, until they keep ending at the same fit.

All curves draw the same random numbers, so a curve's fit does not depend on its place among them.
"""

import math
from typing import Any

import numpy as np

from ..elementary import exp
from ..lanes import (
    Mask,
    Real,
    Tile,
    any_lane,
    cast,
    clip,
    device_function,
    epsilon,
    floor,
    is_single,
    maximum,
    minimum,
    two_to,
    upto,
    where,
)
from ..philox import Stream, draw, unit
from .state import DESCEND, FINISHED, MEASURE, OPEN, SCREEN, Rules

_CANDIDATES, _DOUBLINGS = 6.0, 4.0  # of a round; they double with each round that misses the best fit
_DEPTH = 9.0  # how far a quarter of the candidates shrink towards zero, as a logarithm
_REACH = 7.0  # past an open side, as the logarithm of a distance
# The rounds needed, in units of the patience: once one has missed the best fit; if that lies on a bound
# or is poor; and if its residuals are not white, which is the mark of a local minimum or of a wrong model.
_MISSED, _SUSPECT, _ROUGH = 2.0, 4.0, 12.0
_POOR = 0.2  # of the data's variation is left
_PERSISTENCE = 2.0  # times as many rounds end a search that has not found its best fit often enough
_LONGEST, _HOPELESS = 3000.0, 500.0  # steps of a descent, and steps that it would need to catch up


@device_function
def _sameness(state: Any, tile: Tile) -> Real:
    """Two costs this close are those of one fit."""
    return (1e-4 if is_single(state.cost) else 1e-6) * state.cost[tile] + state.floor[tile]


@device_function
def negligible(state: Any, tile: Tile) -> Real:
    """Only a descent that leads is taken to the last digits."""
    cost = state.cost[tile]
    leads = cost < state.best_cost[tile] - _sameness(state, tile)
    return where(leads, 4.0 * epsilon(cost) * cost, 0.01 * _sameness(state, tile))


@device_function
def _varies_the_best(state: Any, tile: Tile) -> Mask:
    """From the fourth on, every other round draws only some parameters anew."""
    rounds = cast(state.rounds[tile], np.int32)
    return (rounds > 2) & ((rounds & 1) == 1) & (state.best_cost[tile] < math.inf)


@device_function
def _draw(rules: Rules, state: Any, tile: Tile, drawing: Mask) -> None:
    """Candidates follow a Kronecker sequence, which leaves smaller gaps than random points do."""
    like, number, stream = state.cost[tile], cast(state.evaluations[tile], np.int32), Stream(rules.seed, 0, 0)
    a, b, c, d = draw(stream, number, 0)
    varies, searched, seen = _varies_the_best(state, tile), 0, 0
    for i in upto(len(state.point)):
        searched += rules.strides[i] != 0
    depth, certain = (
        where((number & 3) == 3, _DEPTH * unit(a << 16, like), 0.0),
        floor(unit(a, like) * searched),
    )
    for i in upto(len(state.point)):
        low, high = state.low[i, tile], state.high[i, tile]
        x = anchor = clip(0.0, low, high)
        if rules.strides[i]:
            seen, a, b, c = seen + 1, b, c, d
            if seen & 3 == 0:
                a, b, c, d = draw(stream, number, seen)
            share = unit(cast(number, a) * rules.strides[i] + rules.shifts[i], like)
            bounded, power = high - low < math.inf, unit(a, like)
            size = exp(where(bounded, -depth * power, _REACH * (2.0 * power - 1.0)))
            side = where((anchor == high) | ((anchor > low) & (share < 0.5)), -size, size)
            x = clip(anchor + where(bounded, size * (low + share * (high - low) - anchor), side), low, high)
            kept = varies & (certain != seen - 1) & (unit(a << 16, like) * searched >= 1.0)
            x = where(kept, state.best[i, tile], x)
        state.trial[i, tile] = where(drawing, x, state.trial[i, tile])


@device_function
def _screen(state: Any, tile: Tile, screening: Mask) -> Mask:
    """Note a candidate, with its linear parameters fitted. Returns where it was the round's last."""
    cost = state.cost[tile] - state.promise[tile]
    leads = screening & ((cost < state.lead_cost[tile]) | ~(state.lead_cost[tile] < math.inf))
    state.lead_cost[tile] = where(leads, cost, state.lead_cost[tile])
    state.left[tile] -= cast(screening, cost)
    last = screening & (state.left[tile] <= 0.0)
    for i in upto(len(state.point)):
        state.lead[i, tile] = where(leads, state.trial[i, tile], state.lead[i, tile])
        state.trial[i, tile] = where(last, state.lead[i, tile], state.trial[i, tile])
    return last


@device_function
def _close_round(rules: Rules, state: Any, tile: Tile, ended: Mask, spent: Mask) -> Mask:
    """Book a descent. Returns where the search is over."""
    cost, best, margin = state.cost[tile], state.best_cost[tile], _sameness(state, tile)
    better, new, fresh = (
        ended & (cost < best),
        ended & (cost < best - margin),
        ended & ~_varies_the_best(state, tile),
    )
    again = ended & ~new & (cost <= best + margin) & (cost < math.inf)
    state.misses[tile] += where(new, state.repeats[tile], cast(fresh & ~again, cost))
    state.repeats[tile] = where(new, 1.0, state.repeats[tile] + cast(fresh & again, cost))
    state.rounds[tile] += cast(ended, cost)
    state.settled[tile] = where(new | (again & spent), cast(spent, cost), state.settled[tile])
    adopted = new | (better & ~spent) | (better & (cost <= state.floor[tile]))
    state.best_cost[tile] = where(adopted, cost, best)
    pressed = cost < 0.0
    for i in upto(len(state.point)):
        x = state.point[i, tile]
        state.best[i, tile] = where(adopted, x, state.best[i, tile])
        pressed |= (x == state.low[i, tile]) != (x == state.high[i, tile])
    poor = (cost > _POOR * state.variation[tile]) & (state.misses[tile] > 0.0)
    doubt = where(state.rough[tile] != 0.0, _ROUGH, where(pressed | poor, _SUSPECT, cast(0.0, cost)))
    state.doubt[tile] = where(adopted | again, doubt, state.doubt[tile])
    doubt = maximum(state.doubt[tile], _MISSED * cast(state.misses[tile] > 0.0, cost))
    patience, rounds = cast(rules.patience, cost), state.rounds[tile]
    least = patience * where(state.repeats[tile] == 0.0, _ROUGH, maximum(doubt, 1.0))
    sure = (state.repeats[tile] >= patience) & (rounds >= least)
    return ended & (sure | (rounds >= _PERSISTENCE * least) | (state.best_cost[tile] <= state.floor[tile]))


@device_function
def steer(rules: Rules, state: Any, tile: Tile, spent: Mask) -> None:
    """Choose each curve's next phase, and where it is no further step of a descent, its trial."""
    phase, cost = state.phase[tile], state.cost[tile]
    screening, descending = phase == SCREEN, (phase == OPEN) | (phase == DESCEND)
    state.evaluations[tile] += cast(phase != FINISHED, cost)
    following = where(descending, DESCEND, where(screening, phase, FINISHED))
    if any_lane(screening):
        following = where(_screen(state, tile, screening), OPEN, following)
    behind = (state.age[tile] > 15.0) & (cost - state.best_cost[tile] > _HOPELESS * state.pace[tile])
    late = (screening | descending) & (state.evaluations[tile] >= rules.budget - 1)
    ended = descending & (spent | behind | late | ~(cost < math.inf) | (state.age[tile] >= _LONGEST))
    if any_lane(ended | late):
        over = _close_round(rules, state, tile, ended, spent)
        state.settled[tile] = where(late & ~over, 0.0, state.settled[tile])
        following = where(over | late, MEASURE, where(ended, SCREEN, following))
        # Screening favours one kind of start, so where it has found nothing else some rounds go without.
        doublings = minimum(state.misses[tile] + cast(state.doubt[tile] == _ROUGH, cost), _DOUBLINGS)
        blind = ((cast(state.rounds[tile], np.int32) & 3) == 2) & (state.misses[tile] < state.repeats[tile])
        state.left[tile] = where(ended, where(blind, 1.0, _CANDIDATES * two_to(doublings)), state.left[tile])
        state.lead_cost[tile] = where(ended, math.inf, state.lead_cost[tile])
        for i in upto(len(state.point)):
            state.trial[i, tile] = where(over | late, state.best[i, tile], state.trial[i, tile])
    if any_lane(following == SCREEN):
        _draw(rules, state, tile, following == SCREEN)
    state.phase[tile] = following
