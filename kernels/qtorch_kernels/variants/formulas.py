"""A graph of what one of an author's methods works out. Each node is a line of lane code.

A method has at most one kind of loop: `trial` goes through the blocks of a vector, and `adapt` through the
generation's trials. An *inner* node belongs in that loop, and a *fold* sums one up, or takes its extreme.
"""

from dataclasses import dataclass
from enum import Enum, auto

NEUTRAL = {"add": "0.0", "fmin": "inf", "fmax": "-inf"}  # of each fold


class Kind(Enum):
    REAL = auto()
    INDEX = auto()
    WORD = auto()
    OTHER = auto()  # which `where` cannot choose among


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    code: str  # with {} for each operand. That of a fold is its operation
    operands: tuple["Node", ...]
    kind: Kind
    inner: bool
    depth: int  # the loops that must have ended before it
    is_fold: bool = False


class Formulas:
    """Equal nodes are one object."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}
        self._choices: dict[tuple[Node, Node, Node], Node] = {}

    def node(self, code: str, *operands: Node, kind: Kind = Kind.REAL, inner: bool = False) -> Node:
        if (key := (code, *operands)) not in self._nodes:
            inner = inner or any(each.inner for each in operands)
            depth = max((each.depth for each in operands), default=0)
            self._nodes[key] = Node(code, operands, kind, inner, depth)
        return self._nodes[key]

    def fold(self, operation: str, operand: Node) -> Node:
        fold = Node(operation, (operand,), Kind.REAL, False, operand.depth + 1, is_fold=True)
        return self._nodes.setdefault((operation, operand), fold)

    def number(self, value: float) -> Node:
        return self.node(f"cast({float(value)!r}, like)")

    def word(self, number: int, inner: bool) -> Node:
        """A random one. An inner one is drawn for each block."""
        return self.node(f"{'inner' if inner else 'outer'}{number}", kind=Kind.WORD, inner=inner)

    def either(self, condition: Node, chosen: Node, otherwise: Node) -> Node:
        """Where both come of the same step, the choice is made among its operands, and it is done once."""
        if chosen is otherwise:
            return chosen
        if (key := (condition, chosen, otherwise)) not in self._choices:
            if _are_alike(chosen, otherwise):
                pairs = zip(chosen.operands, otherwise.operands, strict=True)
                operands = [self.either(condition, *pair) for pair in pairs]
                is_inner = chosen.inner or otherwise.inner
                if chosen.is_fold:
                    found = self.fold(chosen.code, *operands)
                else:
                    found = self.node(chosen.code, *operands, kind=chosen.kind, inner=is_inner)
            else:
                found = self.node("where({}, {}, {})", condition, chosen, otherwise, kind=chosen.kind)
            self._choices[key] = found
        return self._choices[key]


def _are_alike(a: Node, b: Node) -> bool:
    return a.code == b.code and all(
        x is y or (x.kind is y.kind is not Kind.OTHER) or _are_alike(x, y)
        for x, y in zip(a.operands, b.operands, strict=True)
    )
