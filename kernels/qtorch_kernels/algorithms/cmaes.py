"""CMA-ES (Hansen, 2016, whose equation numbers these are) with IPOP restarts (Auger and Hansen, 2005).

Samples are m + σ·y, with y = A·z for a standard normal z, and C = A·Aᵀ. A is the Cholesky factor, in place
of the eigendecomposition: the samples have the same distribution, and A⁻¹ stands for C^(−½) (Krause,
Arbonès and Igel, 2016). It searches in units of the box's widths, and folds samples into the box.

A run's first step evaluates its mean alone. A population that is larger than a batch takes several steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..drivers.generations import GENERATIONS
from ..elementary import exp, log_normal
from ..lanes import (
    COUNT,
    REAL,
    STRIDE_UNIT,
    Fields,
    Layout,
    Real,
    Reals,
    Tile,
    all_lanes,
    any_lane,
    barrier,
    cast,
    column,
    device_function,
    flat,
    highest,
    lane,
    lanes,
    leader,
    lowest,
    maximum,
    minimum,
    section,
    sqrt,
    threads,
    tiniest,
    total,
    uniform,
    upto,
    where,
    write_block,
)
from ..linear import multiply
from ..philox import draw, unit
from ..quaternion import load, store
from ..records import Method, Run, Shape, renewed
from ..scores import standing
from .aqde.chart import fold, unfold
from .evolution import count_at, gaussians, place, population_fields, scatter
from .ranking import sort

# A population may double once so many times its new size has been spent. The restarts before it have nearly
# always taken more, and the host needs a rule by which to make room.
SPENT_BEFORE_DOUBLING = 64
# When to restart, as in the IPOP paper.
_TOL_FUN = 1e-12
_TOL_X = 1e-12  # of the first σ
_MOST_CONDITION = 1e14
_MOST_STEP = 1e3  # times the first σ, as in pycma. The fold makes a larger one pointless
_RESTART_DRAWS = 2**29  # draw numbers that no sample uses


class CmaesSettings(NamedTuple):
    sigma: Reals
    first_size: Reals  # λ


@Layout
def STATE(shape: Shape) -> Fields:
    padded = (shape.width + (STRIDE_UNIT - 1)) & -STRIDE_UNIT
    samples: Fields = {"steps": (shape.width, shape.capacity)}  # y
    samples |= dict.fromkeys(("squares", "weights", "ranks", "order"), shape.capacity)  # the first is ‖z‖²
    matrices = dict.fromkeys(("covariance", "factor"), (shape.width, padded))  # a row for each column
    vectors = dict.fromkeys(("mean", "shift", "whitened", "sigma_path", "path"), padded)
    numbers = {
        "bests": 8 * padded + STRIDE_UNIT,  # of the last generations, in a ring
        "sigma": REAL,
        "age": REAL,  # generations since the restart
        "lag": REAL,  # and since A was renewed
        "size": COUNT,  # λ
        "cursor": COUNT,  # the first sample of this step
        "wanted": COUNT,
        "newest": COUNT,  # in the ring
    }
    return population_fields(shape) | samples | matrices | vectors | numbers


class _Rates(NamedTuple):
    mu_eff: Real
    c_sigma: Real
    c_c: Real
    c_1: Real
    c_mu: Real
    weight_sum: Real  # of all weights, the negative ones too


@device_function
def propose(run: Run, settings: CmaesSettings) -> None:
    if run.stream.generation == 0:
        scatter(run)
        return
    state = run.state
    dim = run.box.dim
    for tile in lanes(*run.span):
        trial = column(run.trial, tile)
        for block in upto((dim + 3) >> 2):
            store(trial, block, gaussians(run.stream, lane(tile), block, run.best))
        square = cast(0.0, run.best)
        for d in upto(dim):
            square += trial[d] * trial[d]
        state.squares[tile + state.cursor] = square
        step = column(state.steps, tile + state.cursor)
        multiply(state.factor, section(trial, 0, dim), step)
        for d in upto(len(trial)):
            trial[d] = 0.0
        for d in upto(dim):
            trial[d + run.box.offset] = fold(
                state.mean[d] + state.sigma * step[d], run.box, d + run.box.offset
            )


@device_function
def select(run: Run, settings: CmaesSettings) -> None:
    state = run.state
    for tile in lanes(*run.span):
        at = tile + state.cursor
        state.violations[at], state.values[at] = standing(run.scores, tile)
        for block in upto(len(run.box.low) >> 2):
            write_block(state.members, block, at, load(column(run.trial, tile), block))


@device_function
def _raw_weight(run: Run, tile: Tile) -> Real:
    """(49), and 0 past the population."""
    size = cast(run.state.size, run.best)
    is_sample = lane(tile) < run.state.size
    return where(
        is_sample, log_normal(0.5 * (size + 1.0) / (where(is_sample, run.state.ranks[tile], 0.0) + 1.0)), 0.0
    )


@device_function
def _weigh(run: Run) -> _Rates:
    """Give each sample its weight, and work out the learning rates, which follow from the weights."""
    state = run.state
    n = cast(run.box.dim, run.best)
    gains = gain_squares = losses = loss_squares = cast(0.0, n)
    for tile in all_lanes(state.size):
        raw = _raw_weight(run, tile)
        gains += maximum(raw, 0.0)
        gain_squares += where(raw > 0.0, raw * raw, 0.0)
        losses -= minimum(raw, 0.0)
        loss_squares += where(raw < 0.0, raw * raw, 0.0)
    gains = total(gains)
    losses = total(losses)
    mu_eff = gains * gains / total(gain_squares)
    mu_eff_negative = losses * losses / total(loss_squares)
    c_sigma = (mu_eff + 2.0) / (n + mu_eff + 5.0)  # (55)
    c_c = (4.0 + mu_eff / n) / (n + 4.0 + 2.0 * mu_eff / n)  # (56)
    c_1 = 2.0 / ((n + 1.3) * (n + 1.3) + mu_eff)  # (57)
    c_mu = minimum(1.0 - c_1, 2.0 * (mu_eff - 1.75 + 1.0 / mu_eff) / ((n + 2.0) * (n + 2.0) + mu_eff))  # (58)
    negative_sum = minimum(1.0 + c_1 / c_mu, 1.0 + 2.0 * mu_eff_negative / (mu_eff + 2.0))  # (50), (51)
    negative_sum = minimum(negative_sum, (1.0 - c_1 - c_mu) / (n * c_mu))  # (52)
    for tile in lanes(0, state.size):
        raw = _raw_weight(run, tile)
        negative = raw * (negative_sum / losses) * n / maximum(state.squares[tile], tiniest(n))  # (46)
        state.weights[tile] = where(raw < 0.0, negative, raw / gains)  # (53)
    barrier()
    return _Rates(mu_eff, c_sigma, c_c, c_1, c_mu, 1.0 - negative_sum)


@device_function
def _recombine(run: Run) -> None:
    """⟨y⟩ by (41), and A⁻¹·⟨y⟩ by forward substitution."""
    state = run.state
    dim = run.box.dim
    for d in upto(dim):
        shift = cast(0.0, run.best)
        for tile in all_lanes(state.size):
            shift += where(state.weights[tile] > 0.0, state.weights[tile] * state.steps[d, tile], 0.0)
        shift = total(shift)
        if leader():
            state.shift[d] = state.whitened[d] = shift
    barrier()
    for d in upto(dim):
        solved = state.whitened[d] / state.factor[d, d]
        barrier()
        for tile in lanes(0, dim):
            state.whitened[tile] = where(
                lane(tile) == d, solved, state.whitened[tile] - solved * state.factor[d, tile]
            )
        barrier()


@device_function
def _follow_paths(run: Run, rates: _Rates) -> Real:
    """Move the mean, both paths and σ. Returns h_σ."""
    state = run.state
    n = cast(run.box.dim, run.best)
    mu_eff, c_sigma, c_c = rates.mu_eff, rates.c_sigma, rates.c_c
    for tile in lanes(0, run.box.dim):
        state.mean[tile] += state.sigma * state.shift[tile]  # (42)
        pull = sqrt(c_sigma * (2.0 - c_sigma) * mu_eff) * state.whitened[tile]
        state.sigma_path[tile] = (1.0 - c_sigma) * state.sigma_path[tile] + pull  # (43)
    barrier()
    length = cast(0.0, n)
    for tile in all_lanes(run.box.dim):
        length += state.sigma_path[tile] * state.sigma_path[tile]
    length = sqrt(total(length))
    expected = sqrt(n) * (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n))  # of a standard normal vector
    filled = sqrt(1.0 - exp(2.0 * (state.age + 1.0) * log_normal(1.0 - c_sigma)))
    h_sigma = cast(length / filled < (1.4 + 2.0 / (n + 1.0)) * expected, n)
    for tile in lanes(0, run.box.dim):
        pull = h_sigma * sqrt(c_c * (2.0 - c_c) * mu_eff) * state.shift[tile]
        state.path[tile] = (1.0 - c_c) * state.path[tile] + pull  # (45)
    damping = 1.0 + 2.0 * maximum(sqrt((mu_eff - 1.0) / (n + 1.0)) - 1.0, 0.0) + c_sigma  # (55)
    barrier()
    if leader():
        state.sigma *= exp(c_sigma / damping * (length / expected - 1.0))  # (44)
        state.age += 1.0
        state.lag += 1.0
    barrier()
    return h_sigma


@device_function
def _learn_covariance(run: Run, rates: _Rates, h_sigma: Real) -> None:
    """(47). Lanes are coordinates."""
    state = run.state
    dim = run.box.dim
    c_c, c_1, c_mu = rates.c_c, rates.c_1, rates.c_mu
    kept = 1.0 + c_1 * (1.0 - h_sigma) * c_c * (2.0 - c_c) - c_1 - c_mu * rates.weight_sum
    for tile in lanes(0, dim):
        for d in upto(dim):
            state.covariance[d, tile] = (
                kept * state.covariance[d, tile] + c_1 * state.path[d] * state.path[tile]
            )
        rows = minimum(lane(tile), dim - 1) * len(state.weights)
        for k in upto(state.size):
            weighted = where(lane(tile) < dim, c_mu * state.weights[k] * flat(state.steps)[rows + k], 0.0)
            for d in upto(dim):
                state.covariance[d, tile] += weighted * state.steps[d, k]
    barrier()


@device_function
def _factorise(run: Run) -> bool:
    """Renew A. Says whether C is still positive definite, and by A's diagonal not too ill-conditioned."""
    state = run.state
    least = cast(math.inf, run.best)
    most = cast(0.0, run.best)
    for d in upto(run.box.dim):
        pivot = state.covariance[d, d]
        for k in upto(d):
            pivot -= state.factor[k, d] * state.factor[k, d]
        least = minimum(least, where(pivot > 0.0, pivot, 0.0))
        most = maximum(pivot, most)
        inverse = 1.0 / sqrt(pivot)
        for tile in lanes(0, run.box.dim):
            entry = state.covariance[d, tile]
            for k in upto(d):
                entry -= state.factor[k, tile] * state.factor[k, d]
            state.factor[d, tile] = where(lane(tile) >= d, entry * inverse, 0.0)
        barrier()
    if leader():
        state.lag = 0.0
    return uniform(least * _MOST_CONDITION > most)


