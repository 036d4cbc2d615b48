"""Compiles a model whose points depend on one another, or that works on arrays of its parameters."""

from typing import Any

import numpy as np

from qtorch_kernels.curves import models
from qtorch_kernels.programs import Ids, Program, listing_of, pruned

from .. import tracing
from ..tracing import Tape, UntraceableError, gradients
from .arrays import Array
from .model import Model
from .tracing import Traced, own_variables, require_traceable


def _inputs(params: Array, x: Array | None, padded: int) -> Array:
    """A column for each curve. Each variable of its x is padded as the kernel's is."""
    if x is None:
        return params.T
    x = np.pad(x, ((0, 0), (0, 0), (0, padded - x.shape[2])))
    return np.hstack([params, x.reshape(len(x), -1)]).T


def _recorded(model: Model, variables: int, padded: int) -> tuple[Program, Ids]:
    """With the values at all points: their real parts, and then any imaginary ones."""
    points = model.data.points
    program = Program([(models.PARAMETERS, len(model.data.names)), (models.INPUTS, variables * padded)])
    tape = Tape(program)
    params, own_x = program.inputs
    x: Any
    if variables:
        shape = np.shape(model.reading.argument(model.sample.x))
        x = tracing.Array(tape, own_x.reshape(variables, padded)[:, :points].reshape(shape).copy())
    else:
        x = model.argument(model.reading.argument(None))
    value = tape.array(tracing.adopted(model.function, tape)(x, *tracing.Array(tape, params)))
    parts = [value.real, value.imag] if model.data.mixing.is_complex else [tape.of(value)]
    return program, np.concatenate([np.broadcast_to(each.ids.ravel(), points) for each in parts])


def trace(model: Model) -> Traced:
    variables = own_variables(model)
    require_traceable(model, symbolic_x=not model.reading.shared)
    residuals = model.data.residuals
    padded = residuals + -residuals % 4
    program, values = _recorded(model, variables, padded)

    # A trace misses what is done in place to other arrays, or at random.
    own_x = None if model.sample.x is None else model.sample.x.reshape(1, variables, -1)
    for probe in model.probes:
        inputs = _inputs(probe.params[None], own_x, padded)
        real, *imag = tracing.results_of(program, values, inputs).reshape(-1, model.data.points)
        if not model.agrees(real + 1j * imag[0] if imag else real, probe.values):
            raise UntraceableError("its trace gives other values than it does")

    places = np.arange(residuals)
    program.write(models.CURVES, values, places)
    program = pruned(program)  # so that the slopes' steps line up with the values'
    outputs = [program.written(models.CURVES)]
    outputs += gradients.slopes_of(program, outputs[0])
    for j, slopes in enumerate(outputs[1:], 1):
        program.write(models.CURVES, slopes, j * padded + places)
    listing = listing_of(program)

    def replay(chosen: slice, params: Array, x: Array | None) -> Array:
        found = tracing.results_of(program, np.array(outputs[chosen]), _inputs(params, x, padded))
        return np.moveaxis(found, -1, 0)

    return Traced(
        objective=models.of_whole_curves(listing, len(outputs), padded),
        constants=np.append(program.constants.values()[~listing.data], 0.0),
        linear=gradients.linear(program, outputs[1:]),
        variables=variables,
        replay=replay,
    )
