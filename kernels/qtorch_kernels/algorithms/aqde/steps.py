"""A step of adaptive QDE, in the kinds of episode and the phases that state.py lists.

An episode starts from points uniform in the box: a whole population of them for DE, and one window for
the others, which set out from the best of it or from x0. Scans and moves of the integers start from the
run's best point.
"""

from ...drivers.generations import GENERATIONS
from ...lanes import (
    Real,
    barrier,
    cast,
    clip,
    column,
    device_function,
    lanes,
    leader,
    threads,
    uniform,
    upto,
    where,
)
from ...records import Method, Run, renewed
from ...scores import first_best
from ..evolution import count_at, scatter
from . import (
    annealing,
    chart,
    descent,
    differential,
    episodes,
    multipliers,
    newton,
    scans,
    shrinking,
    strategy,
    turns,
    windows,
)
from .bfgs import value_at
from .state import (
    ANNEALING,
    AXES,
    DIFFERENTIAL,
    EVOLVE,
    FEW_SEEDS,
    LINE,
    NEWTON,
    POLISH,
    PROBE,
    REPEAT,
    SCAN,
    SHRINKING,
    SLOPES,
    SPENT,
    STATE,
    SWITCH,
    AqdeSettings,
)

_PATIENCE = 4.5  # refused steps that a polish bears, by its fading count
_BRIEF_PATIENCE = 1.5  # where the strategy has learnt the shape, a smooth basin shows at once
_INHERITED_STEP = 0.1  # of its first step, for a strategy that goes on from a failed polish
_STEPS_TO_LEARN = 2  # for each column, after which the polish's basis is worth more than the identity
_HANDED_STEP = 0.3  # of its first step, for a polish that goes on from a failed descent
_PULL = 0.8  # of the way from the best of the first points to their mean
_INSET = 0.01  # of the box, since a coordinate on a bound has no slope in the chart


@device_function
def _is_de(run: Run) -> bool:
    return run.state.kind in (DIFFERENTIAL, SHRINKING)


@device_function
def _is_seeding(run: Run) -> bool:
    """Whether the episode is still drawing its first points."""
    state = run.state
    steps = (
        state.breadth // run.quota.batch if _is_de(run) else state.kind != AXES and state.kind != ANNEALING
    )
    return uniform(state.age < steps)


@device_function
def propose(run: Run, settings: AqdeSettings) -> None:
    state = run.state
    start = windows.start(run)
    size = windows.population(run)
    is_seeding = _is_seeding(run)
    if state.kind == SWITCH and is_seeding and not annealing.movable(run.box):
        scans.redraw(run)
    elif state.kind == ANNEALING or (state.kind == SWITCH and is_seeding):
        annealing.propose(renewed(run), state.mean if uniform(state.age > 0.0) else run.best)
    elif is_seeding:
        scatter(run)
    elif _is_de(run):
        for tile in lanes(*run.span):
            if state.kind == DIFFERENTIAL:
                recipe = differential.draw_recipe(renewed(run), tile, start, size)
            else:
                recipe = shrinking.draw_recipe(renewed(run), tile)
            differential.make_trials(renewed(run), settings, tile, recipe)
    elif state.phase == SCAN:
        scans.along_axis(run)
    else:
        if state.phase == EVOLVE:
            strategy.propose(renewed(run), settings, start)
        elif state.phase in (POLISH, REPEAT):
            newton.propose(renewed(run), start, size)
        elif state.phase == PROBE:
            scans.probe(run, start, size)
        else:
            descent.propose(renewed(run), start)
        for tile in lanes(*run.span):
            chart.place(run, column(run.trial, tile))


@device_function
def select(run: Run, settings: AqdeSettings) -> None:
    greedy = _is_de(run) and not _is_seeding(run)
    if greedy and run.state.kind == SHRINKING:
        shrinking.select(run)
    else:
        differential.select(run, windows.start(run), greedy)


