"""The numbers and vectors that a variant's methods work with. They record what is done to them."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Self

import numpy as np

from qtorch_kernels.variants.formulas import Formulas, Kind, Node

from ...tracing.symbols import Record, StandIn, UntraceableError, as_array, is_literal

_FOLDS = {"sum": "sum", "mean": "mean", "max": "max", "amax": "max", "min": "min", "amin": "min"}


class Trace(Record):
    """One call of one method, along one way through its branches."""

    def __init__(self, formulas: Formulas, decide: Callable[[Node], bool]) -> None:
        self.formulas = formulas
        self.node = formulas.node
        self.decide = decide
        self._words = {False: 0, True: 0}
        self.spare_normals: list[Node] = []  # they come in pairs

    def word(self, inner: bool = False) -> Node:
        self._words[inner] += 1
        return self.formulas.word(self._words[inner] - 1, inner)

    def number(self, code: str, *operands: Node) -> "Number":
        return Number(self, self.node(code, *operands))

    def of(self, value: Any) -> Any:
        if isinstance(value, Value):
            return value
        array = as_array(value) if isinstance(value, int | float) or hasattr(value, "dtype") else None
        if array is None or array.ndim or array.dtype.kind not in "biuf":
            raise UntraceableError(f"a formula takes numbers and vectors, not {described(value)}")
        return Number(self, self.formulas.number(array.item()), float(array))

    def single(self, value: object, what: str) -> Node:
        """Of something that must be one number."""
        if not isinstance(found := self.of(value), Number):
            raise UntraceableError(f"{what} must be one number, not {described(found)}")
        return found.node

    def apply(self, name: str, operands: list["Value"]) -> "Value":
        code = f"{name}({', '.join(['{}'] * len(operands))})"
        wide = [each for each in operands if not isinstance(each, Number)]
        return (wide[0] if wide else operands[0]).combined(code, operands)

    def complex(self, parts: object) -> NoReturn:
        raise UntraceableError("a formula takes no complex numbers")


def described(value: object) -> str:
    return (
        value.description if isinstance(value, Value) else "None" if value is None else type(value).__name__
    )


class Value(StandIn):
    graph: Trace
    description: str
    literal: float | None = None

    def combined(self, code: str, operands: list["Value"]) -> "Value":
        """An operation of these, among which it is the widest."""
        raise NotImplementedError

    def __round__(self, digits: int | None = None) -> Any:
        return np.rint(self * 10.0**digits) / 10.0**digits if digits else np.rint(self)

    def __bool__(self) -> bool:
        raise UntraceableError(
            f"`if` needs one number, not {self.description}; np.where chooses entry by entry"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "it needs a plain number there; use NumPy's functions, such as np.floor and np.exp"
        )

    __int__ = __index__ = __float__

    def __iter__(self) -> Iterator[Any]:
        raise UntraceableError(
            f"it cannot loop over {self.description}; use arithmetic on all of it, and .sum()"
        )

    def __len__(self) -> int:
        raise UntraceableError("len() would need a plain number; use run.dim, run.size or trials.count")

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            raise AttributeError(f"{self.description} has no {name!r}") from None


class Number(Value):
    description = "a number"

    def __init__(self, trace: Trace, node: Node, known: float | None = None) -> None:
        self.graph = trace
        self.node = node
        self.known = known
        self.literal = known if known is not None and is_literal(known) else None

    def combined(self, code: str, operands: list[Any]) -> "Number":
        return self.graph.number(code, *(each.node for each in operands))

    def __bool__(self) -> bool:
        return self.graph.decide(self.node) if self.known is None else bool(self.known)


class Several(Value):
    """Numbers that can be summed up."""

    def _folded(self, operation: str, neutral: float) -> Number:
        raise NotImplementedError

    def _count(self) -> Number:
        raise NotImplementedError

    def sum(self) -> Number:
        return self._folded("add", 0)

    def mean(self) -> Number:
        return self.sum() / self._count()

    def max(self) -> Number:
        return self._folded("fmax", -np.inf)

    def min(self) -> Number:
        return self._folded("fmin", np.inf)

    def __array_function__(
        self, function: Callable[..., Any], types: object, operands: tuple[Any, ...], named: dict[str, Any]
    ) -> Any:
        if function.__name__ in _FOLDS and len(operands) == 1 and not named:
            return getattr(self, _FOLDS[function.__name__])()
        if function is np.average and len(operands) == 1 and named.keys() == {"weights"}:
            return (named["weights"] * self).sum() / named["weights"].sum()
        if function is np.linalg.norm and len(operands) == 1 and not named:
            return np.sqrt((self * self).sum())
        return super().__array_function__(function, types, operands, named)


class Vector(Several):
    """The four components of each of its quaternions."""

    description = "a vector"

    def __init__(self, trace: Trace, nodes: list[Node]) -> None:
        self.graph = trace
        self.nodes = nodes

    @classmethod
    def of_quaternion(cls, trace: Trace, code: str, *operands: Node, inner: bool = False) -> "Vector":
        whole = trace.node(code, *operands, kind=Kind.OTHER, inner=inner)
        return Vector(trace, [trace.node(f"{{}}[{k}]", whole) for k in range(4)])

    def as_quaternion(self) -> Node:
        return self.graph.node("quaternion.Quaternion({}, {}, {}, {})", *self.nodes, kind=Kind.OTHER)

    def combined(self, code: str, operands: list[Any]) -> "Vector":
        columns = [each.nodes if isinstance(each, Vector) else [each.node] * 4 for each in operands]
        return Vector(self.graph, [self.graph.node(code, *each) for each in zip(*columns, strict=True)])

    def _folded(self, operation: str, neutral: float) -> Number:
        trace = self.graph
        used = Vector(trace, [trace.node(f"pieces.is_used(run, block, {k})", inner=True) for k in range(4)])
        terms = np.where(used, self, neutral).nodes  # type: ignore[attr-defined]
        code = f"{operation}({operation}({{}}, {{}}), {operation}({{}}, {{}}))"
        return Number(trace, trace.formulas.fold(operation, trace.node(code, *terms)))

    def _count(self) -> Number:
        return self.graph.number("cast(run.box.dim, like)")

    def __getitem__(self, key: object) -> NoReturn:
        raise UntraceableError("a vector takes no index; use np.where(run.coordinate == j, ...)")

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise UntraceableError("a vector cannot be changed; make a new one with np.where")

    def _other(self, other: object) -> Node:
        if not isinstance(other, Vector):
            raise UntraceableError(f"quaternion algebra takes vectors, not {described(other)}")
        return other.as_quaternion()

    def _through(self, name: str, *others: Node) -> "Vector":
        code = f"quaternion.{name}({', '.join(['{}'] * (1 + len(others)))})"
        return Vector.of_quaternion(self.graph, code, self.as_quaternion(), *others)

    def components(self) -> list["Vector"]:
        """w, x, y and z of each quaternion, each repeated over that quaternion."""
        return [Vector(self.graph, [each] * 4) for each in self.nodes]

    def hamilton(self, q: "Vector") -> "Vector":
        return self._through("hamilton", self._other(q))

    def sandwich(self, q: "Vector") -> "Vector":
        """r·q·r̄, where r is this."""
        return self._through("sandwich", self._other(q))

    def conjugate(self) -> "Vector":
        return Vector(self.graph, [self.nodes[0], *(-self).nodes[1:]])

    def norm(self) -> "Vector":
        """Of each quaternion."""
        w, x, y, z = self.components()
        return (w * w + x * x + y * y + z * z) ** 0.5

    def normalized(self) -> "Vector":
        return self._through("normalised")

    def rotor_to(self, q: "Vector", share: object = 0.5) -> "Vector":
        """cos(share·θ) + sin(share·θ)·n, where θ about n turns the imaginary part of this into that of q."""
        is_half = self.graph.node(repr(self.graph.of(share).literal == 0.5), kind=Kind.OTHER)
        return self._through("rotor_by_share", self._other(q), self.graph.single(share, "share"), is_half)


class Column(Several):
    """A number for each of some of a generation's trials."""

    description = "a number for each trial"

    def __init__(self, trace: Trace, node: Node, chosen: Node) -> None:
        self.graph = trace
        self.node = node
        self.chosen = chosen  # which trials

    def combined(self, code: str, operands: list[Any]) -> Self:
        if any(isinstance(each, Column) and each.chosen is not self.chosen for each in operands):
            raise UntraceableError("it combines numbers of different selections of the trials")
        return type(self)(self.graph, self.graph.node(code, *(each.node for each in operands)), self.chosen)

    def _folded(self, operation: str, neutral: float) -> Number:
        formulas = self.graph.formulas
        term = formulas.node("where({}, {}, {})", self.chosen, self.node, formulas.number(neutral))
        return Number(self.graph, formulas.fold(operation, term))

    def _count(self) -> Number:
        return Number(self.graph, self.graph.formulas.fold("add", self.chosen))

    def __getitem__(self, condition: object) -> "Column":
        if not isinstance(condition, Column) or condition.chosen is not self.chosen:
            raise UntraceableError("trials are selected by a condition on them, such as trials.improved")
        return Column(
            self.graph, self.node, self.graph.node("logical_and({}, {})", self.chosen, condition.node)
        )
