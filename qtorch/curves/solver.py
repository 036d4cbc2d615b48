"""Runs the kernel on some curves until all have finished, and packs those that have not ever closer."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.curves.driver import FIT
from qtorch_kernels.curves.models import GIVEN
from qtorch_kernels.curves.state import FINISHED, OPEN, POISSON, SCREEN, STATE, WORK, Extents, Fitting, Rules
from qtorch_kernels.lanes import STRIDE_UNIT

from .. import checks, targets
from .data import Curves
from .plain import PlainModel, quietly
from .tracing import Traced

_STEPS = 24  # of a launch that keeps its device busy. Then some lanes have finished, and can be packed
_LAUNCH_EFFORT = 2**29  # about 0.2 s on a CPU
_LEAST_BUSY = 0.85  # the share of lanes below which they are packed again


def extents_of(model: PlainModel, traced: Traced | None, weighted: bool) -> Extents:
    points, size = model.shape[0] + -model.shape[0] % 4, model.shape[1]
    inputs = size + 1 if traced is None else traced.reads_x * len(np.atleast_2d(model.sample))
    return Extents(STRIDE_UNIT, size, size * (size + 1) // 2, points, points * weighted, points * inputs)


def sequence(linear: list[bool], seed: int) -> tuple[Any, Any]:
    """The candidates' strides, which are powers of a generalised golden ratio, and their shifts."""
    ratio, searched = 2.0, ~np.array(linear)
    for _ in range(50):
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
    """`fields` are those of the kernel's state, with a row for each curve."""

    def __init__(
        self, model: PlainModel, traced: Traced | None, rules: Rules, curves: Curves, wanted: Tensor
    ) -> None:
        self._model, self._traced, self._curves = model, traced, curves
        self._timed_steps = 1
        self._extents, y = extents_of(model, traced, curves.weights is not None), curves.y
        strides, shifts = (
            checks.tensor(each, torch.int64, y.device) for each in (rules.strides, rules.shifts)
        )
        self._rules = rules._replace(strides=strides, shifts=shifts, unit=y.new_tensor([rules.unit]))
        self._constants = checks.tensor(traced.constants if traced else [0], y.dtype, y.device)
        by_curve = self._extents._replace(stride=1)
        self._table, self._live = y.new_zeros(len(y), STATE.size(by_curve)), wanted.nonzero()[:, 0]
        self.fields = fields = {
            name: each.squeeze(-1) for name, each in STATE.views(self._table, by_curve).items()
        }
        fields["observed"].fill_(math.nan)[:, : y.shape[1]] = y
        if curves.weights is not None:
            fields["weights"][:, : y.shape[1]] = curves.weights
        if traced and curves.x is not None:
            self._inputs(fields["inputs"]).copy_(curves.x.view(len(y), -1, y.shape[1]))
        scale = (
            1 / y.clamp(min=1).sqrt()
            if rules.loss == POISSON
            else rules.unit * (1 if curves.weights is None else curves.weights)
        )
        fields["floor"].copy_(
            (16 * torch.finfo(y.dtype).eps * scale * y).square().nansum(1)
        )  # the cost that rounding makes
        fields["variation"].copy_((scale * (y - y.nanmean(1, keepdim=True))).square().nansum(1))
        first = {"low": curves.low, "high": curves.high, "trial": curves.start, "best": curves.start}
        for name, value in (first | {"phase": OPEN, "best_cost": math.inf}).items():
            fields[name][:] = value

    def _inputs(self, rows: Tensor) -> Tensor:
        """(..., variables, points)."""
        return rows.unflatten(-1, (-1, self._extents.points))[..., : self._model.shape[0]]

    @quietly()
    def _evaluate(self, views: dict[str, Tensor], lanes: Tensor) -> None:
        """In Python. Candidates need no slopes, as no parameter is known to be linear."""
        curves, model, rows = self._curves, self._model, self._live[lanes]
        params, low, high, start = (
            checks.reals("", each)
            for each in (
                _rows(views["trial"], lanes),
                curves.low[rows],
                curves.high[rows],
                curves.start[rows],
            )
        )
        x = model.sample if curves.x is None else checks.reals("xdata", curves.x[rows])
        found = np.zeros((len(lanes), model.shape[1] + 1, model.shape[0]))
        found[:, 0] = model.values(x, params)
        if (sloped := (views["phase"].flatten()[lanes] != SCREEN).cpu().numpy()).any():
            usual = np.where(start != 0, abs(start), np.where(high - low < math.inf, high - low, 1.0))
            found[sloped, 1:] = model.slopes(
                x if model.shared else x[sloped], *(each[sloped] for each in (params, low, high, usual))
            )
        inputs = self._inputs(views["inputs"].mT)
        inputs[lanes // STRIDE_UNIT, lanes % STRIDE_UNIT] = checks.tensor(found, inputs.dtype, inputs.device)

    def _launcher(self, state: Tensor, work: Tensor) -> Callable[[], Any]:
        extents, target, tasks = self._extents, targets.target_for(state.device), len(state)
        effort = extents.points * (extents.pairs + 8 * extents.parameters)
        most = _LAUNCH_EFFORT // (-(-tasks // target.wave) * STRIDE_UNIT * effort)
        steps = max(1, min(most, _STEPS * max(1, 16 * target.wave // tasks))) if self._traced else 1
        sizes = state, STATE.size(extents), work, WORK.size(extents)
        job = Fitting(steps, len(self._live), extents, self._rules, self._constants, *sizes)
        objective = self._traced.objective if self._traced else GIVEN
        dtype = checks.DTYPES[state.dtype]

        def launch() -> None:
            """Under a watchdog the launches start with one step, since the model's cost is not known."""
            count = min(steps, self._timed_steps) if target.has_watchdog else steps
            started = time.perf_counter()
            target.each(FIT, objective, dtype, job._replace(steps=count), tasks, count * effort // 8)
            target.finish()
            self._timed_steps = max(1, targets.paced(count, time.perf_counter() - started))

        return launch

    def run(self) -> Iterator[int]:
        """Yields how many curves are left."""
        state = _packed(self._table[self._live])
        work = state.new_zeros(len(state), WORK.size(self._extents))
        while len(self._live):
            views, launch = STATE.views(state.flatten(1), self._extents), self._launcher(state, work)
            busy = views["phase"].flatten() != FINISHED
            while (left := int(busy.sum())) > (_LEAST_BUSY * len(self._live) if len(self._live) > 8 else 0):
                if not self._traced:
                    self._evaluate(views, busy.nonzero()[:, 0])
                launch()
                busy = views["phase"].flatten() != FINISHED
                yield left
            ended, going = (~busy[: len(self._live)]).nonzero()[:, 0], busy.nonzero()[:, 0]
            self._table[self._live[ended]] = _rows(state, ended)
            state, self._live = _packed(_rows(state, going)), self._live[going]
