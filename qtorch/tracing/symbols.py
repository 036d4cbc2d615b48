"""Stand-ins for a function's arguments, which record the arithmetic that is done with them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from qtorch_kernels.mathematics import NAMES, OPERATIONS, Node

from . import complexes
from .complexes import Parts

# The nodes with no operands: a number in the code, one in the data, an array of data, and the two kinds of
# argument, of which only parameters are differentiated by.
LEAVES = ("literal", "constant", "column", "input", "parameter")
_LARGEST_LITERAL = 16  # whole and half numbers up to this are written into the code, as exponents must be


class UntraceableError(TypeError):
    """The function does something that is no formula for one point."""


def is_literal(number: float) -> bool:
    return abs(number) <= _LARGEST_LITERAL and (2.0 * number).is_integer()


class Record(ABC):
    """What stand-ins write to: a `Graph` of single numbers, or a `Tape` of arrays."""

    @abstractmethod
    def of(self, value: Any) -> Any:
        """A stand-in for anything real."""

    @abstractmethod
    def apply(self, name: str, operands: list[Any]) -> Any:
        """An operation on its real stand-ins."""

    @abstractmethod
    def complex(self, parts: Parts) -> Any:
        """A stand-in with these parts."""

    def parts_of(self, value: Any) -> Parts:
        """Of anything real or complex."""
        if not _is_complex(value):
            return Parts(self.of(value), 0)
        if isinstance(value, StandIn):
            return value.parts
        array = as_array(value)
        return Parts._make(self.of(part) if part.any() else 0 for part in (array.real, array.imag))


class Graph(Record):
    """Operations in order, each once. A user's numbers are kept apart, so that new ones compile nothing."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        """`grid` is the shape of the points, each of which the graph has a value for."""
        self.nodes: list[Node] = []
        self.scalars: list[float] = []
        self.columns: list[NDArray[np.float64]] = []  # each has a number for every point
        self._grid = grid
        self._positions: dict[Node, int] = {}
        self._constants: dict[bytes, Symbol] = {}

    def node(self, *node: str | float) -> "Symbol":
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._positions[node])

    def of(self, value: "Symbol | ArrayLike") -> "Symbol":
        if isinstance(value, Symbol):
            return value
        if isinstance(value, ComplexSymbol):
            raise UntraceableError("it uses a complex value where a real one is needed")
        array = as_array(value)
        points = math.prod(self._grid)
        if array.size > 1 and len(self._grid) > 1 and array.ndim <= len(self._grid) and array.size != points:
            array = np.broadcast_to(array, self._grid)  # one axis of an image
        if array.dtype.kind not in "biuf" or array.size not in (1, points):
            raise UntraceableError(f"it uses an array of {array.dtype} with shape {array.shape}")
        array = array.astype(float).ravel()  # a mesh is flattened in the end
        if array.size == 1 and is_literal(array.item()):
            return self.node("literal", array.item() + 0.0)
        if (key := array.tobytes()) not in self._constants:
            kept: Any = self.scalars if array.size == 1 else self.columns
            self._constants[key] = self.node("constant" if array.size == 1 else "column", len(kept))
            kept.append(array.item() if array.size == 1 else array)
        return self._constants[key]

    def apply(self, name: str, operands: list["Symbol"]) -> "Symbol":
        if name == "multiply" and operands[0].literal == 1:
            return operands[1]
        if name == "multiply" and operands[1].literal == 1:
            return operands[0]
        return self.node(name, *(each.position for each in operands))

    def complex(self, parts: Parts) -> "ComplexSymbol":
        return ComplexSymbol(
            self, Parts._make(each if complexes.is_zero(each) else self.of(each) for each in parts)
        )


def as_array(value: object) -> NDArray[Any]:
    return (
        value.detach().cpu().resolve_conj().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)
    )


def _is_complex(value: object) -> bool:
    return value.is_complex if isinstance(value, StandIn) else as_array(value).dtype.kind == "c"


def _complex_call(graph: Record, name: str, operands: tuple[Any, ...]) -> Any:
    function = complexes.OWN_FUNCTIONS.get(name) or complexes.FUNCTIONS.get(NAMES.get(name, name))
    if function is None:
        raise UntraceableError(f"it calls {name} on complex numbers")
    found = function(*map(graph.parts_of, operands))
    return graph.complex(found) if isinstance(found, Parts) else graph.of(found)


def apply(name: str, *operands: Any) -> Any:
    """An operation, by its own name. Truth is 1 and 0."""
    graph = next(each.graph for each in operands if isinstance(each, StandIn))
    return graph.apply(name, list(map(graph.of, operands)))


def call(name: str, *operands: Any, **named: Any) -> Any:
    """A function of NumPy, SciPy, torch or `math`, by its name."""
    name = name.strip("_").removeprefix("special_")
    if _REWRITES.get(name) is _clip:
        named = {key.removeprefix("a_"): each for key, each in named.items()}
    elif name in ("max", "min") and len(operands) == 1:
        raise UntraceableError(f"it calls {name} over the points of a curve")
    elif named or not is_known(name):
        raise UntraceableError(f"it calls {name}{' with keywords' * bool(named)}")
    graph = next((each.graph for each in (*operands, *named.values()) if isinstance(each, StandIn)), None)
    if graph is None:
        raise UntraceableError(f"it calls {name} on a list")
    if name in complexes.OWN_FUNCTIONS or any(map(_is_complex, operands)):
        return _complex_call(graph, name, operands)
    symbols = [each if each is None else graph.of(each) for each in operands]
    if rewrite := _REWRITES.get(NAMES.get(name, name)):
        return rewrite(*symbols, **named)
    if len(symbols) != OPERATIONS[NAMES[name]].arity:
        raise UntraceableError(f"it calls {name} with {len(symbols)} arguments")
    return apply(NAMES[name], *symbols)


