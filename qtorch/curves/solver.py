"""Runs the kernel on some curves until all have finished, and packs those that have not ever closer."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.curves.driver import FIT
from qtorch_kernels.curves.models import GIVEN
from qtorch_kernels.curves.state import FINISHED, OPEN, POISSON, SCREEN, STATE, WORK, Extents, Fitting, Rules
from qtorch_kernels.lanes import STRIDE_UNIT

from .. import checks, targets
from .arrays import Array
from .data import Curves
from .hosted import Hosted
from .model import quietly
from .tracing import Traced

_STEPS = 24  # of a launch that keeps its device busy. Then some lanes have finished, and can be packed
_BUSY_WAVES = 16  # of tasks. With fewer, a launch takes more steps, since packing gains little
_LAUNCH_EFFORT = 2**29  # about 0.2 s on a CPU
_MODEL_EFFORT = 8  # multiplications for each parameter at a point: a guess
_LEAST_BUSY = 0.85  # the share of lanes below which they are packed again
_FEWEST_TO_PACK = 8  # curves. So few share a vector anyway
_VALUE_ROUNDINGS = 16  # that a model's value may carry


def extents_of(residuals: int, parameters: int, traced: Traced | None, weighted: bool) -> Extents:
    """The inputs of a model that is not traced are its values and its slopes."""
    points = residuals + -residuals % 4
    inputs = parameters + 1 if traced is None else traced.variables
    pairs = parameters * (parameters + 1) // 2
    scratch = 0 if traced is None else traced.objective.temporaries
    return Extents(STRIDE_UNIT, parameters, pairs, points, points * weighted, points * inputs, scratch)


def kronecker_sequence(linear: list[bool], seed: int) -> tuple[Array, Array]:
    """The strides and shifts of the candidates, in 2⁻³² of each parameter's range.

    For d searched parameters the strides are the powers of 1/φ, where φ^(d+1) = φ + 1 generalises the
    golden ratio.
    """
    searched = ~np.array(linear)
    ratio = 2.0
    for _ in range(50):  # a fixed-point iteration, which gains a bit in each round
        ratio = (1 + ratio) ** (1 / (max(searched.sum(), 1) + 1))
    strides = (2**32 * ratio ** -searched.cumsum().astype(float)).astype(np.int64) | 1
    return strides * searched, np.random.default_rng(seed).integers(2**32, size=len(linear))


def _packed(table: Tensor) -> Tensor:
    """(tasks, rows, lanes), from a row for each curve. The spare lanes have finished."""
    padded = torch.nn.functional.pad(table, (0, 0, 0, -len(table) % STRIDE_UNIT))
    return padded.view(-1, STRIDE_UNIT, table.shape[1]).mT.contiguous()


def _rows(state: Tensor, lanes: Tensor) -> Tensor:
    return state[lanes // STRIDE_UNIT, :, lanes % STRIDE_UNIT]


class Solver:
    """`fields` are those of the kernel's state, with a row for each curve. Only the `wanted` are fitted."""

    def __init__(self, model: Traced | Hosted, rules: Rules, curves: Curves, wanted: Tensor) -> None:
        y = curves.y
        self._traced = model if isinstance(model, Traced) else None
        self._hosted = None if isinstance(model, Traced) else model
        self._residuals = y.shape[1]
        self._extents = extents_of(
            y.shape[1], curves.start.shape[1], self._traced, curves.weights is not None
        )
        self._rules = rules._replace(
            strides=checks.tensor(rules.strides, torch.int64, y.device),
            shifts=checks.tensor(rules.shifts, torch.int64, y.device),
            unit=y.new_tensor([rules.unit]),
        )
        self._constants = checks.tensor(self._traced.constants if self._traced else [0], y.dtype, y.device)
        self._timed_steps = 1
        self._live = wanted.nonzero()[:, 0]  # the curve in each lane
        by_curve = self._extents._replace(stride=1)
        self._table = y.new_zeros(len(y), STATE.size(by_curve))
        self.fields = {name: each.squeeze(-1) for name, each in STATE.views(self._table, by_curve).items()}
        self._fill(rules, curves)

    def _fill(self, rules: Rules, curves: Curves) -> None:
        fields = self.fields
        y = curves.y
        fields["observed"].fill_(math.nan)[:, : self._residuals] = y
        if curves.weights is not None:
            fields["weights"][:, : self._residuals] = curves.weights
        if self._traced and curves.x is not None:
            self._inputs(fields["inputs"]).copy_(curves.x.view(len(y), -1, self._residuals))
        if rules.loss == POISSON:
            weights = 1 / y.clamp(min=1).sqrt()
        else:
            weights = rules.unit * (1 if curves.weights is None else curves.weights)
        rounding = _VALUE_ROUNDINGS * torch.finfo(y.dtype).eps
        fields["floor"].copy_((rounding * weights * y).square().nansum(1))  # the cost that rounding makes
        fields["variation"].copy_((weights * (y - y.nanmean(1, keepdim=True))).square().nansum(1))
        fields["low"][:] = curves.low
        fields["high"][:] = curves.high
        fields["trial"][:] = curves.start
        fields["best"][:] = curves.start
        fields["phase"][:] = OPEN
        fields["best_cost"][:] = math.inf

    def _inputs(self, rows: Tensor) -> Tensor:
        """(..., variables, residuals)."""
        return rows.unflatten(-1, (-1, self._extents.points))[..., : self._residuals]

    @quietly()
    def _evaluate(self, hosted: Hosted, views: dict[str, Tensor], lanes: Tensor) -> None:
        """Candidates need no slopes, as no parameter is known to be linear."""
        rows = self._live[lanes].cpu().numpy()
        params = checks.reals("the parameters", _rows(views["trial"], lanes))
        found = np.zeros((len(rows), self._extents.parameters + 1, self._residuals))
        found[:, 0] = hosted.values(rows, params)
        sloped = (views["phase"].flatten()[lanes] != SCREEN).cpu().numpy()
        if sloped.any():
            found[sloped, 1:] = hosted.slopes(rows[sloped], params[sloped], found[sloped, 0]).slopes
        inputs = self._inputs(views["inputs"].mT)
        inputs[lanes // STRIDE_UNIT, lanes % STRIDE_UNIT] = checks.tensor(found, inputs.dtype, inputs.device)

    def _launcher(self, state: Tensor, work: Tensor) -> Callable[[], None]:
        extents = self._extents
        target = targets.target_for(state.device)
        tasks = len(state)
        effort = extents.points * (extents.pairs + _MODEL_EFFORT * extents.parameters)  # of a curve's step
        effort += self._traced.objective.effort if self._traced else 0
        affordable = _LAUNCH_EFFORT // (math.ceil(tasks / target.wave) * STRIDE_UNIT * effort)
        useful = _STEPS * max(1, _BUSY_WAVES * target.wave // tasks)
        steps = max(1, min(affordable, useful)) if self._traced else 1
        memory = state, STATE.size(extents), work, WORK.size(extents)
        job = Fitting(steps, len(self._live), extents, self._rules, self._constants, *memory)
        objective = self._traced.objective if self._traced else GIVEN
        dtype = checks.DTYPES[state.dtype]

        def launch() -> None:
            """Under a watchdog the launches start with one step, since the model's cost is not known."""
            count = min(steps, self._timed_steps) if target.has_watchdog else steps
            started = time.perf_counter()
            target.each(
                FIT, objective, dtype, job._replace(steps=count), tasks, count * effort // _MODEL_EFFORT
            )
            target.finish()
            self._timed_steps = max(1, targets.paced(count, time.perf_counter() - started))

        return launch

    def run(self) -> Iterator[int]:
        """Yields how many curves are left."""
        state = _packed(self._table[self._live])
        work = state.new_zeros(len(state), WORK.size(self._extents))
        while len(self._live):
            views = STATE.views(state.flatten(1), self._extents)
            launch = self._launcher(state, work)
            busy = views["phase"].flatten() != FINISHED
            worth_packing = _LEAST_BUSY * len(self._live) if len(self._live) > _FEWEST_TO_PACK else 0
            while (left := int(busy.sum())) > worth_packing:
                if self._hosted:
                    self._evaluate(self._hosted, views, busy.nonzero()[:, 0])
                launch()
                busy = views["phase"].flatten() != FINISHED
                yield left
            ended = (~busy[: len(self._live)]).nonzero()[:, 0]
            going = busy.nonzero()[:, 0]
            self._table[self._live[ended]] = _rows(state, ended)
            state = _packed(_rows(state, going))
            self._live = self._live[going]
