"""Exact slopes of a traced model, as more operations of its graph."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .symbols import Graph, Symbol, apply

# For the result and the operands, the partial derivative by each operand; None where it is 0.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda v, a, b: (1, 1),
    "subtract": lambda v, a, b: (1, -1),
    "multiply": lambda v, a, b: (b, a),
    "divide": lambda v, a, b: (1 / b, -v * (1 / b)),
    "power": lambda v, a, b: (b * v / a, v * np.log(a)),
    "negative": lambda v, a: (-1,),
    "abs": lambda v, a: (apply("where", a < 0, -1, 1),),
    "sqrt": lambda v, a: (0.5 / v,),
    "exp": lambda v, a: (v,),
    "expm1": lambda v, a: (v + 1,),
    "log": lambda v, a: (1 / a,),
    "log1p": lambda v, a: (1 / (1 + a),),
    "sin": lambda v, a: (np.cos(a),),
    "cos": lambda v, a: (-np.sin(a),),
    "arcsin": lambda v, a: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda v, a: (-1 / np.sqrt(1 - a * a),),
    "arctan": lambda v, a: (1 / (1 + a * a),),
    "arctan2": lambda v, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "tanh": lambda v, a: (1 - v * v,),
}
_LEAVES = ("literal", "constant", "column", "input", "parameter")


def slopes(graph: Graph, output: Symbol, count: int) -> list[Symbol]:
    """By each parameter. They are carried forwards, so a branch that `where` leaves out cannot spoil them."""
    tangents: list[dict[int, Any]] = []
    for position, (name, *operands) in enumerate(graph.nodes[: output.position + 1]):
        if name in _LEAVES:
            tangents.append({operands[0]: graph.of(1)} if name == "parameter" else {})
            continue
        symbols, given, found = (
            [Symbol(graph, each) for each in operands],
            [tangents[each] for each in operands],
            {},
        )
        for i in sorted(set().union(*given)):
            if name == "where" and (i in given[1] or i in given[2]):
                found[i] = apply(name, symbols[0], given[1].get(i, 0), given[2].get(i, 0))
            elif name in _PARTIALS:
                partials = _PARTIALS[name](Symbol(graph, position), *symbols)
                terms = [each[i] * rate for each, rate in zip(given, partials, strict=True) if i in each]
                found[i] = (
                    terms[0] if len(terms) == 1 else apply("finite", terms[0]) + apply("finite", terms[1])
                )
        tangents.append(found)
    return [tangents[-1].get(i, graph.of(0)) for i in range(count)]


def linear(graph: Graph, gradient: list[Symbol]) -> list[bool]:
    """A set of parameters that the model is linear in, all at once."""
    reads: list[set[int]] = []
    for name, *operands in graph.nodes:
        inner = set() if name in _LEAVES else set().union(*(reads[each] for each in operands))
        reads.append({operands[0]} if name == "parameter" else inner)
    steps = [
        position
        for position, node in enumerate(graph.nodes)
        if node[0] in ("less", "less_equal", "equal", "floor")
    ]
    stepped, chosen = set().union(*(reads[each] for each in steps)), set[int]()
    for i in sorted(range(len(gradient)), key=lambda each: len(reads[gradient[each].position])):
        if i not in stepped and not any(reads[gradient[j].position] & (chosen | {i}) for j in chosen | {i}):
            chosen.add(i)
    return [i in chosen for i in range(len(gradient))]


def evaluated(graph: Graph, output: Symbol, params: Any, inputs: Any) -> Any:
    """In NumPy, for one curve."""
    leaves = {"constant": graph.scalars, "column": graph.columns, "input": inputs, "parameter": params}
    values: list[Any] = []
    for name, *operands in graph.nodes[: output.position + 1]:
        if name in _LEAVES:
            values.append(operands[0] if name == "literal" else leaves[name][operands[0]])
        else:
            function = partial(np.nan_to_num, posinf=0, neginf=0) if name == "finite" else getattr(np, name)
            values.append(np.asarray(function(*(values[each] for each in operands)), float))
    return values[-1]
