"""Compiles a model that is a formula for one point, by calling it with symbols."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtorch_kernels.curves import models
from qtorch_kernels.records import Objective

from .. import checks, tracing
from ..tracing import Graph, Symbol, UntraceableError
from .arrays import Array
from .data import Curves
from .differences import Slopes
from .model import Model

_MOST_NODES = 5000  # more would take minutes to compile


class Traced(NamedTuple):
    objective: Objective
    constants: Array
    linear: list[bool]
    variables: int  # of each curve's own x, which goes into the kernel
    # In NumPy, from parameters (curves, P) and any x (curves, variables, points). It gives those of the value
    # and its slopes that the slice chooses, as (curves, chosen, points).
    replay: Callable[[slice, Array, Array | None], Array]


class Replayed:
    """A trace in NumPy, for some curves."""

    def __init__(self, traced: Traced, curves: Curves) -> None:
        self._traced = traced
        points = curves.y.shape[1]
        self._x = (
            None if curves.x is None else checks.reals("xdata", curves.x).reshape(len(curves.y), -1, points)
        )

    def _replayed(self, chosen: slice, rows: Array, params: Array) -> Array:
        return self._traced.replay(chosen, params, None if self._x is None else self._x[rows])

    def values(self, rows: Array, params: Array) -> Array:
        return self._replayed(slice(1), rows, params)[:, 0]

    def slopes(self, rows: Array, params: Array, values: Array, finest: bool = False) -> Slopes:
        slopes = self._replayed(slice(1, None), rows, params)
        return Slopes(slopes, np.full(params.shape, np.finfo(float).eps))


def require_traceable(model: Model, symbolic_x: bool) -> None:
    if model.data.mixing.has_covariance:
        raise UntraceableError("a covariance mixes its values")
    if symbolic_x and model.reading.variables is None:
        raise UntraceableError("each curve's x has another shape than its values")


def own_variables(model: Model) -> int:
    """Those of each curve's x that go into the kernel."""
    if model.reading.shared:
        return 0
    if model.data.mixing.is_complex:
        raise UntraceableError("its values are complex, and each curve has its own x")
    return math.prod(model.reading.variables or ())


def _recorded(model: Model, symbolic_x: bool) -> tuple[Graph, list[Symbol]]:
    """The model's arithmetic, and its value or the two parts of that.

    An x that is not symbolic is handed over as it is, to do anything with.
    """
    require_traceable(model, symbolic_x)
    variables = model.reading.variables
    graph = Graph(model.data.axes.grid)
    params = [graph.node("parameter", i) for i in range(len(model.data.names))]

    def traced(function: Callable[..., Any]) -> list[Symbol]:
        x: object = model.argument(model.reading.argument(None)) if not symbolic_x else graph.node("input", 0)
        if symbolic_x and variables:
            x = tracing.Variables(graph.node("input", k) for k in range(variables[0]))
        value = function(x, *params)
        return list(map(graph.of, graph.parts_of(value) if model.data.mixing.is_complex else [value]))

    try:
        parts = traced(model.function)
    except Exception:
        parts = traced(tracing.adopted(model.function))
    own_x = model.sample.x if model.sample.x is not None else model.reading.argument(None)
    inputs = np.atleast_2d(own_x) if symbolic_x else None
    for probe in model.probes:  # a trace misses what is done in place, or at random
        real, *imag = tracing.evaluated(graph, parts, probe.params, inputs)
        if not model.agrees(real + 1j * imag[0] if imag else real, probe.values):
            raise UntraceableError("its trace gives other values than it does")
    return graph, parts


def _one_after_the_other(graph: Graph, real: Symbol, imag: Symbol, points: int) -> Symbol:
    """The kernel fits real numbers, so it gets every point twice: first for the real part, then the other."""
    graph.columns = [np.tile(each, 2) for each in graph.columns]
    is_real = graph.node("column", len(graph.columns))
    graph.columns.append(np.repeat([1.0, 0.0], points))
    return is_real.through("where", real, imag)


def is_pointwise(model: Model) -> bool:
    """Whether each value is known to depend on its own point alone, and so on no missing one."""
    try:
        _recorded(model, symbolic_x=True)
    except Exception:
        return False
    return True


def trace(model: Model) -> Traced:
    variables = own_variables(model)
    graph, (output, *imag) = _recorded(model, symbolic_x=not model.reading.shared)
    if imag:
        output = _one_after_the_other(graph, output, imag[0], model.data.points)
    gradient = tracing.slopes(graph, output, len(model.data.names))
    if len(graph.nodes) > _MOST_NODES:
        raise UntraceableError(f"with its slopes it has over {_MOST_NODES:,} operations")
    outputs = [output, *gradient]
    columns = [np.pad(each, (0, -len(each) % 4)) for each in graph.columns]

    def replay(chosen: slice, params: Array, x: Array | None) -> Array:
        inputs = None if x is None else x.swapaxes(0, 1)
        found = tracing.evaluated(graph, outputs[chosen], params.T[..., None], inputs)
        return np.stack([np.broadcast_to(each, (len(params), model.data.residuals)) for each in found], 1)

    return Traced(
        objective=models.traced(graph.nodes, [each.position for each in outputs], len(graph.scalars)),
        constants=np.concatenate([graph.scalars, *columns, [0.0]]),
        linear=tracing.linear(graph, gradient),
        variables=variables,
        replay=replay,
    )
