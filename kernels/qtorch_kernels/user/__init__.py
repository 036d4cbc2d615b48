"""Turns a user's function of one point into an objective.

It is compiled in lanes if it can be: arithmetic, loops and the usual functions. One that branches on
a coordinate, or works on whole arrays, is compiled for one point at a time instead, and on a float64
copy of the point if it needs that, as a product with a float64 matrix does.
"""

import inspect
import itertools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import overload, register_jitable

from ..lanes import attempt, column, device_function, lanes, threads
from ..records import Objective, Sample
from .functions import in_lanes
from .views import array_at, array_of, vector

MODES = ("lanes", "points", "float64")  # in the order in which to try them
_numbers = itertools.count()


def _is_helper(value: Any) -> bool:
    return inspect.isfunction(value) and str(value.__module__).partition(".")[0] not in (
        "numpy",
        "numba",
        "torch",
    )


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*nested)


def _adopt(function: Any, lanewise: bool, adopted: dict[Any, Any]) -> Any:
    """A copy that Numba can call, which refers to such copies of the functions that it calls."""

    def swap(value: Any) -> Any:
        value = value.py_func if isinstance(value, Dispatcher) else getattr(value, "fused_function", value)
        if _is_helper(value):
            return adopted.get(value) or _adopt(value, lanewise, adopted)
        return in_lanes(value) if lanewise else value

    seen = function.__builtins__ | function.__globals__
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    scope = {"__builtins__": function.__builtins__, "__name__": __name__}
    copy = adopted[function] = types.FunctionType(
        function.__code__, scope, None, function.__defaults__, cells
    )
    copy.__qualname__ = f"user_{next(_numbers)}"
    scope |= {name: swap(seen[name]) for name in _names(function.__code__) if name in seen}
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = swap(original.cell_contents)
    options = {"forceinline": True, "error_model": "numpy", "_nrt": not lanewise}
    register_jitable(**options)(copy)  # numba-cuda refuses `boundscheck`, so cuda.py turns it on
    overload(copy, options | {"boundscheck": True}, strict=False, target="cpu")(lambda *_, **__: copy)
    return copy


def objective_of(function: Callable[..., Any], takes_data: bool, mode: str) -> Objective:
    """A point at which the function raises gets NaN, and is marked as failed."""
    lanewise = mode == "lanes"
    compiled, inlined = _adopt(function, lanewise, {}), register_jitable(forceinline=True, _nrt=not lanewise)

    def ignoring_data(x: Any, data: Any) -> Any:
        return compiled(x)

    def widening(x: Any, data: Any) -> Any:
        return plain(x.astype(np.float64), data.astype(np.float64))

    plain = compiled if takes_data else inlined(ignoring_data)
    call = inlined(widening) if mode == "float64" else plain

    @attempt
    def score_tile(sample: Sample, tile: Any) -> None:
        sample.scores.values[tile] = call(vector(column(sample.points, tile)), vector(sample.data))

    @attempt
    def score_point(sample: Sample, k: int) -> None:
        sample.scores.values[k] = call(array_at(sample.points, k), array_of(sample.data))

    def together(sample: Sample) -> None:
        for tile in lanes(0, sample.size):
            if not score_tile(sample, tile):
                sample.scores.values[tile], sample.scores.failed[tile] = math.nan, 1.0

    def one_by_one(sample: Sample) -> None:
        for k in threads(sample.size):
            if not score_point(sample, k):
                sample.scores.values[k], sample.scores.failed[k] = math.nan, 1.0

    return Objective(
        compiled.__qualname__, device_function(together if lanewise else one_by_one), cached=False
    )
