"""Fits all curves on the fastest route that gives what the model gives, a chunk at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from qtorch_kernels.curves.state import STATE, WORK, Rules
from qtorch_kernels.lanes import STRIDE_UNIT

from .. import memory, targets
from ..targets import HOST
from . import batching, tracing, verification, whole_curves
from .arrays import Array
from .data import Curves
from .hosted import InPython
from .losses import Loss
from .model import Model, quietly
from .result import FitStatus
from .solution import Solution, solve
from .solver import extents_of, kronecker_sequence
from .untangling import untangled

_CHUNK_BYTES = {"cpu": 2**25, "cuda": 2**29}  # for each thread of a CPU, and for a GPU
_LARGEST_SHARED_TASK = 2**27  # bytes. Larger tasks run one at a time
_STATE_COPIES = 3  # by curve, packed, and being packed again
_MOST_CAUSE = 200  # characters


class Route(NamedTuple):
    traced: tracing.Traced | None
    together: batching.Together | None
    dtype: torch.dtype
    message: str


class Search(NamedTuple):
    """As the user set it."""

    seed: int
    budget: int
    patience: int  # 0 for one descent


class WrongRouteError(Exception):
    """Its fits are not those of the model as it is written."""


def _some(solution: Solution, rows: Array) -> Solution:
    return Solution(*(each[torch.from_numpy(rows)] for each in solution))


class Fitter:
    def __init__(self, model: Model, loss: Loss, search: Search, device: torch.device) -> None:
        self._model = model
        self._data = model.data
        self._loss = loss
        self._search = search
        self._device = device
        self.fitted_alone = 0  # curves that left their route

    def _traced(self) -> tracing.Traced:
        """A formula for one point is quicker to trace, and its code serves any number of points."""
        try:
            return tracing.trace(self._model)
        except Exception:
            return whole_curves.trace(self._model)

    def routes(self, dtype: torch.dtype) -> Iterator[Route]:
        """From the fastest to the one that is the model itself."""
        widened = "; in float64, since float32 gave other values than Python"

        def in_each_dtype(route: Route) -> Iterator[Route]:
            yield route
            if dtype != torch.float64:
                yield route._replace(dtype=torch.float64, message=route.message + widened)

        try:
            with quietly():
                traced = self._traced()
        except Exception as error:
            cause = " ".join(str(error).split())[:_MOST_CAUSE]
        else:
            yield from in_each_dtype(Route(traced, None, dtype, "the model was compiled, with exact slopes"))
            cause = "its compiled code gave other values than it does"
        message = (
            f"the model ran in Python, {{}} and with differences for slopes. It was not compiled: {cause}"
        )
        with quietly():
            together = batching.way_to_batch(self._model)
        if together:
            yield from in_each_dtype(
                Route(None, together, dtype, message.replace("{}", "for many curves at once", 1))
            )
        yield Route(None, None, torch.float64, message.replace("{}", "curve by curve", 1))

    def _rules(self, traced: tracing.Traced | None) -> Rules:
        linear = traced.linear if traced else [False] * len(self._data.names)
        seed, budget, patience = self._search
        return Rules(
            seed, self._loss.kind, budget, patience, *kronecker_sequence(linear, seed), 1 / self._loss.f_scale
        )

    def chunks(self, route: Route) -> Iterator[Array]:
        data = self._data
        on_gpu = self._device.type == "cuda"
        extents = extents_of(data.residuals, len(data.names), route.traced, data.weighted)
        task_bytes = (_STATE_COPIES * STATE.size(extents) + WORK.size(extents)) * route.dtype.itemsize
        memory.require(task_bytes, self._device if on_gpu else None, f"curves of {data.points:,} points")
        tasks = max(_CHUNK_BYTES["cuda" if on_gpu else "cpu"] // task_bytes, 1)
        if not on_gpu and task_bytes < _LARGEST_SHARED_TASK:
            tasks *= torch.get_num_threads()
        for first in range(0, data.count, tasks * STRIDE_UNIT):
            yield np.arange(first, min(first + tasks * STRIDE_UNIT, data.count))

    def _exactly(self, rows: Array) -> Curves:
        return self._data.read(self._model.reading, rows, torch.float64, HOST)

    @cached_property
    def _is_pointwise(self) -> bool:
        return tracing.is_pointwise(self._model)

    def _disagree(self, rows: Array, solution: Solution, chosen: Array) -> Array:
        if not chosen.size:
            return np.zeros(0, bool)
        return verification.disagree(
            self._model, self._loss, self._exactly(rows[chosen]), _some(solution, chosen)
        )

    def _to_fit_alone(self, rows: Array, solution: Solution, missing: Array) -> Array:
        """Curves that the route has failed, though it serves the others.

        A route hands the model all of x, so it is right for a curve with missing points only if those do not
        change the values at the rest. That is tried for each pattern of them.
        """
        status = solution.status.numpy()
        lost = np.flatnonzero(status == FitStatus.NOT_FINITE)
        lost = lost[self._disagree(rows, solution, lost)]
        gappy = np.flatnonzero(missing.any(1) & (status <= FitStatus.MAX_NFEV))
        if not gappy.size or self._is_pointwise:
            return lost
        first = pattern = np.arange(len(gappy))
        if self._model.reading.shared:
            _, first, pattern = np.unique(np.packbits(missing[gappy], 1), True, True, axis=0)
        return np.concatenate([lost, gappy[self._disagree(rows, solution, gappy[first])[pattern.ravel()]]])

    def _untangle(self, route: Route, rows: Array, solution: Solution) -> None:
        chosen = np.flatnonzero((solution.tangled.any(1) & (solution.status == FitStatus.CONVERGED)).numpy())
        if chosen.size:
            curves = self._exactly(rows[chosen])
            model = (
                tracing.Replayed(route.traced, curves)
                if route.traced
                else InPython(self._model, route.together, curves)
            )
            after = untangled(model, self._rules(None), self._loss, curves, _some(solution, chosen))
            solution.put(torch.from_numpy(chosen), after)

    def _solved(self, route: Route, rows: Array, left: Callable[[int], object]) -> tuple[Solution, Array]:
        """With where each curve's points are missing."""

        def on(target: targets.Target) -> tuple[Solution, Array]:
            curves = self._data.read(self._model.reading, rows, route.dtype, target.device)
            model = route.traced or InPython(self._model, route.together, curves)
            solution = solve(model, self._rules(route.traced), self._loss, curves, left)
            return solution, curves.y.isnan().cpu().numpy()

        return targets.on_device_or_host(self._device, on)

    def fit(self, route: Route, rows: Array, left: Callable[[int], object] = int) -> Solution:
        """`left` hears how many of them are still going."""
        solution, missing = self._solved(route, rows, left)
        with quietly():
            alone = np.zeros(0, int)
            if route.traced or route.together:
                alone = self._to_fit_alone(rows, solution, missing)
                samples = np.setdiff1d(verification.samples(solution), alone)
                if self._disagree(rows, solution, samples).any():
                    raise WrongRouteError
            self._untangle(route, rows, solution)
        if alone.size:
            self.fitted_alone += len(alone)
            solution.put(torch.from_numpy(alone), self.fit(Route(None, None, torch.float64, ""), rows[alone]))
        return solution
