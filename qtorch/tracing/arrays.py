"""Stand-ins for whole arrays, which record what is done with them as a program.

An `Array` holds the ids of its elements. Views share those as NumPy's share numbers, so writing to a slice
or in place has NumPy's meaning.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qtorch_kernels.programs import ZERO, Ids, Program

from .complexes import Parts
from .symbols import Record, StandIn, UntraceableError, as_array, call, is_known, is_literal

ROUTINES: dict[str, Callable[..., Any]] = {}  # NumPy's functions and methods that are not elementwise
_REDUCTIONS = {"add": "sum", "multiply": "prod", "maximum": "max", "minimum": "min"}
_AS_IN_NUMPY = {  # functions of torch that mean what one of NumPy's does
    **{
        name: name
        for name in ("sum", "mean", "cumsum", "cumprod", "amax", "amin", "stack", "matmul", "trapezoid")
    },
    "cat": "concatenate",
}


def holds_arrays(value: object) -> bool:
    """Whether it is a stand-in, or a list with one at any depth."""
    return any(map(holds_arrays, value)) if isinstance(value, list | tuple) else isinstance(value, Array)


def tape_of(value: Any) -> "Tape":
    """That of the first stand-in in it."""
    return value.graph if isinstance(value, Array) else tape_of(next(filter(holds_arrays, value)))


class Tape(Record):
    def __init__(self, program: Program) -> None:
        self.program = program
        self._constants: dict[bytes, Ids] = {}

    def of(self, value: Any) -> "Array":
        array = self.array(value)
        if array.is_complex:
            raise UntraceableError("it uses a complex value where a real one is needed")
        return array

    def array(self, value: Any) -> "Array":
        """A stand-in for anything real or complex, lists of stand-ins too."""
        if isinstance(value, Array):
            return value
        if holds_arrays(value):
            return rearranged(lambda *ids: np.stack(ids), *map(self.array, value))
        if isinstance(value, np.ma.MaskedArray):
            raise UntraceableError("it uses a masked array")
        numbers = as_array(value)
        if numbers.dtype.kind == "c":
            return self.complex(self.parts_of(numbers))
        if numbers.dtype.kind not in "biuf":
            raise UntraceableError(f"it uses an array of {numbers.dtype}")
        numbers = numbers.astype(float)
        constants = self.program.constants
        if numbers.size == 1 and is_literal(numbers.item()):
            return Array(self, constants.literal(numbers.item()).reshape(numbers.shape))
        if (key := numbers.tobytes()) not in self._constants:
            self._constants[key] = constants.data(numbers)
        return Array(self, self._constants[key].reshape(numbers.shape).copy())

    def apply(self, name: str, operands: list["Array"]) -> "Array":
        return Array(self, self.program.apply(name, *(each.ids for each in operands)))

    def complex(self, parts: Parts) -> "Array":
        real, imag = np.broadcast_arrays(*(self.of(each).ids for each in parts))
        return Array(self, real.copy(), imag.copy())


def _index(key: object) -> Any:
    if holds_arrays(key):
        raise UntraceableError("it indexes by a computed value")
    return key


class Array(StandIn):
    graph: Tape

    def __init__(self, graph: Tape, ids: Ids, imag_ids: Ids | None = None) -> None:
        self.graph = graph
        self.ids = np.asarray(ids)
        self.imag_ids = None if imag_ids is None else np.asarray(imag_ids)
        self.is_complex = imag_ids is not None

    @property
    def parts(self) -> Parts:  # type: ignore[override]
        """Only one may vanish, since the other keeps the shape."""
        real = Array(self.graph, self.ids)
        if self.imag_ids is None or (self.imag_ids == ZERO).all():
            return Parts(real, 0)
        return Parts(0 if (self.ids == ZERO).all() else real, Array(self.graph, self.imag_ids))

    @property
    def real(self) -> "Array":
        return Array(self.graph, self.ids)

    @property
    def imag(self) -> "Array":
        return Array(self.graph, np.full_like(self.ids, ZERO) if self.imag_ids is None else self.imag_ids)

    @property
    def literal(self) -> float | None:
        number = self.graph.program.constants.literals.get(self.ids.item()) if not self.ndim else None
        return number if number is not None and is_literal(number) else None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.is_complex else float)

    @property
    def T(self) -> "Array":
        return self.viewed(np.transpose)

    def viewed(self, view: Callable[..., Any], *arguments: Any, **named: Any) -> "Array":
        """What a function of NumPy that only moves elements makes of it."""
        imag_ids = None if self.imag_ids is None else view(self.imag_ids, *arguments, **named)
        return Array(self.graph, view(self.ids, *arguments, **named), imag_ids)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Array"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Array":
        return self.viewed(np.ndarray.__getitem__, _index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.graph.array(value)
        if isinstance(key, Array) and key.shape == self.shape and not value.ndim:  # a computed mask
            value = choice(key, value, self)
            key = ...
        if value.is_complex and not self.is_complex:
            raise UntraceableError("it stores a complex value in a real array")
        self.ids[_index(key)] = value.ids
        if self.imag_ids is not None:
            self.imag_ids[key] = value.imag.ids

    def __array__(self, *arguments: object, **named: object) -> Any:
        """One that the function made, and wrote only constants to, has numbers."""
        if not self.is_complex and (self.ids < 0).all():
            return self.graph.program.constants.values()[~self.ids]
        raise UntraceableError("it hands a computed array to code that needs its numbers")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None, **named: Any
    ) -> Any:
        name = ufunc.__name__
        if method == "outer":
            left, right = map(self.graph.array, operands)
            found = call(name, left[(..., *[None] * right.ndim)], right)
        elif method == "reduce" and name in _REDUCTIONS:
            found = ROUTINES[_REDUCTIONS[name]](*operands, **{"axis": 0} | named)
        elif method == "__call__":
            found = ROUTINES.get(name, functools.partial(call, name))(*operands, **named)
        else:
            raise UntraceableError(f"it calls {name}.{method}")
        if out is not None and isinstance(out[0], Array):  # for a plain array, see `StandIn`
            out[0][...] = found
        return found

    def __array_function__(
        self, function: Callable[..., Any], types: object, operands: tuple[Any, ...], named: dict[str, Any]
    ) -> Any:
        if routine := ROUTINES.get(function.__name__):
            return routine(*operands, **named)
        return super().__array_function__(function, types, operands, named)

    @classmethod
    def __torch_function__(
        cls,
        function: Callable[..., Any],
        types: object,
        operands: tuple[Any, ...] = (),
        named: dict[str, Any] | None = None,
    ) -> Any:
        if name := _AS_IN_NUMPY.get(function.__name__.strip("_")):
            return ROUTINES[name](*operands, **named or {})
        return super().__torch_function__(function, types, operands, named)

    def __getattr__(self, name: str) -> Any:
        if name in ROUTINES and name not in ("sort", "reshape", "transpose") and hasattr(np.ndarray, name):
            return functools.partial(ROUTINES[name], self)
        if name in ("reshape", "transpose"):  # as methods, they also take their numbers one by one
            return functools.partial(self.viewed, getattr(np.ndarray, name))
        if is_known(name) and name != "where":
            return functools.partial(call, name, self)
        raise AttributeError(f"it uses the attribute {name!r} of a computed array")

    def __matmul__(self, other: object) -> Any:
        return ROUTINES["matmul"](self, other)

    def __rmatmul__(self, other: object) -> Any:
        return ROUTINES["matmul"](other, self)


def _in_place(name: str) -> Callable[[Array, object], Array]:
    def operate(array: Array, other: object) -> Array:
        found: Array = call(name, array, other)
        if not array.ndim:  # a number is not changed, but replaced
            return found
        array[...] = found
        return array

    return operate


for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Array, f"__i{_name}__", _in_place(_name))


def rearranged(function: Callable[..., Ids], *arrays: Array) -> Array:
    """What a function of ids makes of these. It must be linear, as moving and adding elements is."""
    real = function(*(each.ids for each in arrays))
    is_complex = any(each.is_complex for each in arrays)
    return Array(arrays[0].graph, real, function(*(each.imag.ids for each in arrays)) if is_complex else None)


def choice(condition: Array, chosen: object, otherwise: object) -> Array:
    """`where`, for complex numbers too."""
    tape = condition.graph
    select = functools.partial(tape.program.apply, "where", condition.ids)
    return rearranged(select, tape.array(chosen), tape.array(otherwise))
