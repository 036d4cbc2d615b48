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

_CANDIDATES, _DOUBLINGS = 12.0, 4.0  # of a round; they double with each round that misses the best fit
_DEPTH = 9.0  # how far half of the candidates shrink towards zero, as a logarithm
_REACH = 7.0  # past an open side, as the logarithm of a distance
# In units of the patience: the rounds that are needed after a miss, and the most. A fit is rough if its
# residuals are not white, which is the mark of a local minimum or of a wrong model.
_LEAST_ROUNDS, _MOST_ROUNDS, _LEAST_ROUGH, _MOST_ROUGH = 3.0, 8.0, 12.0, 40.0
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
    """Once there has been a miss, every other round draws only some parameters anew."""
    rounds = state.rounds[tile]
    doubt = (state.misses[tile] > 0.0) | (state.best_rough[tile] != 0.0)
    return (rounds > 3.0) & (rounds == 2.0 * floor(0.5 * rounds)) & doubt & (state.best_cost[tile] < math.inf)


@device_function
def _draw(rules: Rules, state: Any, tile: Tile, drawing: Mask) -> None:
    like, number, stream = state.cost[tile], cast(state.evaluations[tile], np.int32), Stream(rules.seed, 0, 0)
    first, second, _, _ = draw(stream, number, 0)
    depth, varies, searched = (
        _DEPTH * maximum(2.0 * unit(first, like) - 1.0, 0.0),
        _varies_the_best(state, tile),
        0,
    )
    for i in upto(len(state.point)):
        searched += 1 - rules.linear[i]
    certain, seen = floor(unit(second, like) * searched), 0
    for i in upto(len(state.point)):
        low, high = state.low[i, tile], state.high[i, tile]
        x = anchor = clip(0.0, low, high)
        if not rules.linear[i]:
            a, b, c, _ = draw(stream, number, 1 + i)
            share, bounded = unit(a, like), high - low < math.inf
            size = exp(where(bounded, -depth * unit(b, like), _REACH * (2.0 * unit(b, like) - 1.0)))
            side = where((anchor == high) | ((anchor > low) & (share < 0.5)), -size, size)
            x = clip(anchor + where(bounded, size * (low + share * (high - low) - anchor), side), low, high)
            kept = varies & (certain != seen) & (unit(c, like) * searched >= 1.0)
            x, seen = where(kept, state.best[i, tile], x), seen + 1
        state.trial[i, tile] = where(drawing, x, state.trial[i, tile])


@device_function
def _screen(state: Any, tile: Tile, screening: Mask) -> Mask:
    """Note a candidate, as it would be with its linear parameters fitted. Returns where it was the round's last."""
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
    state.best_rough[tile] = where(adopted, state.rough[tile], state.best_rough[tile])
    for i in upto(len(state.point)):
        state.best[i, tile] = where(adopted, state.point[i, tile], state.best[i, tile])
    rough, rounds = (state.best_rough[tile] != 0.0) | (state.repeats[tile] == 0.0), state.rounds[tile]
    patience = cast(rules.patience, cost)
    least = patience * where(rough, _LEAST_ROUGH, _LEAST_ROUNDS * cast(state.misses[tile] > 0.0, cost))
    sure = (state.repeats[tile] >= patience) & (rounds >= least)
    tired = rounds >= where(rough, _MOST_ROUGH * patience, _MOST_ROUNDS * patience)
    return ended & (sure | tired | (state.best_cost[tile] <= state.floor[tile]))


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
        doublings = minimum(state.misses[tile] + state.best_rough[tile], _DOUBLINGS)
        state.left[tile] = where(ended, _CANDIDATES * two_to(doublings), state.left[tile])
        state.lead_cost[tile] = where(ended, math.inf, state.lead_cost[tile])
        for i in upto(len(state.point)):
            state.trial[i, tile] = where(over | late, state.best[i, tile], state.trial[i, tile])
    if any_lane(following == SCREEN):
        _draw(rules, state, tile, following == SCREEN)
    state.phase[tile] = following
