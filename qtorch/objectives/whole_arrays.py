"""Vector code for a fused function that works on whole arrays, from a trace of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtorch_kernels import records
from qtorch_kernels.programs import Ids, Program, listing_of
from qtorch_kernels.programs.objectives import DATA, POINT, VALUE, objective_of
from qtorch_kernels.scores import Vectors

from .. import checks, tracing
from ..tracing import Array, Tape, gradients
from .base import Floats, Setting
from .written import Written, keeping_random_state

_PROBES = 2  # points at which the trace is held to the function
_AGREEMENT = 1e-9  # both work in float64


class Trace(NamedTuple):
    code: records.Objective
    constants: Floats

    def table(self, rows: Floats) -> Floats:
        """Each run's data comes last."""
        return np.hstack([np.broadcast_to(self.constants, (len(rows), len(self.constants))), rows])


def _recorded(function: Callable[..., Any], dim: int, data: Floats | None) -> tuple[Program, Ids]:
    tape = Tape(Program([(POINT, dim), *([] if data is None else [(DATA, data.shape[1])])]))
    arguments = (Array(tape, each.copy()) for each in tape.program.inputs)
    return tape.program, tape.of(tracing.adopted(function, tape)(*arguments)).ids


def _agrees(
    function: Callable[..., Any], data: Floats | None, program: Program, output: Ids, points: Floats
) -> bool:
    """A trace misses what is done in place to other arrays, or at random, and has no integers."""
    wanted = [Written(function, data).as_written(each, 0) for each in points]
    inputs = points if data is None else np.hstack([points, data[[0] * len(points)]])
    found = tracing.results_of(program, output, inputs.T)
    return np.allclose(found, np.array(wanted, float), rtol=_AGREEMENT, atol=0, equal_nan=True)


def traced(function: Callable[..., Any], data: Floats | None, setting: Setting) -> Trace | None:
    """None if it cannot be traced. Numba may still compile it, and else says why not."""
    try:
        with keeping_random_state(), np.errstate(all="ignore"):
            program, output = _recorded(function, setting.dim, data)
            again, _ = _recorded(function, setting.dim, data)
            is_steady = np.array_equal(program.constants.values(), again.constants.values(), equal_nan=True)
            points = checks.reals("x", setting.points(_PROBES)[0])
            if output.ndim or not (is_steady and _agrees(function, data, program, output, points)):
                return None
        program.write(VALUE, output, np.zeros(1, np.int64))
        listing = listing_of(gradients.with_gradient(program) if setting.with_gradient else program)
    except Exception:
        return None
    return Trace(
        objective_of(listing, Vectors(gradient=setting.dim * setting.with_gradient)),
        program.constants.values()[~listing.data],
    )
