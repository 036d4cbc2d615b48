"""Models as objectives: a formula for one point, a program for a whole curve, or values from the host."""

from collections.abc import Sequence

from ..lanes import device_function, lanes, upto
from ..mathematics import Node
from ..programs.listing import Listing, device_code
from ..records import Objective
from .state import STRETCH, Stretch

_LEAVES = {
    "literal": "cast({}, like)",
    "parameter": "stretch.params[{}, tile]",
    "constant": "stretch.constants[{}]",
    "column": "stretch.constants[SCALARS + {} * stretch.points + stretch.first + k]",  # shared by all curves
    "input": "stretch.inputs[{} * stretch.points + stretch.first + k, tile]",
}
# The code for the inputs of a whole curve's program, and for its values and then each slope.
PARAMETERS = "stretch.params[{}, tile]"
INPUTS = "stretch.inputs[{}, tile]"
CURVES = "curves[{}, tile]"
_WHOLE = """def evaluate(stretch):
    data = stretch.constants
    scratch = stretch.scratch
    curves = section(scratch, {start}, {outputs} * {points})
    for tile in lanes(0, stretch.size):
        if stretch.first == 0:
            {lines}
        for j in upto(afresh({outputs})):
            for k in upto(stretch.length):
                stretch.found[{stretch} * j + k, tile] = curves[{points} * j + stretch.first + k, tile]
"""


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
    return "\n        ".join(["def evaluate(stretch):\n    for tile in lanes(0, stretch.size):", *body])


def traced(nodes: Sequence[Node], outputs: Sequence[int], scalars: int) -> Objective:
    """The outputs are the value and its slopes. The constants are so many scalars, and then the columns."""
    return Objective(*device_code(_source(nodes, outputs, scalars)), record=Stretch)


def of_whole_curves(listing: Listing, outputs: int, points: int) -> Objective:
    """The first stretch works out all points, and each copies its own. Their number is padded."""
    lines = "\n            ".join(listing.lines)
    source = _WHOLE.format(lines=lines, start=listing.rows, outputs=outputs, points=points, stretch=STRETCH)
    rows = listing.rows + outputs * points
    return Objective(*device_code(source), record=Stretch, temporaries=rows, effort=listing.effort)


@device_function
def _given(stretch: Stretch) -> None:
    for tile in lanes(0, stretch.size):
        for j in upto(len(stretch.params) + 1):
            for k in upto(stretch.length):
                row = j * stretch.points + stretch.first + k
                stretch.found[STRETCH * j + k, tile] = stretch.inputs[row, tile]


GIVEN = Objective("given", _given, record=Stretch)