def is_known(name: str) -> bool:
    if name in _REWRITES or name in complexes.OWN_FUNCTIONS:
        return True
    return name in NAMES and OPERATIONS[NAMES[name]].slopes is not None


def _operator(name: str) -> Callable[..., Any]:
    return lambda *operands: call(name, *operands)


def _both_ways(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), lambda right, left: call(name, left, right)


class StandIn:
    """Hands what NumPy, torch and Python's operators do with it to `call`."""

    __pandas_priority__ = 5000  # above a table's, which then leaves an operator to us
    graph: Any  # its `Record`
    parts: Parts  # if it is complex
    is_complex = False

    __add__, __radd__ = _both_ways("add")
    __sub__, __rsub__ = _both_ways("sub")
    __mul__, __rmul__ = _both_ways("mul")
    __truediv__, __rtruediv__ = _both_ways("truediv")
    __floordiv__, __rfloordiv__ = _both_ways("floordiv")
    __pow__, __rpow__ = _both_ways("pow")
    __mod__, __rmod__ = _both_ways("mod")
    __and__, __rand__ = _both_ways("and")
    __or__, __ror__ = _both_ways("or")
    __neg__ = _operator("neg")
    __pos__ = _operator("pos")
    __abs__ = _operator("abs")
    __invert__ = _operator("invert")
    __lt__ = _operator("lt")
    __le__ = _operator("le")
    __gt__ = _operator("gt")
    __ge__ = _operator("ge")
    __eq__ = _operator("eq")
    __ne__ = _operator("ne")
    __hash__ = object.__hash__

    def through(self, name: str, *others: object) -> Any:
        """An operation of this and further operands, for the formulas of those that NumPy lacks."""
        return apply(name, self, *others)

    @property
    def real(self) -> Any:
        return call("real", self)

    @property
    def imag(self) -> Any:
        return call("imag", self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, out: object = None, **named: Any
    ) -> Any:
        """`out` comes from `array += symbol`, after which Python binds the name to our result."""
        return call(ufunc.__name__ if method == "__call__" else method, *operands, **named)

    def __array_function__(
        self, function: Callable[..., Any], types: object, operands: tuple[Any, ...], named: dict[str, Any]
    ) -> Any:
        if function is np.polyval:
            return functools.reduce(lambda total, each: total * operands[1] + each, operands[0])
        return call(function.__name__, *operands, **named)

    @classmethod
    def __torch_function__(
        cls,
        function: Callable[..., Any],
        types: object,
        operands: tuple[Any, ...] = (),
        named: dict[str, Any] | None = None,
    ) -> Any:
        name = function.__name__.strip("_")
        if name in ("radd", "rsub", "rmul", "rdiv", "rpow"):
            name = name[1:]
            operands = operands[::-1]
        return call(name, *operands, **named or {})

    def __getattr__(self, name: str) -> Any:
        if not is_known(name) or name == "where":
            raise AttributeError(f"it uses the attribute {name!r} of a computed value")
        return functools.partial(call, name, self)

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on a parameter, where np.where would be compiled")

    def __float__(self) -> float:
        raise UntraceableError("it turns a parameter into a plain number, or stores it in an array")


class Symbol(StandIn):
    """A real number for each point."""

    def __init__(self, graph: Graph, position: int) -> None:
        self.graph = graph
        self.position = position

    @property
    def literal(self) -> float | None:
        name, *operands = self.graph.nodes[self.position]
        return operands[0] if name == "literal" else None


class ComplexSymbol(StandIn):
    is_complex = True

    def __init__(self, graph: Graph, parts: Parts) -> None:
        self.graph = graph
        self.parts = parts


def _power(base: Any, exponent: Any) -> Any:
    """A whole or half exponent becomes products, by repeated squaring, and a root."""
    if (n := exponent.literal) is None:
        return apply("power", base, exponent)
    if n < 0:
        return 1 / base**-n
    if n % 1:
        return apply("sqrt", base) * base ** (n - 0.5)
    if n < 2:
        return base if n else np.ones_like(base)
    half = base ** (n // 2)
    return half * half * base ** (n % 2)


def _clip(x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else np.maximum(x, min)
    return x if max is None else np.minimum(x, max)


# Calls that are no operation of their own, or that a simpler one can stand for.
_REWRITES: dict[str, Callable[..., Any]] = {
    "power": _power,
    "zeros_like": lambda x: x.graph.of(0),
    "ones_like": lambda x: x.graph.of(1),
    **dict.fromkeys(("clip", "clamp"), _clip),
    **dict.fromkeys(("positive", "ravel", "flatten", "copy", "clone"), lambda x: x),
}
