"""Wraps a user's function of one point as an objective, in one of three modes."""

import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...contents import Identity
from ...lanes import Tile, column, device_function, lanes, threads
from ...records import Objective, Sample
from ..caching import name_for
from ..primitives.records import attempt
from .adoption import Snapshots, adopted
from .views import array_at, array_of, vector

LANES = "lanes"  # many points at once, in vector code
POINTS = "points"  # one point at a time, as a NumPy array
FLOAT64 = "float64"  # the same on a float64 copy, which it may write to or multiply by a float64 matrix


def objective_of(function: Callable[..., Any], takes_data: bool, mode: str, identity: Identity) -> Objective:
    """A point at which the function raises gets NaN, and is marked as failed."""
    snapshots = Snapshots()
    compiled = adopted(function, snapshots, allocates=mode != LANES)
    inlined = register_jitable(forceinline=True, no_cfunc_wrapper=True, _nrt=mode != LANES)

    def ignoring_data(x: Any, data: Any) -> Any:
        return compiled(x)

    def widening(x: Any, data: Any) -> Any:
        return with_data(x.astype(np.float64), data.astype(np.float64))

    def on_tile(sample: Sample, tile: Tile) -> None:
        sample.scores.values[tile] = call(vector(column(sample.points, tile)), vector(sample.data))

    def on_point(sample: Sample, k: int) -> None:
        sample.scores.values[k] = call(array_at(sample.points, k), array_of(sample.data))

    with_data = compiled if takes_data else inlined(ignoring_data)
    call = inlined(widening) if mode == FLOAT64 else with_data
    score = attempt(on_tile if mode == LANES else on_point)

    def together(sample: Sample) -> None:
        for tile in lanes(0, sample.size):
            if not score(sample, tile):
                sample.scores.values[tile] = math.nan
                sample.scores.failed[tile] = 1.0

    def one_by_one(sample: Sample) -> None:
        for k in threads(sample.size):
            if not score(sample, k):
                sample.scores.values[k] = math.nan
                sample.scores.failed[k] = 1.0

    # Code that holds an address is good only as long as this objective lives, so no other shares its name.
    portable = identity.portable and not snapshots.by_address
    name = name_for(f"{identity.digest if portable else uuid.uuid4()} {mode} {takes_data}", users=True)
    evaluate = device_function(together if mode == LANES else one_by_one)
    return Objective(name, evaluate, cached=portable, foreign=True, held=snapshots)
