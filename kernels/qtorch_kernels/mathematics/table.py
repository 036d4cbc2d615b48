"""How an operation is declared."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..lanes import device_function

F = TypeVar("F", bound=Callable[..., Any])
Node = tuple[Any, ...]  # of a graph: an operation and the positions of its operands, or a leaf and its number
Slopes = Callable[..., tuple[Any, ...]]  # of (value, *operands): the partial derivative by each operand


def _flat(value: object, *operands: object) -> tuple[Any, ...]:
    return (0,) * len(operands)


FLAT: Slopes = _flat  # of an operation that moves in steps


class Operation(NamedTuple):
    name: str  # in NumPy or else in scipy.special, if either has it
    lanes: Callable[..., Any]  # a device function of reals. Truth is 1 and 0
    # In operators, NumPy's functions, and `x.through(name)` for other operations. None if there is none.
    slopes: Slopes | None
    in_numpy: Callable[..., Any] | None  # where neither library has it

    @property
    def arity(self) -> int:
        return self.lanes.__code__.co_argcount


OPERATIONS: dict[str, Operation] = {}
NAMES: dict[str, str] = {}  # every spelling, and the operation's own


def operation(
    slopes: Slopes | None, *spellings: str, in_numpy: Callable[..., Any] | None = None
) -> Callable[[F], F]:
    """Declare a function as an operation of its name, less any trailing underscore.

    `spellings` are its other names in `math`, `operator`, NumPy, SciPy and torch.
    """

    def declare(function: F) -> F:
        name = function.__name__.rstrip("_")
        OPERATIONS[name] = Operation(name, device_function(function), slopes, in_numpy)
        NAMES.update(dict.fromkeys((name, *spellings), name))
        return function

    return declare


def named(spelling: str) -> Operation:
    return OPERATIONS[NAMES[spelling]]
