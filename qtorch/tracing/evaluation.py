"""Runs a graph in NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtorch_kernels.mathematics import OPERATIONS

from .symbols import LEAVES, Graph, Symbol


def in_numpy(name: str) -> Callable[..., Any]:
    if name == "finite":
        return partial(np.nan_to_num, posinf=0, neginf=0)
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