@device_function
def _has_levelled(run: Run) -> bool:
    """Whether the recent bests are equal, or they and this generation's values lie within TolFun."""
    state = run.state
    span = 10 + (30 * run.box.dim + state.size - 1) // state.size
    best = standing(state, count_at(state.order, 0))
    worst = standing(state, count_at(state.order, state.size - 1))
    newest = state.newest + 1 if state.newest + 1 < span else 0
    barrier()
    if leader():
        state.bests[newest] = where(best.violation > 0.0, best.violation, best.value)
        state.newest = newest
    barrier()
    low = high = state.bests[newest]
    for tile in all_lanes(span):
        low = where(lane(tile) < span, minimum(state.bests[tile], low), low)
        high = where(lane(tile) < span, maximum(state.bests[tile], high), high)
    low, high = lowest(low), highest(high)
    is_narrow = maximum(high, where(worst.violation > 0.0, worst.violation, worst.value)) - low < _TOL_FUN
    return uniform((state.age >= span) & ((low == high) | is_narrow))


@device_function
def _has_frozen(run: Run, first_sigma: Real) -> bool:
    """Whether its steps have become too short or too long, or a coordinate no longer moves."""
    state = run.state
    is_wide = has_failed = False
    for tile in all_lanes(run.box.dim):
        own = minimum(lane(tile), run.box.dim - 1)
        step = state.sigma * sqrt(flat(state.covariance)[own * (len(state.mean) + 1)])
        is_wide |= any_lane(maximum(step, state.sigma * abs(state.path[tile])) >= _TOL_X * first_sigma)
        is_stuck = state.mean[own] + 0.2 * step == state.mean[own]
        has_failed |= any_lane(is_stuck | ~(step < _MOST_STEP * first_sigma))
    return has_failed or not is_wide


