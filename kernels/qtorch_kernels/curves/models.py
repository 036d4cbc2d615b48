"""Models as objectives: one that is written out from a trace, and one whose values the host works out."""

import hashlib
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..lanes import cast, device_function, lanes, upto
from ..mathematics import OPERATIONS
from ..records import USERS, Objective
from ..sources import execute
from .losses import finite
from .state import STRETCH, Stretch

Node = tuple[Any, ...]  # an operation, and the positions of its operands or for a leaf its number
_LEAVES = {
    "literal": "cast({}, like)",
    "parameter": "stretch.params[{}, tile]",
    "constant": "stretch.constants[{}]",
    "column": "stretch.constants[SCALARS + {} * stretch.points + stretch.first + k]",  # shared by all curves
    "input": "stretch.inputs[{} * stretch.points + stretch.first + k, tile]",
}


def _source(nodes: Sequence[Node], outputs: Sequence[int], scalars: int) -> str:
    """What is the same for all points is worked out before the loop over them."""
    needed, varying, lines = set(outputs), set[int](), {False: list[str](), True: list[str]()}
    for position in reversed(range(len(nodes))):
        if position in needed and nodes[position][0] not in _LEAVES:
            needed.update(nodes[position][1:])
    for position in sorted(needed):
        name, *operands = nodes[position]
        if name in ("column", "input") or (name not in _LEAVES and varying.intersection(operands)):
            varying.add(position)
        formula = _LEAVES.get(name) or f"{name}({', '.join(['{}'] * len(operands))})"
        texts = operands if name in _LEAVES else [f"v{each}" for each in operands]
        lines[position in varying].append(
            f"v{position} = {formula.format(*texts)}".replace("SCALARS", str(scalars))
        )
    lines[True] += [f"stretch.found[{STRETCH * j} + k, tile] = v{each}" for j, each in enumerate(outputs)]
    body = [
        "like = stretch.constants",
        *lines[False],
        "for k in upto(stretch.length):",
        *(f"    {each}" for each in lines[True]),
    ]
    return "\n        ".join(["def model(stretch):\n    for tile in lanes(0, stretch.size):", *body])


@cache
def _compiled(source: str) -> Objective:
    name = f"{USERS}{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    scope: dict[str, Any] = {each.__name__: each for each in (cast, finite, lanes, upto)}
    scope |= {name: operation.lanes for name, operation in OPERATIONS.items()}
    scope |= {"inf": math.inf, "nan": math.nan, "__name__": __name__}
    execute(source, f"<{name}>", scope)  # it holds no text of the user's
    return Objective(name, device_function(scope["model"]), record=Stretch)


def traced(nodes: Sequence[Node], outputs: Sequence[int], scalars: int) -> Objective:
    """The outputs are the value and its slopes. The constants are so many scalars, and then the columns."""
    return _compiled(_source(nodes, outputs, scalars))


@device_function
def _given(stretch: Stretch) -> None:
    for tile in lanes(0, stretch.size):
        for j in upto(len(stretch.params) + 1):
            for k in upto(stretch.length):
                stretch.found[STRETCH * j + k, tile] = stretch.inputs[
                    j * stretch.points + stretch.first + k, tile
                ]


GIVEN = Objective("given", _given, record=Stretch)