@device_function
def _moved_start(run: Run, d: int, start: Real) -> Real:
    """The first descent starts near the mean of its window, which tends to lie in a wide basin."""
    box = run.box
    if run.state.kind == NEWTON and count_at(run.state.episodes, NEWTON) == 1:
        mean = cast(0.0, start)
        for k in upto(run.quota.size):
            mean += run.trial[d, k] / run.quota.size
        return clip(start + _PULL * (mean - start), box.low[d], box.high[d])
    if run.state.kind == SWITCH and not box.sides[d]:
        inset = _INSET * (box.high[d] - box.low[d])
        return clip(start, box.low[d] + inset, box.high[d] - inset)
    return start


@device_function
def _set_out(run: Run, from_x0: bool) -> None:
    """Start the strategy from x0, from the best of this window, or after a scan from the run's best.

    A change that breaks the constraints cannot be judged before its descent, so there the first one is taken.
    """
    state = run.state
    takes_first = from_x0 or (state.kind == SWITCH and len(run.scores.constraints) > 0)
    position = 0 if takes_first else first_best(run.scores, run.quota.size)
    for d in threads(len(run.best)):
        start = run.best[d] if state.kind == AXES else run.trial[d, position]
        is_plain = uniform(chart.is_smooth(run.box, d) > 0.0) and not chart.is_turn(run.box, d)
        state.shift[d] = _moved_start(run, d, start) if is_plain and not from_x0 else start
    barrier()
    chart.enter(run)
    strategy.begin(run)
    barrier()


@device_function
def _evolve(run: Run, kinds: int) -> int:
    """Let DE or the strategy learn from a window. Returns the next phase."""
    state = run.state
    seeding = _is_seeding(run)
    size = windows.population(run)
    is_last = windows.is_last(run)
    has_frozen = has_narrowed = False
    if state.kind == DIFFERENTIAL:
        if seeding:
            differential.begin(run)
        else:
            differential.adapt(renewed(run))
    elif state.kind == SHRINKING:
        if not seeding:
            shrinking.admit_successes(renewed(run))
        if is_last:
            shrinking.end_sweep(renewed(run), size, seeding)
            has_frozen = uniform(state.age >= state.plan)
        size = state.size
    else:
        if multipliers.apply(run):
            if state.cursor == 0:
                multipliers.adapt(renewed(run))
            multipliers.rescore(renewed(run), windows.start(run))
            barrier()
        if is_last:
            has_frozen, has_narrowed = strategy.adapt(renewed(run), size)
    if is_last:
        is_awaited = turns.shrinking_is_due(renewed(run), kinds)
        if episodes.is_spent(renewed(run), size, is_awaited) or has_frozen:
            return SPENT
    return POLISH if has_narrowed and turns.allows(kinds, NEWTON) else EVOLVE


@device_function
def _anneal(run: Run) -> int:
    if uniform(run.state.age == 0.0):
        annealing.begin(run)
        barrier()
    annealing.adapt(run)
    return SPENT if uniform(run.state.age >= run.state.plan) else EVOLVE


@device_function
def _polish(run: Run) -> int:
    """Let BFGS learn from a population. Returns the next phase: if it fails, the strategy may go on."""
    state = run.state
    size = windows.population(run)
    if state.kind == NEWTON and newton.suggests_noise(run, size):
        if leader():
            state.mean_value = value_at(run, 0)
        return REPEAT
    verdict = newton.adapt(renewed(run), size, episodes.feasible_record(run))
    barrier()
    if verdict != newton.FAILED:
        return POLISH if verdict == newton.SEARCHING else SPENT
    if state.kind == NEWTON and state.steps > _STEPS_TO_LEARN * state.rank:
        newton.hand_to_strategy(renewed(run))
        if leader():
            state.sigma *= _INHERITED_STEP
    return EVOLVE if state.kind < NEWTON or episodes.is_ahead(run) else SPENT


@device_function
def _settle_noise(run: Run) -> int:
    """Returns the next phase. Noise or a cusp, differences are of no use here."""
    if newton.confirms_noise(run) and leader():
        run.state.noisy = 1
    return EVOLVE if episodes.is_ahead(run) else SPENT