@device_function
def _restart(run: Run, settings: CmaesSettings) -> None:
    """From the first point, and later from a uniform one with twice the population."""
    state = run.state
    box = run.box
    doubled = 2 * state.size
    may_double = (
        doubled <= len(state.weights)
        and run.quota.generation >= SPENT_BEFORE_DOUBLING * doubled // run.quota.batch
    )
    size = (
        (doubled if may_double else state.size)
        if run.stream.generation
        else count_at(settings.first_size, run.row)
    )
    barrier()
    for d in threads(box.dim):
        at = d + box.offset
        share = unit(draw(run.stream, cast(0, np.int32), _RESTART_DRAWS + d)[0], run.best)
        start = place(share, box.low[at], box.high[at]) if run.stream.generation else run.trial[at, 0]
        state.mean[d] = unfold(start, box, at)
    for tile in lanes(0, box.dim):
        state.sigma_path[tile] = state.path[tile] = state.whitened[tile] = 0.0
        for d in upto(box.dim):
            state.covariance[d, tile] = state.factor[d, tile] = cast(lane(tile) == d, run.best)
    if leader():
        state.sigma = settings.sigma[run.row]
        state.age = state.lag = 0.0
        state.newest = 0
        state.size = size


@device_function
def _adapt(run: Run, settings: CmaesSettings) -> bool:
    """Learn from a whole population. Says whether to go on without a restart."""
    sort(renewed(run), 0, run.state.size)
    rates = _weigh(renewed(run))
    _recombine(renewed(run))
    h_sigma = _follow_paths(renewed(run), rates)
    _learn_covariance(renewed(run), rates, h_sigma)
    is_due = uniform(run.state.lag * (rates.c_1 + rates.c_mu) * (10 * run.box.dim) >= 1.0)
    if is_due and not _factorise(renewed(run)):
        return False
    return not (_has_levelled(renewed(run)) or _has_frozen(renewed(run), settings.sigma[run.row]))


@device_function
def conclude(run: Run, settings: CmaesSettings) -> None:
    cursor = run.state.cursor + run.quota.batch
    if cursor >= run.state.size:
        cursor = 0
        if run.stream.generation == 0 or not _adapt(run, settings):
            _restart(renewed(run), settings)
    barrier()
    state = renewed(run).state
    if leader():
        state.cursor = cursor
        state.wanted = min(state.size - cursor, run.quota.batch)


CMAES = Method("cmaes", GENERATIONS, CmaesSettings, STATE, (propose, select, conclude), first_step=1)
