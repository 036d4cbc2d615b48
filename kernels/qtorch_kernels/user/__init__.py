"""Turns a user's function of one point into an objective.

It is compiled in lanes if it can be: arithmetic, loops and the usual functions. One that branches on
a coordinate, or works on whole arrays, is compiled for one point at a time instead, and on a float64
copy of the point if it needs that, as a product with a float64 matrix does.
"""

import inspect
import math
import types
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from ..compiling import USERS, F
from ..digests import names_in, plain_function, scope_of
from ..lanes import attempt, column, device_function, lanes, threads
from ..records import Objective, Sample
from .functions import in_lanes
from .views import array_at, array_of, vector

MODES = ("lanes", "points", "float64")  # in the order in which to try them


def name_of(digest: str | None) -> str:
    """Code from disk shares symbols with all other code, so each of a user's functions bears this."""
    return f"{USERS}{digest or uuid.uuid4().hex}"


def named(function: F, name: str) -> F:
    function.__qualname__ = f"{name}_{function.__name__}"
    return function


def _is_helper(value: Any) -> bool:
    return inspect.isfunction(value) and str(value.__module__).partition(".")[0] not in (
        "numpy",
        "numba",
        "torch",
    )


def _adopt(function: Any, name: str, lanewise: bool, adopted: dict[Any, Any]) -> Any:
    """A copy that Numba can call, which refers to such copies of the functions that it calls."""

    def swap(value: Any) -> Any:
        value = plain_function(value)
        if _is_helper(value):
            return adopted.get(value) or _adopt(value, name, lanewise, adopted)
        return in_lanes(value) if lanewise else value

    seen = scope_of(function)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    scope = {"__builtins__": function.__builtins__, "__name__": __name__}
    copy = adopted[function] = types.FunctionType(
        function.__code__, scope, None, function.__defaults__, cells
    )
    copy.__qualname__ = f"{name}_{len(adopted)}"
    scope |= {each: swap(seen[each]) for each in sorted(names_in(function.__code__)) if each in seen}
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = swap(original.cell_contents)
    options = {"forceinline": True, "error_model": "numpy", "_nrt": not lanewise}
    register_jitable(**options)(copy)  # numba-cuda refuses `boundscheck`, so cuda.py turns it on
    overload(copy, options | {"boundscheck": True}, strict=False, target="cpu")(lambda *_, **__: copy)
    return copy


def objective_of(function: Callable[..., Any], takes_data: bool, mode: str, digest: str | None) -> Objective:
    """A point at which the function raises gets NaN, and is marked as failed.

    With a `digest` of the function and all that it reads, its code is kept on disk.
    """
    lanewise, name = mode == "lanes", f"{name_of(digest)}_{mode}{takes_data:d}"
    compiled, inlined = (
        _adopt(function, name, lanewise, {}),
        register_jitable(forceinline=True, _nrt=not lanewise),
    )

    def ignoring_data(x: Any, data: Any) -> Any:
        return compiled(x)

    def widening(x: Any, data: Any) -> Any:
        return plain(x.astype(np.float64), data.astype(np.float64))

    def on_tile(sample: Sample, tile: Any) -> None:
        sample.scores.values[tile] = call(vector(column(sample.points, tile)), vector(sample.data))

    def on_point(sample: Sample, k: int) -> None:
        sample.scores.values[k] = call(array_at(sample.points, k), array_of(sample.data))

    plain = compiled if takes_data else inlined(named(ignoring_data, name))
    call = inlined(named(widening, name)) if mode == "float64" else plain
    score = attempt(named(on_tile, name) if lanewise else named(on_point, name))

    def together(sample: Sample) -> None:
        for tile in lanes(0, sample.size):
            if not score(sample, tile):
                sample.scores.values[tile], sample.scores.failed[tile] = math.nan, 1.0

    def one_by_one(sample: Sample) -> None:
        for k in threads(sample.size):
            if not score(sample, k):
                sample.scores.values[k], sample.scores.failed[k] = math.nan, 1.0

    evaluate = device_function(named(together if lanewise else one_by_one, name))
    return Objective(name, evaluate, cached=digest is not None, foreign=True)
