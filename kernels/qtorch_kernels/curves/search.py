"""The global search: descents from the best of many candidates, until they keep ending at the same fit.

It is a multistart method in rounds. A round screens candidates, which are scored after one Gauss–Newton
step in the parameters that enter linearly, as in variable projection (Golub and Pereyra, 1973). It then
descends from the best. The search ends when `patience` rounds have found the best fit, and there have been
as many rounds as the doubts about that fit call for.

All curves draw the same random numbers, so a curve's fit does not depend on its place among them.
"""

import math

import numpy as np

from ..elementary import exp
from ..lanes import (
    Mask,
    Opened,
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

# Candidates.
_CANDIDATES = 6.0  # of a round
_DOUBLINGS = 4.0  # at most, of that number: one for each round that misses the best fit
_DEPTH = 9.0  # how far a quarter of them shrink towards zero, as a logarithm. Rates often lie near it
_REACH = 7.0  # past an open side, as the logarithm of a distance

# The rounds needed, in units of the patience.
_MISSED = 2.0  # once one has missed the best fit
_SUSPECT = 4.0  # if that lies on a bound, or is poor
_ROUGH = 12.0  # if its residuals are not white, which is the mark of a local minimum or of a wrong model
_POOR = 0.2  # of the data's variation is left
_PERSISTENCE = 2.0  # times as many rounds end a search that has not found its best fit often enough

# Descents.
_SAME_IN_SINGLE = 1e-4  # the share by which the costs of one fit may differ, in float32
_SAME_IN_DOUBLE = 1e-6
_CONVERGED = 4.0  # roundings of the cost, that a step of a leading descent must promise
_CLOSE_ENOUGH = 0.01  # of the sameness, that a step of any other must
_LONGEST = 3000.0  # steps, which is enough to crawl along a curved valley
_STEPS_TO_JUDGE = 15.0  # after which a descent's pace is known
_HOPELESS = 500.0  # steps at that pace, that it may need to catch up


@device_function
def _sameness(state: Opened, tile: Tile) -> Real:
    """Two costs this close are those of one fit."""
    share = _SAME_IN_SINGLE if is_single(state.cost) else _SAME_IN_DOUBLE
    return share * state.cost[tile] + state.floor[tile]


@device_function
def negligible(state: Opened, tile: Tile) -> Real:
    """Only a descent that leads is taken to the last digits."""
    cost = state.cost[tile]
    leads = cost < state.best_cost[tile] - _sameness(state, tile)
    return where(leads, _CONVERGED * epsilon(cost) * cost, _CLOSE_ENOUGH * _sameness(state, tile))


@device_function
def _varies_the_best(state: Opened, tile: Tile) -> Mask:
    """From the fourth on, every other round draws only some parameters anew."""
    rounds = cast(state.rounds[tile], np.int32)
    return (rounds > 2) & ((rounds & 1) == 1) & (state.best_cost[tile] < math.inf)


@device_function
def _draw(rules: Rules, state: Opened, tile: Tile, drawing: Mask) -> None:
    """Candidates follow a Kronecker sequence, which leaves smaller gaps than random points do."""
    like = state.cost[tile]
    number = cast(state.evaluations[tile], np.int32)  # of the candidate in its sequence
    stream = Stream(rules.seed, 0, 0)
    varies = _varies_the_best(state, tile)
    searched = 0  # parameters, which are those that the model is not linear in
    for i in upto(len(state.point)):
        searched += rules.strides[i] != 0

    # A draw gives four random words. The first is for the candidate, and each further one for a parameter.
    word, b, c, d = draw(stream, number, 0)
    depth = where((number & 3) == 3, _DEPTH * unit(word << 16, like), 0.0)
    always_drawn = floor(unit(word, like) * searched)
    seen = 0
    for i in upto(len(state.point)):
        low, high = state.low[i, tile], state.high[i, tile]
        x = anchor = clip(0.0, low, high)
        if rules.strides[i]:
            seen += 1
            word = b
            b = c
            c = d
            if seen & 3 == 0:
                word, b, c, d = draw(stream, number, seen)
            share = unit(cast(number, word) * rules.strides[i] + rules.shifts[i], like)

            # In a bounded range `size` shrinks the way from the anchor. In an open one it is the distance.
            bounded = high - low < math.inf
            power = unit(word, like)
            size = exp(where(bounded, -depth * power, _REACH * (2.0 * power - 1.0)))
            goes_down = (anchor == high) | ((anchor > low) & (share < 0.5))
            inside = size * (low + share * (high - low) - anchor)
            x = clip(anchor + where(bounded, inside, where(goes_down, -size, size)), low, high)

            is_redrawn = (always_drawn == seen - 1) | (unit(word << 16, like) * searched < 1.0)
            x = where(varies & ~is_redrawn, state.best[i, tile], x)
        state.trial[i, tile] = where(drawing, x, state.trial[i, tile])


@device_function
def _screen(state: Opened, tile: Tile, screening: Mask) -> Mask:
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
def _book_descent(state: Opened, tile: Tile, ended: Mask, converged: Mask) -> None:
    """Count it as a find, a repeat or a miss, and keep its fit if that is the best."""
    cost = state.cost[tile]
    best = state.best_cost[tile]
    margin = _sameness(state, tile)
    is_lower = ended & (cost < best)
    is_new = ended & (cost < best - margin)
    is_repeat = ended & ~is_new & (cost <= best + margin) & (cost < math.inf)
    is_independent = ended & ~_varies_the_best(state, tile)

    # After a new best fit, the rounds that found the former one have missed.
    state.misses[tile] += where(is_new, state.repeats[tile], cast(is_independent & ~is_repeat, cost))
    state.repeats[tile] = where(is_new, 1.0, state.repeats[tile] + cast(is_independent & is_repeat, cost))
    state.rounds[tile] += cast(ended, cost)
    state.settled[tile] = where(is_new | (is_repeat & converged), cast(converged, cost), state.settled[tile])

    adopted = is_new | (is_lower & ~converged) | (is_lower & (cost <= state.floor[tile]))
    state.best_cost[tile] = where(adopted, cost, best)
    on_bound = cost < 0.0  # false in every lane
    for i in upto(len(state.point)):
        x = state.point[i, tile]
        state.best[i, tile] = where(adopted, x, state.best[i, tile])
        on_bound |= (x == state.low[i, tile]) != (x == state.high[i, tile])  # a fixed one is on both
    is_poor = (cost > _POOR * state.variation[tile]) & (state.misses[tile] > 0.0)
    doubt = where(state.rough[tile] != 0.0, _ROUGH, where(on_bound | is_poor, _SUSPECT, cast(0.0, cost)))
    state.doubt[tile] = where(adopted | is_repeat, doubt, state.doubt[tile])


@device_function
def _has_enough_rounds(rules: Rules, state: Opened, tile: Tile) -> Mask:
    rounds = state.rounds[tile]
    patience = cast(rules.patience, rounds)
    doubt = maximum(state.doubt[tile], _MISSED * cast(state.misses[tile] > 0.0, rounds))
    needed = patience * where(state.repeats[tile] == 0.0, _ROUGH, maximum(doubt, 1.0))
    is_sure = (state.repeats[tile] >= patience) & (rounds >= needed)
    is_exact = state.best_cost[tile] <= state.floor[tile]
    return is_sure | is_exact | (rounds >= _PERSISTENCE * needed)


@device_function
def _open_round(state: Opened, tile: Tile, opening: Mask) -> None:
    """Screening favours one kind of start, so while it finds nothing else, every fourth round has none."""
    misses = state.misses[tile]
    doublings = minimum(misses + cast(state.doubt[tile] == _ROUGH, misses), _DOUBLINGS)
    is_blind = ((cast(state.rounds[tile], np.int32) & 3) == 2) & (misses < state.repeats[tile])
    candidates = where(is_blind, 1.0, _CANDIDATES * two_to(doublings))
    state.left[tile] = where(opening, candidates, state.left[tile])
    state.lead_cost[tile] = where(opening, math.inf, state.lead_cost[tile])


@device_function
def steer(rules: Rules, state: Opened, tile: Tile, converged: Mask) -> None:
    """Choose each curve's next phase, and where it is no further step of a descent, its trial."""
    phase = state.phase[tile]
    cost = state.cost[tile]
    screening = phase == SCREEN
    descending = (phase == OPEN) | (phase == DESCEND)
    state.evaluations[tile] += cast(phase != FINISHED, cost)
    following = where(descending, DESCEND, where(screening, phase, FINISHED))
    if any_lane(screening):
        following = where(_screen(state, tile, screening), OPEN, following)

    age = state.age[tile]
    hopeless = (age > _STEPS_TO_JUDGE) & (cost - state.best_cost[tile] > _HOPELESS * state.pace[tile])
    out_of_budget = (screening | descending) & (state.evaluations[tile] >= rules.budget - 1)
    ended = descending & (converged | hopeless | out_of_budget | ~(cost < math.inf) | (age >= _LONGEST))
    if any_lane(ended | out_of_budget):
        _book_descent(state, tile, ended, converged)
        is_over = ended & _has_enough_rounds(rules, state, tile)
        state.settled[tile] = where(out_of_budget & ~is_over, 0.0, state.settled[tile])
        _open_round(state, tile, ended)
        measures = is_over | out_of_budget
        following = where(measures, MEASURE, where(ended, SCREEN, following))
        for i in upto(len(state.point)):
            state.trial[i, tile] = where(measures, state.best[i, tile], state.trial[i, tile])
    if any_lane(following == SCREEN):
        _draw(rules, state, tile, following == SCREEN)
    state.phase[tile] = following
