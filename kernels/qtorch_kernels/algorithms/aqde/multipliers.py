"""An augmented Lagrangian, by which the strategy ranks its samples where there are constraints.

For constraints gₖ ≤ 0 with multipliers λₖ and penalty factors ρₖ, it is Rockafellar's (1974):

    L = f + Σ eₖ·(λₖ + ρₖ·eₖ/2)        where eₖ = max(gₖ, −λₖ/ρₖ)

Each penalty factor is set afresh from the samples, so that one standard deviation of its constraint costs
about as much as the Lagrangian varies. The samples then straddle the constraints that are active, whatever
the units are, and their mean tells the multipliers how to move.
"""

import math

from ...lanes import (
    Mask,
    Real,
    Reals,
    Tile,
    all_lanes,
    barrier,
    cast,
    clip,
    device_function,
    lane,
    lanes,
    leader,
    maximum,
    sqrt,
    tiniest,
    total,
    upto,
    where,
)
from ...records import Run
from ..evolution import count_at
from . import chart
from .state import LOCAL, WIDE

_LARGEST = 1e15  # of a constraint's value, so that float32 holds its square
_LEAST_SPREAD = 0.03  # of the objective's, added to the Lagrangian's
_INSET = 0.3  # standard deviations by which the samples aim at the feasible side
_RATE = 0.1  # of the multipliers
_FAR_OUTSIDE = 3.0  # deviations. No sample is feasible then, and the multiplier waits for the penalty to act
_FAR_INSIDE = 2.0  # deviations. A constraint that is slacker lowers its multiplier no faster


@device_function
def _counts(run: Run, tile: Tile) -> Mask:
    """An infeasible point that the objective was spared has the largest value there is."""
    return (lane(tile) < run.quota.size) & (2.0 * run.scores.values[tile] < math.inf)


@device_function
def apply(run: Run) -> bool:
    """Whether this episode uses them. They can hold an integer just past a constraint, so with integers
    the other episodes put less violation first."""
    state = run.state
    if not 0 < len(run.scores.constraints) <= len(state.multipliers):
        return False
    is_even_local = state.kind == LOCAL and count_at(state.episodes, LOCAL) & 1 == 0
    return state.kind == WIDE or is_even_local or chart.integers(run.box) == 0


@device_function
def _moments(run: Run, row: Reals) -> tuple[Real, Real]:
    """The mean and the standard deviation."""
    count = sums = squares = cast(0.0, row)
    for tile in all_lanes(run.quota.size):
        count += cast(_counts(run, tile), row)
        sums += where(_counts(run, tile), clip(row[tile], -_LARGEST, _LARGEST), 0.0)
    count = maximum(total(count), 1.0)
    mean = total(sums) / count
    for tile in all_lanes(run.quota.size):
        offset = where(_counts(run, tile), clip(row[tile], -_LARGEST, _LARGEST) - mean, 0.0)
        squares += offset * offset
    return mean, sqrt(total(squares) / count)


@device_function
def adapt(run: Run) -> None:
    """From this window. DE's row `f` is borrowed for the Lagrangian."""
    state = run.state
    vector = run.scores.constraints
    for tile in lanes(0, run.quota.size):
        lagrangian = run.scores.values[tile]
        for k in upto(len(vector)):
            lagrangian += state.multipliers[k] * clip(vector[k, tile], -_LARGEST, _LARGEST)
        state.f[tile] = lagrangian
    barrier()
    spread = _moments(run, state.f)[1] + _LEAST_SPREAD * _moments(run, run.scores.values)[1]
    spread = where(spread > 0.0, spread, 1.0)
    for k in upto(len(vector)):
        mean, deviation = _moments(run, vector[k])
        if leader():
            factor = where(deviation > 0.0, spread / deviation / deviation, state.penalties[k])
            excess = maximum(mean + _INSET * deviation, -_FAR_INSIDE * deviation)
            excess = where(mean < _FAR_OUTSIDE * deviation, excess, 0.0)
            state.penalties[k] = clip(factor, tiniest(mean), 1.0 / tiniest(mean))
            state.multipliers[k] = maximum(state.multipliers[k] + _RATE * state.penalties[k] * excess, 0.0)
    barrier()


@device_function
def rescore(run: Run, start: int) -> None:
    """The window at `start` gets its augmented Lagrangian as its value, and no violation."""
    state = run.state
    vector = run.scores.constraints
    for tile in lanes(0, run.quota.size):
        merit = run.scores.values[tile]
        for k in upto(len(vector)):
            weight = state.multipliers[k]
            factor = state.penalties[k]
            excess = maximum(clip(vector[k, tile], -_LARGEST, _LARGEST), -weight / factor)
            merit += excess * (weight + 0.5 * factor * excess)
        valid = _counts(run, tile) & (merit < math.inf)
        state.violations[tile + start] = where(valid, 0.0, state.violations[tile + start])
        state.values[tile + start] = where(valid, merit, state.values[tile + start])
