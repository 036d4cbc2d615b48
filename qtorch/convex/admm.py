"""The alternating direction method of multipliers, in scaled form, on a batch of problems.

For f(q) + g(p) subject to A·q + B·p = c, with the scaled dual variable u = λ/ρ (Boyd and others, 2011):

    q ← argmin f(q) + ρ/2·‖A·q + B·p − c + u‖²
    h = α·A·q + (1 − α)·(c − B·p)                  over-relaxation
    p ← argmin g(p) + ρ/2·‖h + B·p − c + u‖²
    u ← u + h + B·p − c
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict, Unpack

import torch
from torch import Tensor

from .. import checks
from ..arguments import Numbers
from ..precision import in_full
from .algebra import length
from .calculus import Function, tolerance
from .history import History, Recorder
from .inputs import alike, amounts, data, joint_shape, same_length
from .operators import WidelyLinear, operator_of
from .scaling import Side, evened, natural_rho
from .terms import Term
from .updates import Pick, Update, term_of, update_for

_RELAXATION = 1.6  # Boyd and others advise 1.5 to 1.8
_MOST_ITERATIONS = 20_000
_CHECK_EVERY = 10  # iterations. A check costs about what a step does
_LEAST_SCALE = 1e-3  # of the primal scale over the dual one, or the other way round
_SCALE_ROUNDINGS = 100  # that a tolerance on such a scale must leave room for

# Adapting ρ.
_FIRST_CHANGE = 10  # the iteration
_CHANGE_SPACING = 1.3  # each later one comes this many times later, so that ρ settles and ADMM converges
_LARGEST_CHANGE = 10.0  # at once, since a few iterations give a rough estimate
_RHO_RANGE = 1e10  # about its first and its natural size, which keeps an unbounded problem from overflowing
_NEAR_ONE = 100.0  # within this factor of its natural size, ρ starts at 1


class Options(TypedDict, total=False):
    rho: Any  # 1.0 if that suits the units, or the warm start's; one number, or one for each problem
    adapt: bool  # True
    relaxation: float  # 1.6; 1 is ADMM as published
    tol: float | None  # 1e-6 in float64 and 1e-4 in float32, relative to the iterates and the dual variable
    max_iter: int  # 20,000
    check_every: int  # 10 iterations
    warm_start: Any  # a Solution, or a first q


@dataclass(frozen=True, eq=False)
class Solution:
    """Tensors with the problems' leading dimensions.

    Attributes:
        q: (..., n, 4).
        p: The second variable.
        dual: λ, of the Lagrangian f(q) + g(p) + Re(λᴴ(A q + B p − c)).
        objective: f(q) + g(p).
        converged: Whether it is solved to `tol`.
        iterations: Until it stopped.
        primal_residual: In the units that the solver worked in, as the next two are.
        dual_residual: Its norm.
        rho: The last.
        history: `iteration`, `objective`, both residuals and `rho`, at the checks.
    """

    q: Tensor
    p: Tensor
    dual: Tensor
    objective: Tensor
    converged: Tensor
    iterations: Tensor
    primal_residual: Tensor
    dual_residual: Tensor
    rho: Tensor
    history: History = field(repr=False)


class _State(NamedTuple):
    """Of the problems that are still running."""

    q: Tensor
    p: Tensor
    u: Tensor  # λ / ρ
    rho: Tensor
    rows: Tensor
    natural: Tensor  # the ρ that suits the problem's units
    earlier_p: Tensor  # when ρ last changed
    earlier_dual: Tensor


def _picker(shape: torch.Size, rows: Tensor) -> Pick:
    def pick(tensor: Tensor, axes: int) -> Tensor:
        own = tensor.shape[tensor.ndim - axes :]
        if tensor.numel() == own.numel() and shape.numel() != 1:  # shared by all
            return tensor.reshape(own)
        return tensor.expand(shape + own).reshape(shape.numel(), *own)[rows.to(tensor.device)]

    return pick


def _settings(options: Options) -> tuple[bool, float, int, int]:
    for name in options:
        checks.one_of("option", name, Options.__annotations__)
    relaxation = float(amounts("relaxation", options.get("relaxation", _RELAXATION)))
    if not 0 < relaxation < 2:
        raise ValueError(f"relaxation must lie between 0 and 2, not {relaxation}")
    max_iter = checks.whole("max_iter", options.get("max_iter", _MOST_ITERATIONS), 1)
    check_every = checks.whole("check_every", options.get("check_every", _CHECK_EVERY), 1)
    return bool(options.get("adapt", True)), relaxation, max_iter, check_every


def _step(
    first: Update, second: Update, c: Tensor | None, state: _State, relaxation: float, measure: bool
) -> tuple[_State, Tensor | float]:
    """With the constraint written as A q = c − B p, or q = p."""
    q, p, u, rho = state[:4]
    wanted = p if c is None else c - second.forward(p)
    q, slack = first(wanted - u, rho, q, measure)
    reached = torch.lerp(wanted, first.forward(q), relaxation).add_(u)
    p, more = second(reached if c is None else c - reached, rho, p, measure)
    u = reached - p if c is None else reached + second.forward(p) - c
    return state._replace(q=q, p=p, u=u), slack + more


class _Residuals(NamedTuple):
    primal: Tensor
    dual: Tensor
    primal_scale: Tensor
    dual_scale: Tensor


def _residuals(
    first: Update, second: Update, c: Tensor | None, old: _State, new: _State, floor: float
) -> _Residuals:
    """A solution or a dual variable may be zero, so each scale is at least `floor` times the other's.

    They are compared at the natural ρ where that is stricter, or a ρ far from it would pass any point.
    """
    left = first.forward(new.q)
    before, right = (each.p if c is None else c - second.forward(each.p) for each in (old, new))
    size = length(left).maximum(length(right))
    size = size if c is None else size.maximum(length(c))
    # How far q's optimality condition is from holding with the new dual variable. Without relaxation
    # it is ρ‖Aᴴ B (p − p_before)‖.
    dual = new.rho * length(first.backward(new.u - old.u - left + before))
    soft = new.rho.minimum(new.natural)
    hard = new.rho.maximum(new.natural)
    least_dual_scale = floor * soft * length(first.backward(right))
    dual_scale = (new.rho * length(first.backward(new.u))).maximum(least_dual_scale)
    primal_scale = size.maximum(floor * new.rho / hard * length(new.u))
    return _Residuals(length(left - right), dual, primal_scale, dual_scale)


def _rebalanced(second: Update, state: _State, first_rho: Tensor) -> _State:
    """Move ρ halfway, in logarithms, to where B p and λ / ρ would have travelled equally far."""
    dual = state.u * state.rho[:, None, None]
    wanted = length(dual - state.earlier_dual) / length(second.forward(state.p - state.earlier_p))
    change = (wanted / state.rho).nan_to_num(1.0).sqrt().clamp(1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    rho = (state.rho * change).clamp(
        first_rho.minimum(state.natural) / _RHO_RANGE, first_rho.maximum(state.natural) * _RHO_RANGE
    )
    return state._replace(rho=rho, u=dual / rho[:, None, None], earlier_p=state.p, earlier_dual=dual)


def _iterate(
    first: Update, second: Update, c: Tensor | None, state: _State, shape: torch.Size, options: Options
) -> Solution:
    adapt, relaxation, max_iter, check_every = _settings(options)
    tol = tolerance(options.get("tol"), state.q.dtype)
    recorder = Recorder(state.rho)
    first_rho = state.rho
    floor = min(1.0, max(_LEAST_SCALE, _SCALE_ROUNDINGS * torch.finfo(state.q.dtype).eps / max(tol, 1e-300)))
    answers = [torch.empty_like(each) for each in state[:3]]
    converged = torch.zeros_like(state.rows, dtype=torch.bool)
    iterations = torch.zeros_like(state.rows)
    next_change = _FIRST_CHANGE
    for iteration in range(1, max_iter + 1):
        measure = iteration % check_every == 0 or iteration == max_iter
        old = state
        state, slack = _step(first, second, c, old, relaxation, measure)
        if not measure:
            continue
        found = _residuals(first, second, c, old, state, floor)
        rows = state.rows
        objective = first.term(state.q) + second.term(state.p)
        dual = found.dual + slack
        recorder.record(iteration, rows, objective, found.primal, dual, state.rho)
        sound = (found.primal + dual + objective + found.primal_scale + found.dual_scale).isfinite()
        solved = (found.primal <= tol * found.primal_scale) & (dual <= tol * found.dual_scale) & sound
        if solved.any():
            multiplier = state.u * state.rho[:, None, None]
            x, sign = (state.p, -1) if c is None else (state.q, 1)
            solved &= first.is_settled(x, multiplier, objective, tol)
            solved &= second.is_settled(state.p, sign * multiplier, objective, tol)
        stops = solved | ~sound | (iteration == max_iter)
        if adapt and iteration >= next_change:
            rebalanced = _rebalanced(second, state, first_rho[rows])
            next_change = int(_CHANGE_SPACING * iteration)
        else:
            rebalanced = state
        if stops.any():
            latest = state.q, state.p, state.u * state.rho[:, None, None]
            for answer, value in zip(answers, latest, strict=True):
                answer[rows[stops]] = value[stops]
            converged[rows[stops]] = solved[stops]
            iterations[rows[stops]] = iteration
            pick = _picker(rows.shape, (~stops).nonzero()[:, 0])
            first = first.picked(pick)
            second = second.picked(pick)
            c = None if c is None else pick(c, 2)
            rebalanced = _State(*(each[~stops] for each in rebalanced))
        state = rebalanced
        if not len(state.rows):
            break
    q, p, dual = (each.view(*shape, *each.shape[1:]) for each in answers)
    objective, primal, residual, rho = recorder.latest.view(4, *shape)
    return Solution(
        q,
        p,
        dual,
        objective,
        converged.view(shape),
        iterations.view(shape),
        primal,
        residual,
        rho,
        recorder.history(shape),
    )


def _first_vectors(warm: Any, sizes: tuple[int, int, int], proximal: bool) -> dict[str, Tensor]:
    if isinstance(warm, Solution):
        given = {"q": warm.q, "p": warm.p, "dual": warm.dual}
    else:
        given = {} if warm is None else dict.fromkeys(("q", "p") if proximal else ("q",), warm)
    found = {name: data(f"the warm start's {name}", value, 2) for name, value in given.items()}
    for name, size in zip(("q", "p", "dual"), sizes, strict=True):
        if name in found:
            same_length(f"the warm start's {name}", found[name], size, "this problem's has")
    return found


@torch.no_grad()
@in_full()
def _solve(
    f: Term, g: Term, coupling: dict[str, Tensor], sizes: tuple[int, int, int], options: Options
) -> Solution:
    """`coupling` holds A, B and c, or nothing for q = p. `sizes` are those of q, p and the constraint."""
    for name, term, size in (("f", f, sizes[0]), ("g", g, sizes[1])):
        if term._size not in (None, size):
            raise ValueError(
                f"{name} takes vectors of {term._size} entries, and the constraint gives it {size}"
            )
    warm = options.get("warm_start")
    start = _first_vectors(warm, sizes, not coupling)
    rho = options.get("rho")
    given = warm.rho if rho is None and isinstance(warm, Solution) else rho
    rho = amounts("rho", 1.0 if given is None else given, positive=True)
    shapes = {
        name: each.shape[:-2]
        for name, each in (coupling | {f"the warm start's {k}": v for k, v in start.items()}).items()
    }
    shape = joint_shape({"f": f._batch(), "g": g._batch(), "rho": rho.shape} | shapes)

    # All gets one dtype and device, and even units.
    held = [each for term in (f, g) for each, axes in term._tensors().values() if axes]
    like = alike(*(each.new_zeros(()) for each in [*held, *coupling.values()] or start.values()))[0]
    f, g = (term._mapped(lambda each, _: each.to(like.dtype).to(like.device)) for term in (f, g))
    a, b, c = (coupling[name].to(like) if coupling else None for name in ("A", "B", "c"))
    one, two, weights = evened(Side(f, a), Side(g, b))
    units = [
        like.new_ones(()) if each is None else each[..., None] for each in (one.units, two.units, weights)
    ]
    q, p, dual = (
        (start.get(name, like.new_zeros(size, 4)).to(like.dtype).to(like.device) / unit).expand(
            *shape, size, 4
        )
        for name, size, unit in zip(("q", "p", "dual"), sizes, units, strict=True)
    )
    c = None if c is None else c * units[2]
    rho = rho.to(like.dtype).to(like.device).expand(shape)
    natural = natural_rho((one, two), (q, p), c).expand(shape)
    if given is None:
        rho = torch.where(natural.log().abs() > math.log(_NEAR_ONE), natural, rho)

    # From here on the problems are one flat batch.
    rows = torch.arange(shape.numel(), device=like.device)
    pick = _picker(shape, rows)
    q, p, dual = (each.reshape(len(rows), *each.shape[-2:]).clone() for each in (q, p, dual))
    first, second = (
        update_for(side.term, side.matrix, shape, x).picked(pick) for side, x in ((one, q), (two, p))
    )
    natural = natural.where(natural > 0, rho).flatten()
    rho = rho.flatten()
    state = _State(q, p, dual / rho[:, None, None], rho, rows, natural, p, dual)
    found = _iterate(first, second, None if c is None else pick(c, 2), state, shape, options)
    return dataclasses.replace(found, q=found.q * units[0], p=found.p * units[1], dual=found.dual * units[2])


def admm(
    f: Term | Function | None,
    g: Term | Function | None,
    a: WidelyLinear | Numbers,
    b: WidelyLinear | Numbers,
    c: Numbers,
    **options: Unpack[Options],
) -> Solution:
    """Minimise f(q) + g(p) subject to a(q) + b(p) = c.

    Args:
        f, g: Each a `Term`, a differentiable convex torch function from (..., n, 4) to (...), or None.
        a, b: `WidelyLinear` operators, or matrices (..., m, n, 4).
        c: (..., m, 4).
        **options: `rho`, `adapt`, `relaxation`, `tol`, `max_iter`, `check_every` and `warm_start`.

    Returns:
        A `Solution`.
    """
    a = operator_of("a", a)
    b = operator_of("b", b)
    c = data("c", c, 2)
    for name, operator in (("a", a), ("b", b)):
        same_length("c", c, operator.shape[-2], f"the rows of {name} number")
    coupling = {"A": a._matrix, "B": b._matrix, "c": c}
    sizes = (a.shape[-1], b.shape[-1], c.shape[-2])
    return _solve(term_of("f", f), term_of("g", g), coupling, sizes, options)


def proximal_admm(
    f: Term | Function | None, g: Term | Function | None, **options: Unpack[Options]
) -> Solution:
    """Minimise f(q) + g(p) subject to q = p.

    Args:
        f, g: As in `admm`.
        **options: Likewise. If neither term knows the size of q, give a `warm_start`.

    Returns:
        A `Solution`.
    """
    f = term_of("f", f)
    g = term_of("g", g)
    warm = options.get("warm_start")
    size = f._size or g._size
    if size is None:
        if warm is None:
            raise ValueError("neither term knows the size of q; pass a first q as warm_start")
        size = data("the warm start", getattr(warm, "q", warm), 2).shape[-2]
    return _solve(f, g, {}, (size, size, size), options)
