"""Stand-ins for a model's parameters, which record the arithmetic that is done with them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from qtorch_kernels.curves.models import Node

from ..engine.space import Array


class UntraceableError(TypeError):
    """The model does something that is no formula for one point."""


class Graph:
    """Operations in order, each once. A user's numbers are kept apart, so that new ones compile nothing."""

    def __init__(self, points: int) -> None:
        self.points, self.nodes, self._positions = points, list[Node](), dict[Node, int]()
        self.scalars, self.columns, self._constants = list[float](), list[Array](), dict[bytes, "Symbol"]()

    def node(self, *node: Any) -> "Symbol":
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._positions[node])

    def of(self, value: Any) -> "Symbol":
        if isinstance(value, Symbol):
            return value
        array = value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)
        if array.dtype.kind not in "biuf" or array.shape not in ((), (1,), (self.points,)):
            raise UntraceableError(f"it uses an array of {array.dtype} with shape {array.shape}")
        array = array.astype(float)
        if array.size == 1 and abs(array.item()) <= 16 and (2 * array.item()).is_integer():
            return self.node("literal", array.item() + 0.0)
        if (key := array.tobytes()) not in self._constants:
            kept: Any = self.scalars if array.size == 1 else self.columns
            self._constants[key] = self.node("constant" if array.size == 1 else "column", len(kept))
            kept.append(array.item() if array.size == 1 else array)
        return self._constants[key]


def apply(name: str, *operands: Any) -> Any:
    """One of `PRIMITIVES`. Truth is 1 and 0."""
    graph = next(each.graph for each in operands if isinstance(each, Symbol))
    symbols = list(map(graph.of, operands))
    if name == "multiply" and (ones := [each.literal == 1 for each in symbols]) != [False, False]:
        return symbols[ones[0]]
    return graph.node(name, *(each.position for each in symbols))


def call(name: str, *operands: Any, **named: Any) -> Any:
    """A function of NumPy, SciPy, torch or `math`, by its name."""
    name = name.strip("_").removeprefix("special_")
    name = _SPELLINGS.get(name, name)
    if name == "clip":
        named = {key.removeprefix("a_"): each for key, each in named.items()}
    elif named or name not in FUNCTIONS:
        raise UntraceableError(f"it calls {name}{' with keywords' * bool(named)}")
    graph = next((each.graph for each in (*operands, *named.values()) if isinstance(each, Symbol)), None)
    if graph is None:
        raise UntraceableError(f"it calls {name} on a list")
    return FUNCTIONS[name](*(each if each is None else graph.of(each) for each in operands), **named)


class Symbol:
    """A number for each point of a curve."""

    def __init__(self, graph: Graph, position: int) -> None:
        self.graph, self.position = graph, position

    @property
    def literal(self) -> float | None:
        name, *operands = self.graph.nodes[self.position]
        return operands[0] if name == "literal" else None

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None, **named: Any) -> Any:
        """`out` comes from `array += symbol`, after which Python binds the name to our result."""
        return call(ufunc.__name__ if method == "__call__" else method, *operands, **named)

    def __array_function__(self, function: Any, types: Any, operands: Any, named: Any) -> Any:
        if function is np.polyval:
            return functools.reduce(lambda total, each: total * operands[1] + each, operands[0])
        return call(function.__name__, *operands, **named)

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, operands: Any = (), named: Any = None) -> Any:
        name = function.__name__.strip("_")
        if name in ("radd", "rsub", "rmul", "rdiv", "rpow"):
            name, operands = name[1:], operands[::-1]
        return call(name, *operands, **named or {})

    def __getattr__(self, name: str) -> Any:
        if _SPELLINGS.get(name, name) not in FUNCTIONS or name == "where":
            raise AttributeError(f"it uses the attribute {name!r} of a computed value")
        return functools.partial(call, name, self)

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on a parameter, where np.where would be compiled")

    def __float__(self) -> float:
        raise UntraceableError("it turns a parameter into a plain number, or stores it in an array")


