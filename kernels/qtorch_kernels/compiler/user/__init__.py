"""Turns a user's function of one point into an objective.

It is compiled in lanes if it can be: arithmetic, loops and the usual functions. One that branches on
a coordinate, works on whole arrays or draws random numbers is compiled for one point at a time instead.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core.errors import NumbaPerformanceWarning

from ...contents import Identity, identity_of
from ...errors import mismatch
from ...records import Objective
from .. import cpu
from ..caching import compiling, kept, name_for
from .causes import cause_in
from .constrained import Piece, constrained
from .objective import FLOAT64, LANES, POINTS, objective_of
from .several import several

__all__ = ["Compilation", "Piece", "constrained", "in_lanes", "point_by_point", "several"]


class Compilation(NamedTuple):
    objective: Objective | None  # None if it cannot be compiled
    cause: str  # why not
    allocates: bool = False  # whether it makes arrays
    draws: bool = False  # whether it draws random numbers


def _in_mode(
    function: Callable[..., Any], takes_data: bool, mode: str, dtype: str, identity: Identity
) -> Compilation:
    with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
        objective = objective_of(function, takes_data, mode, identity)
        calls = " ".join(cpu.outside_calls(objective, dtype))
    draws = "random_state" in calls
    if mode == LANES and draws:
        raise TypeError("it draws random numbers, of which each point needs its own")
    return Compilation(objective, "", "NRT_MemInfo_alloc" in calls, draws)


def _canary() -> Callable[[Any], Any]:
    def known_to_be_right(x: Any) -> Any:
        total = 0.0
        for k, value in enumerate(x):
            total += 2**k * math.sin(value) * x[k - 1]
        return total

    return known_to_be_right


@functools.cache
def _require_a_working_compiler(dtype: str) -> None:
    """Before the user's function is blamed."""
    function = _canary()
    try:
        _in_mode(function, False, LANES, dtype, identity_of(function)._replace(portable=False))
    except Exception as error:
        raise mismatch(error) from error


def _first_mode(
    modes: tuple[str, ...], function: Callable[..., Any], takes_data: bool, dtype: str, identity: Identity
) -> Compilation:
    """Which of them takes it stays on disk, with its code."""
    found: dict[str, Compilation] = {}

    def first_mode() -> str:
        """Or why the last did not."""
        for mode in modes:
            try:
                found[mode] = _in_mode(function, takes_data, mode, dtype, identity)
                return mode
            except Exception as error:
                cause = cause_in(error)
        _require_a_working_compiler(dtype)
        if LANES not in modes:
            raise _RefusedError(cause)
        return cause

    file = f"{name_for(f'{identity.digest} {takes_data} {dtype} {modes}', users=True)}.txt"
    with compiling(users=True):
        try:
            outcome = kept(file, first_mode) if identity.portable else first_mode()
        except _RefusedError as refusal:  # which is not kept, since a cure may leave the digest as it is
            return Compilation(None, str(refusal))
        if outcome not in modes:
            return Compilation(None, outcome)
        return found.get(outcome) or _in_mode(function, takes_data, outcome, dtype, identity)


in_lanes = functools.partial(_first_mode, (LANES,))
point_by_point = functools.partial(_first_mode, (POINTS, FLOAT64))


class _RefusedError(Exception):
    pass
