"""Compiles a model by calling it with symbols."""

import math
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtorch_kernels.contents import Rebinder, plain_function
from qtorch_kernels.curves import models
from qtorch_kernels.records import Objective

from ..engine.space import Array
from ..fingerprints import UsersCode
from . import derivatives
from .plain import PlainModel
from .symbols import Graph, Symbol, UntraceableError, call

_MOST_NODES = 5000  # more would take minutes to compile


class Traced(NamedTuple):
    objective: Objective
    constants: Array
    linear: list[bool]
    reads_x: bool  # whether each curve's x goes into the kernel


class _Variables(tuple[Symbol, ...]):
    """The rows of an x that differs for each curve."""

    def __getitem__(self, key: Any) -> Any:
        whole = isinstance(key, tuple) and all(each in (Ellipsis, slice(None)) for each in key[1:])
        return super().__getitem__(key[0] if whole else key)


def _on_symbols(function: Callable[..., Any]) -> Callable[..., Any]:
    name = function.__name__
    name = "IEEE's remainder" if function is math.remainder else name  # NumPy's is another
    return lambda *given: call(name, *given) if Symbol in map(type, given) else function(*given)


def _unconverted(function: Callable[..., Any]) -> Callable[..., Any]:
    def convert(value: Any, *given: Any, **named: Any) -> Any:
        return value if isinstance(value, Symbol | _Variables) else function(value, *given, **named)

    convert.__dict__["dtype"] = np.dtype(float)  # so that `float` still names a dtype
    return convert


def _module(module: types.ModuleType) -> Any:
    return types.SimpleNamespace(
        **{name: _STAND_INS.get(id(each), each) for name, each in vars(module).items()}
    )


_STAND_INS: dict[int, Any] = {
    id(each): _on_symbols(each) for each in (*vars(math).values(), max, min) if callable(each)
}
_STAND_INS |= {id(each): _unconverted(each) for each in (float, np.asarray, np.array, np.atleast_1d)}
_STAND_INS |= {id(each): _module(each) for each in (math, np)}


def _adopted(function: Any) -> Any:
    """A copy of a user's function, and of its helpers, in which `math`, `float` and the like take symbols."""
    function = plain_function(function)
    if not isinstance(function, types.FunctionType):
        return function
    return Rebinder(function, lambda value: _STAND_INS.get(id(value), value), UsersCode()).root


def trace(model: PlainModel) -> Traced:
    """An x that all curves share is handed over as it is, so the model may do anything with that alone."""
    (points, count), x = model.shape, model.sample
    graph = Graph(points)
    params = [graph.node("parameter", i) for i in range(count)]
    rows = _Variables(graph.node("input", k) for k in range(0 if model.shared else len(np.atleast_2d(x))))

    def traced(function: Any) -> Symbol:
        return graph.of(
            function(model.argument(x) if model.shared else rows if x.ndim > 1 else rows[0], *params)
        )

    try:
        output = traced(model.function)
    except Exception:
        output = traced(_adopted(model.function))
    for probe, wanted in model.probes:  # a trace misses what is done in place, or at random
        found = derivatives.evaluated(graph, output, probe, np.atleast_2d(x))
        if not model.agrees(found, wanted):
            raise UntraceableError("its trace gives other values than it does")
    gradient = derivatives.slopes(graph, output, count)
    if len(graph.nodes) > _MOST_NODES:
        raise UntraceableError(f"with its slopes it has over {_MOST_NODES:,} operations")
    columns = [np.pad(each, (0, -points % 4)) for each in graph.columns]
    objective = models.traced(
        graph.nodes, [each.position for each in (output, *gradient)], len(graph.scalars)
    )
    constants = np.concatenate([graph.scalars, *columns, [0.0]])
    return Traced(objective, constants, derivatives.linear(graph, gradient), not model.shared)