def _power(base: Any, exponent: Any) -> Any:
    if (n := exponent.literal) is None:
        return apply("power", base, exponent)
    if n < 0:
        return 1 / base**-n
    if n % 1:
        return apply("sqrt", base) * base ** (n - 0.5)
    if n < 2:
        return base if n else base.graph.of(1)
    return (half := base ** (n // 2)) * half * base ** (n % 2)


@functools.cache
def _erfc_terms() -> Array:
    """erfc x = t·exp(P(2t − 1) − x²) for x ≥ 0, with t = 2/(2 + x). These are P's."""
    from scipy.special import erfcx

    fit = np.polynomial.Chebyshev.interpolate(lambda u: np.log(erfcx(4 / (u + 1) - 2) * 2 / (u + 1)), 22)
    return np.asarray(fit.convert(kind=np.polynomial.Polynomial).coef[::-1])


def _erfc(x: Any) -> Any:
    t = 2 / (2 + apply("where", x < 0, -x, x))
    tail = t * np.exp(np.polyval(_erfc_terms(), 2 * t - 1) - x * x)
    return apply("where", x < 0, 2 - tail, tail)


def _clip(x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else np.maximum(x, min)
    return x if max is None else np.minimum(x, max)


def _sign(x: Any) -> Any:
    return (x > 0) - (x < 0)


PRIMITIVES = (
    *(
        "add",
        "subtract",
        "multiply",
        "divide",
        "negative",
        "abs",
        "floor",
        "sqrt",
        "exp",
        "expm1",
        "log",
        "log1p",
    ),
    *("sin", "cos", "arcsin", "arccos", "arctan", "arctan2", "tanh", "less", "less_equal", "equal", "where"),
)
FUNCTIONS: dict[str, Callable[..., Any]] = {name: functools.partial(apply, name) for name in PRIMITIVES} | {
    "power": _power,
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "cbrt": lambda x: _sign(x) * abs(x) ** (1 / 3),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": lambda x, y: apply("where", x < y, y + np.log1p(np.exp(x - y)), x + np.log1p(np.exp(y - x))),
    "softplus": lambda x: np.logaddexp(x, 0),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinc": lambda x: apply("where", x == 0, 1, np.sin(math.pi * x) / (math.pi * x)),
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "arcsinh": lambda x: apply("where", x < 0, -np.log(np.hypot(x, 1) - x), np.log(np.hypot(x, 1) + x)),
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "erfc": _erfc,
    "erf": lambda x: 1 - _erfc(x),
    "ndtr": lambda x: _erfc(x * -math.sqrt(0.5)) / 2,
    "ceil": lambda x: -np.floor(-x),
    "remainder": lambda x, y: x - y * np.floor(x / y),
    "sign": _sign,
    "heaviside": lambda x, middle: (x > 0) + (x == 0) * middle,
    "maximum": lambda x, y: apply("where", x < y, y, x),
    "minimum": lambda x, y: apply("where", y < x, y, x),
    "relu": lambda x: np.maximum(x, 0),
    "clip": _clip,
    "greater": lambda x, y: y < x,
    "greater_equal": lambda x, y: y <= x,
    "not_equal": lambda x, y: 1 - (x == y),
    "logical_and": lambda x, y: (x != 0) * (y != 0),
    "logical_or": lambda x, y: 1 - (x == 0) * (y == 0),
    "logical_not": lambda x: x == 0,
    "zeros_like": lambda x: x.graph.of(0),
    "ones_like": lambda x: x.graph.of(1),
}
_OPERATORS = {
    **{
        "add": "add",
        "sub": "subtract",
        "mul": "multiply",
        "truediv": "divide",
        "pow": "power",
        "mod": "remainder",
    },
    **{
        "lt": "less",
        "le": "less_equal",
        "gt": "greater",
        "ge": "greater_equal",
        "eq": "equal",
        "ne": "not_equal",
    },
    **{
        "and": "logical_and",
        "or": "logical_or",
        "invert": "logical_not",
        "neg": "negative",
        "pos": "positive",
        "abs": "abs",
    },
}
_SPELLINGS = _OPERATORS | {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "tanh")}
_SPELLINGS |= {
    "absolute": "abs",
    "fabs": "abs",
    "div": "divide",
    "true_divide": "divide",
    "float_power": "power",
}
_SPELLINGS |= dict.fromkeys(("ravel", "flatten", "copy", "clone"), "positive")
_SPELLINGS |= {"sigmoid": "expit", "clamp": "clip", "radians": "deg2rad", "degrees": "rad2deg"}
_SPELLINGS |= {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "max": "maximum", "min": "minimum"}

for _name in _OPERATORS:
    setattr(Symbol, f"__{_name}__", lambda *operands, name=_name: call(name, *operands))
    setattr(Symbol, f"__r{_name}__", lambda *operands, name=_name: call(name, *operands[::-1]))
