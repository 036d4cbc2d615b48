"""Goes through a recording, and makes the program of one point."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from qtorch_kernels.programs import ZERO, Ids, Program
from qtorch_kernels.programs.objectives import POINT

from ..arrays import Array, Tape
from ..complexes import Parts
from ..symbols import UntraceableError
from . import rules
from .alignments import Alignment
from .recording import Call, Given, Line, Recording, View, in_words
from .storages import Layout, MixingError, Place, Places, Storage, digits_at, shape_of_one

# Of values that depend on the points. Narrower ones round or wrap in ways that the kernels do not.
_DTYPES = {
    torch.float32,
    torch.float64,
    torch.complex64,
    torch.complex128,
    torch.int32,
    torch.int64,
    torch.bool,
}
_OPERANDS = (
    "x",
    "y",
    "z",
    "chosen",
    "otherwise",
)  # the arguments of rules that are arrays even if numbers are given
_TRUTHS = ("lt", "le", "gt", "ge", "eq", "ne", "logical", "bitwise")  # operations that give only 0 and 1
_MIXING = "it mixes runs or points, or treats them by their place"


def _parts(dtype: torch.dtype) -> int:
    return 2 if dtype.is_complex else 1


def _layout(tensor: View | Given) -> Layout:
    parts = _parts(tensor.dtype)
    if isinstance(tensor, View):
        return Layout(tensor.shape, tuple(parts * each for each in tensor.strides), parts * tensor.offset)
    sizes = tensor.compact
    strides = (parts * math.prod(sizes[axis + 1 :]) * (size > 1) for axis, size in enumerate(sizes))
    return Layout(tensor.shape, tuple(strides), 0)


def _tensors_in(arguments: dict[str, Any]) -> Iterator[tuple[str, View | Given]]:
    for name, value in arguments.items():
        for each in value if type(value) is tuple else [value]:
            if isinstance(each, View | Given):
                yield name, each


class Source(NamedTuple):
    """A captured tensor, as the program reads it."""

    number: int
    storage: Storage
    line: Line | None


class Lowered(NamedTuple):
    program: Program
    output: Ids  # (1, 1), or (1, 1, m)
    sources: list[Source]
    dtypes: set[torch.dtype]  # the real ones of its values


class _Lowering:
    def __init__(self, recording: Recording) -> None:
        runs, count, dim = recording.points.shape
        self.tape = Tape(Program([(POINT, dim)]))
        self.sources: dict[tuple[Any, ...], Source] = {}
        self.dtypes: set[torch.dtype] = set()
        self.line: Line | None = None
        self._constants = recording.constants
        self._storages: dict[int, tuple[Storage, torch.dtype]] = {}
        self.batch = {"points": Place(count, -2, 1)} | ({"runs": Place(runs, -3, 1)} if runs > 1 else {})
        self._new_storage(recording.points, self.batch).ids[:] = self.tape.program.inputs[0]

    # Tensors.

    def _new_storage(self, view: View, places: Places, overwritten: Given | None = None) -> Storage:
        if view.dtype not in _DTYPES:
            raise UntraceableError(f"it computes in {view.dtype}")
        layout = _layout(view)
        digits = digits_at(layout, places)
        if len(digits) < len(places) and 0 not in view.shape:
            raise MixingError
        if overwritten is None:
            reach = sum(
                (size - 1) * stride for size, stride in zip(layout.shape, layout.strides, strict=True)
            )
            storage = Storage(max(0, layout.offset + reach + _parts(view.dtype)), digits)
            self.tape.program.require_room(storage.length)
            storage.ids = np.full(storage.length, ZERO)
        else:
            before = self._source(overwritten, digits).storage
            storage = Storage(overwritten.shape[0] * _parts(view.dtype), digits)
            storage.ids = before.ids.copy()
        self.dtypes.add(view.dtype.to_real())
        self._storages[view.storage] = storage, view.dtype.to_real()
        return storage

    def _storage(self, view: View) -> Storage:
        storage, dtype = self._storages[view.storage]
        if view.dtype.to_real() != dtype:
            raise UntraceableError("it takes the bits of a value for another type's")
        return storage

    def _source(self, given: Given, digits: list[Any]) -> Source:
        key = given.number, *digits
        if key not in self.sources:
            storage = Storage(math.prod(given.compact) * _parts(given.dtype), digits)
            self.tape.program.require_room(storage.length)
            storage.ids = self.tape.program.constants.data(np.zeros(storage.length))
            self.sources[key] = Source(given.number, storage, self.line)
        return self.sources[key]

    def places(self, view: View) -> Places:
        return self._storage(view).places(_layout(view)) if 0 not in view.shape else {}

    def _array(self, storage: Storage, tensor: View | Given, places: Places) -> Array:
        layout = _layout(tensor)
        parts = [storage.view(layout, places, part) for part in range(_parts(tensor.dtype))]
        return Array(self.tape, *parts)

    def read(self, tensor: View | Given, places: Places) -> Array:
        """`places` are its own."""
        if 0 in tensor.shape:
            return Array(self.tape, np.zeros(shape_of_one(tensor.shape, places), np.int64))
        if isinstance(tensor, Given):
            digits = digits_at(_layout(tensor), places)
            array = self._array(self._source(tensor, digits).storage, tensor, places)
            if not tensor.content or digits:
                return array
            numbers = self._constants[tensor.number].cpu().numpy()
            return rules.Whole(self.tape, array.ids, np.broadcast_to(numbers, array.shape))
        array = self._array(self._storage(tensor), tensor, places)
        array = array.conj() if tensor.conjugated else array
        array = -array if tensor.negated else array
        return self._detached(array) if tensor.detached else array

    def _detached(self, array: Array) -> Array:
        return array.viewed(functools.partial(self.tape.program.apply, "stop_gradient"))

    def _write(self, view: View, places: Places, value: object, call: Call) -> None:
        if view.storage not in self._storages:
            self._new_storage(view, places, call.overwritten)
        if 0 in view.shape:
            return
        if self.places(view) != places:
            raise MixingError
        array = self.tape.array(value)
        array = array.conj() if view.conjugated else array
        array = -array if view.negated else array
        name = call.operation.overloadpacket.__name__
        if view.dtype == torch.bool and name.split("_")[0] not in _TRUTHS:
            array = (abs(array) if array.is_complex else array) != 0
        elif not view.dtype.is_complex:
            is_cut = not view.dtype.is_floating_point and "copy" in name
            array = array.real.through("trunc") if is_cut else array.real
        destination = self._array(self._storage(view), view, places)
        if call.keeps_slopes:
            array = array + (destination - self._detached(destination))
        destination[...] = (
            array.viewed(np.reshape, destination.shape) if array.size == destination.size else array
        )

    def _number(self, number: complex) -> Array:
        """A whole number is likely to stay as it is. Any other is data, whatever its value."""
        if isinstance(number, int):
            return self.tape.of(number)
        if isinstance(number, complex):
            return self.tape.complex(
                Parts._make(part and self._number(part) for part in (number.real, number.imag))
            )
        return Array(self.tape, self.tape.program.constants.data(number))

    # Calls.

    def _result_places(self, arguments: dict[str, Any], alignment: Alignment) -> Places:
        found: Places = {}
        for name, tensor in _tensors_in(arguments):
            becomes = alignment.of(name, len(tensor.shape))
            for digit, place in self.places(tensor).items() if isinstance(tensor, View) else ():
                axis = becomes[place.axis]
                if axis is None or found.setdefault(digit, place._replace(axis=axis)) != place._replace(
                    axis=axis
                ):
                    raise MixingError
        return found

    def _operand(self, name: str, value: Any, alignment: Alignment, result: Places) -> Any:
        if type(value) is tuple:
            return tuple(
                self._operand("" if isinstance(each, int) else name, each, alignment, result)
                for each in value
            )
        if not isinstance(value, View | Given):
            return self._number(value) if name in _OPERANDS and value is not None else value
        becomes = list(alignment.of(name, len(value.shape)))
        met = {
            digit: becomes.index(place.axis) - len(becomes)
            for digit, place in result.items()
            if place.axis in becomes
        }
        places = {
            digit: result[digit]._replace(axis=axis) for digit, axis in met.items() if value.shape[axis] != 1
        }
        return self.read(value, places)

    def run(self, call: Call) -> None:
        rule = rules.rule_for(call.operation)
        assert rule is not None
        name = call.operation.overloadpacket.__name__
        try:
            bound = rule.signature.bind(*call.arguments, **dict(call.keywords))
        except TypeError:
            raise UntraceableError(f"there is no code for {name} with these arguments") from None
        bound.apply_defaults()
        arguments = bound.arguments
        if cause := rules.unsupported(name, arguments, lambda each: isinstance(each, View)):
            raise UntraceableError(cause)
        alignment = rule.aligner(arguments, len(call.results[0].shape))
        places = self._result_places(arguments, alignment)
        for key, value in arguments.items():
            arguments[key] = self._operand(key, value, alignment, places)
        found = rule.function(*bound.args, **bound.kwargs)
        for view, value in zip(call.results, found if type(found) is tuple else [found], strict=True):
            self._write(view, places, value, call)


def lowered(recording: Recording) -> Lowered:
    """Of a function that gives (runs, n) or (runs, n, m). Raises `UntraceableError` or `TooLargeError`."""
    lowering = _Lowering(recording)
    for call, lowering.line in zip(recording.calls, recording.lines, strict=True):
        name = call.operation.overloadpacket.__name__
        try:
            lowering.run(call)
        except MixingError:
            raise UntraceableError(f"{_MIXING}, with {name}{in_words(lowering.line)}") from None
        except (UntraceableError, ValueError, IndexError) as error:
            cause = (
                str(error)
                if isinstance(error, UntraceableError)
                else f"there is no code for this use of {name}"
            )
            raise UntraceableError(cause + in_words(lowering.line)) from error

    result = recording.result
    shift = 3 - len(result.shape)  # from the axes of the points
    places = {digit: each._replace(axis=each.axis + shift) for digit, each in lowering.batch.items()}
    try:
        if isinstance(result, View) and lowering.places(result) != places:
            raise MixingError
    except MixingError:
        raise UntraceableError(f"{_MIXING}, in what it returns") from None
    output = lowering.read(result, places).ids
    return Lowered(lowering.tape.program, output, list(lowering.sources.values()), lowering.dtypes)