@device_function
def _descend(run: Run) -> int:
    """Let a descent learn from a step. Returns the next phase: if it fails, another method may go on."""
    if run.state.phase == LINE:
        following = descent.search_line(renewed(run))
    else:
        following = descent.take_step(renewed(run), episodes.feasible_record(run))
    barrier()
    run = renewed(run)
    state = run.state
    if following >= 0:
        return following
    is_constrained = len(run.scores.constraints) > 0
    if following == descent.BLOCKED and descent.hold_next(renewed(run)):
        return SLOPES
    if following == descent.CONVERGED or (state.kind >= NEWTON and not episodes.is_ahead(run)):
        return SPENT
    if is_constrained:
        strategy.forget_multipliers(run)
        return EVOLVE
    if state.steps > _STEPS_TO_LEARN * state.rank:
        newton.hand_to_strategy(renewed(run))
        if leader():
            state.sigma *= _HANDED_STEP
        barrier()
    return POLISH


@device_function
def _begin_refining(run: Run, phase: int, seeded: bool) -> int:
    """Returns its first phase. A strategy that has narrowed may be among ripples, so it needs wide pairs."""
    state = run.state
    has_narrowed = phase == EVOLVE and not seeded
    patience = where(has_narrowed, _BRIEF_PATIENCE, cast(_PATIENCE, run.best))
    is_possible = newton.begin(renewed(run), state.sigma, patience, -1)
    barrier()
    if not is_possible:
        return SPENT if state.kind in (AXES, SWITCH) else EVOLVE
    is_constrained = len(run.scores.constraints) > 0
    if phase in (LINE, SLOPES) or not descent.is_possible(run) or (has_narrowed and not is_constrained):
        return POLISH
    descent.set_out(run)
    return LINE


@device_function
def conclude(run: Run, settings: AqdeSettings) -> None:
    """Learn from the step, and choose the phase of the next."""
    state = run.state
    kinds = settings.kinds[run.row]
    if run.stream.generation == 0:
        if leader():
            turns.open_run(run, kinds)
        barrier()
    phase = state.phase
    is_last = windows.is_last(run)
    refines = turns.allows(kinds, NEWTON)
    seeded = _is_seeding(run) and not _is_de(run)
    from_x0 = seeded and refines and run.stream.generation == 0 and run.terms.has_start != 0

    if not seeded or state.kind == SWITCH:
        episodes.keep_best(renewed(run))
    scanned = phase == SCAN and episodes.advance_scan(renewed(run))
    following = phase
    if seeded or scanned:
        _set_out(renewed(run), from_x0)
        following = PROBE if from_x0 else POLISH if state.kind >= NEWTON else EVOLVE
    elif state.kind == ANNEALING:
        following = _anneal(renewed(run))
    elif phase == EVOLVE:
        following = _evolve(renewed(run), kinds)
    elif phase == POLISH and is_last:
        following = _polish(renewed(run))
    elif phase == REPEAT:
        following = _settle_noise(renewed(run))
    elif phase in (LINE, SLOPES) and is_last:
        following = _descend(renewed(run))
    elif phase == PROBE and is_last:
        sigma = scans.best_scale(run, windows.population(run))
        following = POLISH
        if leader():
            state.sigma = sigma
    barrier()
    if following == POLISH and phase != POLISH:
        following = _begin_refining(renewed(run), phase, seeded)
        barrier()

    run = renewed(run)
    state = run.state
    if leader():
        state.cursor = 0 if is_last else state.cursor + 1
        turns.count_step(run)
        if following == SPENT:
            turns.restart(renewed(run), kinds)
        elif following != phase or seeded or (state.kind == SHRINKING and is_last):
            turns.open_phase(renewed(run), following)
        windows.ask_for_next(run)


AQDE = Method("aqde", GENERATIONS, AqdeSettings, STATE, (propose, select, conclude), first_step=FEW_SEEDS)
