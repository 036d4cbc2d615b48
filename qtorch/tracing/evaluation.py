"""Runs a graph or a program in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.mathematics import OPERATIONS
from qtorch_kernels.programs import Ids, Kind, Program
from qtorch_kernels.programs.program import NEUTRAL

from .symbols import LEAVES, Graph, Symbol

_MOST_VALUES = 2**23  # that are held at once: 64 MB


def in_numpy(name: str) -> Callable[..., Any]:
    if known := OPERATIONS[name].in_numpy or getattr(np, name, None):
        return known
    from scipy import special

    return getattr(special, name)


def evaluated(
    graph: Graph, outputs: list[Symbol], params: NDArray[Any], inputs: NDArray[Any] | None
) -> list[Any]:
    """`params` and `inputs` hold a number or an array for each parameter and each variable."""
    leaves: dict[str, Any] = {
        "constant": graph.scalars,
        "column": graph.columns,
        "input": inputs,
        "parameter": params,
    }
    values: list[Any] = []
    for name, *operands in graph.nodes[: max(each.position for each in outputs) + 1]:
        if name in LEAVES:
            values.append(operands[0] if name == "literal" else leaves[name][operands[0]])
        else:
            values.append(np.asarray(in_numpy(name)(*(values[each] for each in operands)), float))
    return [values[each.position] for each in outputs]


def results_of(program: Program, outputs: Ids, inputs: NDArray[Any]) -> NDArray[Any]:
    """(*outputs.shape, cases), from a row of cases for each element of the inputs."""
    elements = program.size + program.constants.count
    if inputs.shape[1] > (most := max(1, _MOST_VALUES // elements)):
        parts = np.split(inputs, range(most, inputs.shape[1], most), 1)
        return np.concatenate([results_of(program, outputs, each) for each in parts], -1)
    values = np.empty((elements, inputs.shape[1]))
    values[: program.first_result] = inputs
    values[program.size :] = program.constants.values()[::-1, None]
    for step in program.steps[len(program.inputs) :]:
        operands = [values[each] for each in step.operands]
        results = values[step.start : step.start + step.size]
        if step.kind is Kind.MAP:
            results[:] = in_numpy(step.name)(*operands)
        elif step.kind is Kind.FOLD:
            results[:] = NEUTRAL[step.name]
            getattr(np, step.name).at(results, step.places, operands[0])
        elif step.kind is Kind.LOOKUP:
            positions = np.nan_to_num(operands[0]).clip(0, len(step.places) - 1).astype(int)
            results[:] = values[step.places[positions], 0]
    return values[outputs]
