"""Named tuples that cross into a kernel, or from one compiled function to another.

The annotations of the class (`int`, `Ints`, `Reals`, `Rows`) give the types of its fields.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from .memory import View
from .registry import I64, Definition, Emitter, emits
from .types import Ints, Reals, Rows, ViewType

_UNKNOWN_LENGTH = I64(2**62)


def _record_type(record: Any, real: Any) -> Any:
    known = {
        int: types.int64,
        Ints: ViewType("table", types.int64),
        Reals: ViewType("table", real.dtype),
        Rows: ViewType("rows", real.dtype),
    }
    fields = [known[annotation] for annotation in record.instance_class.__annotations__.values()]
    return types.BaseTuple.from_types(fields, record.instance_class)


def unpack(record: Any, words: Any, real: Any) -> Any:
    """A record from one int per field: its value, or the address of its table.

    `words` is a tuple of them, or on the CPU their address.
    """


@emits(unpack)
def _unpack(record: Any, words: Any, real: Any) -> Definition:
    result = _record_type(record, real)

    def field(emit: Emitter, kind: Any, word: Any) -> Any:
        if kind == types.int64:
            return word
        data = emit.builder.inttoptr(word, emit.llvm(kind.dtype).as_pointer())
        return View(data, _UNKNOWN_LENGTH, I64(1)).struct(emit)

    def build(emit: Emitter, _record: Any, values: Any, _real: Any) -> Any:
        if isinstance(words, types.Integer):
            values = emit.builder.load(
                emit.builder.inttoptr(values, ir.ArrayType(I64, len(result)).as_pointer())
            )
        pairs = zip(result, cgutils.unpack_tuple(emit.builder, values), strict=True)
        return emit.context.make_tuple(emit.builder, result, [field(emit, *pair) for pair in pairs])

    return result, build


def take(address: int, count: int) -> int:
    """Add to the int64 at `address` atomically, and return what it was. CPU only."""


@emits(take)
def _take(address: Any, count: Any) -> Definition:
    return types.int64, lambda emit, at, value: emit.builder.atomic_rmw(
        "add", emit.builder.inttoptr(at, I64.as_pointer()), emit.to_int(value, count), "monotonic"
    )


def send(address: int, record: Any) -> None:
    """Call the C function at `address` with the address of a record. CPU only."""


@emits(send)
def _send(address: Any, record: Any) -> Definition:
    def build(emit: Emitter, target: Any, value: Any) -> None:
        function = emit.builder.inttoptr(target, ir.FunctionType(ir.VoidType(), [I64]).as_pointer())
        emit.builder.call(
            function, [emit.builder.ptrtoint(cgutils.alloca_once_value(emit.builder, value), I64)]
        )

    return types.none, build


def receive(record: Any, address: int, real: type) -> Any:
    """The record that `send` passed. CPU only."""


@emits(receive)
def _receive(record: Any, address: Any, real: Any) -> Definition:
    result = _record_type(record, real)
    return result, lambda emit, _record, value, _real: emit.builder.load(
        emit.builder.inttoptr(value, emit.llvm(result).as_pointer())
    )
