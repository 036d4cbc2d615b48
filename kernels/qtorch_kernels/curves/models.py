"""Models as objectives: one that is written out from a trace, and one whose values the host works out."""

import hashlib
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..lanes import cast, device_function, lanes, upto
from ..mathematics import OPERATIONS, Node
from ..records import USERS, Objective
from ..sources import execute
from .losses import finite
from .state import STRETCH, Stretch

_LEAVES = {
    "literal": "cast({}, like)",
    "parameter": "stretch.params[{}, tile]",
    "constant": "stretch.constants[{}]",
    "column": "stretch.constants[SCALARS + {} * stretch.points + stretch.first + k]",  # shared by all curves
    "input": "stretch.inputs[{} * stretch.points + stretch.first + k, tile]",
}


def _source(nodes: Sequence[Node], outputs: Sequence[int], scalars: int) -> str:
    """What is the same for all points is worked out before the loop over them."""
    needed = set(outputs)
    for position in reversed(range(len(nodes))):
        if position in needed and nodes[position][0] not in _LEAVES:
            needed.update(nodes[position][1:])

    varying = set[int]()  # from point to point
    before_loop = ["like = stretch.constants"]
    in_loop = []
    for position in sorted(needed):
        name, *operands = nodes[position]
        if name in _LEAVES:
            formula = _LEAVES[name].format(*operands).replace("SCALARS", str(scalars))
        else:
            formula = f"{name}({', '.join(f'v{each}' for each in operands)})"
        if name in ("column", "input") or (name not in _LEAVES and varying.intersection(operands)):
            varying.add(position)
            in_loop.append(f"v{position} = {formula}")
        else:
            before_loop.append(f"v{position} = {formula}")
    in_loop += [f"stretch.found[{STRETCH * j} + k, tile] = v{each}" for j, each in enumerate(outputs)]
    body = [*before_loop, "for k in upto(stretch.length):", *(f"    {each}" for each in in_loop)]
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
                row = j * stretch.points + stretch.first + k
                stretch.found[STRETCH * j + k, tile] = stretch.inputs[row, tile]


GIVEN = Objective("given", _given, record=Stretch)
