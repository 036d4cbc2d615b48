"""Named tuples that cross into a kernel, or from one compiled function to another.

The annotations of the class (`int`, `Ints`, `Reals`, `Rows`, or another record) give the types of its fields.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ...lanes import Ints, Reals, Rows
from .memory import View
from .registry import I64, Definition, Emitter, emits
from .types import ViewType

UNKNOWN_LENGTH = I64(2**62)


def record_type(record: type, real: types.Type) -> Any:
    known = {int: types.int64, Ints: ViewType("table", types.int64)}
    known |= {Reals: ViewType("table", real), Rows: ViewType("rows", real)}
    fields = [known.get(kind) or record_type(kind, real) for kind in record.__annotations__.values()]
    return types.BaseTuple.from_types(fields, record)


def word_count(record: type) -> int:
    return sum(
        word_count(kind) if hasattr(kind, "_fields") else 1 for kind in record.__annotations__.values()
    )


def record_from(emit: Emitter, kind: types.Type, words: Iterator[Any]) -> Any:
    """A record from one int64 per field: its value, or the address of its table."""
    if isinstance(kind, types.BaseTuple):
        return emit.context.make_tuple(emit.builder, kind, [record_from(emit, each, words) for each in kind])
    if kind == types.int64:
        return next(words)
    data = emit.builder.inttoptr(next(words), emit.llvm(kind.dtype).as_pointer())
    return View(data, UNKNOWN_LENGTH, I64(1)).struct(emit)


def unpack(record: type, address: int, real: type) -> Any:
    """The record whose words lie at an address. CPU only."""


@emits(unpack)
def _unpack(record: types.Type, address: types.Type, real: types.Type) -> Definition:
    result = record_type(record.instance_class, real.dtype)

    def build(emit: Emitter, _record: ir.Value, start: ir.Value, _real: ir.Value) -> Any:
        array = ir.ArrayType(I64, word_count(record.instance_class))
        words = emit.builder.load(emit.builder.inttoptr(start, array.as_pointer()))
        return record_from(emit, result, iter(cgutils.unpack_tuple(emit.builder, words)))

    return result, build


def take(address: int, count: int) -> int:
    """Add to the int64 at `address` atomically, and return what it was. CPU only."""


@emits(take)
def _take(address: types.Type, count: types.Type) -> Definition:
    return types.int64, lambda emit, at, value: emit.builder.atomic_rmw(
        "add", emit.builder.inttoptr(at, I64.as_pointer()), emit.to_int(value, count), "monotonic"
    )


def peek(address: int) -> int:
    """The int64 at `address`, which another thread may change. CPU only."""


@emits(peek)
def _peek(address: types.Type) -> Definition:
    return types.int64, lambda emit, at: emit.builder.load_atomic(
        emit.builder.inttoptr(at, I64.as_pointer()), "monotonic", 8
    )


def attempt(function: Callable[..., None]) -> Callable[..., bool]:
    """A primitive that calls `function`, and says whether it returned without raising."""

    def attempted(*arguments: Any) -> bool:
        """Whether it returned."""

    @emits(attempted)
    def define(*kinds: types.Type) -> Definition:
        def build(emit: Emitter, *values: ir.Value) -> Any:
            call = types.void(*kinds)
            compiled = emit.context.compile_subroutine(emit.builder, function, call, caching=False)
            status, _ = emit.context.call_internal_no_propagate(emit.builder, compiled.fndesc, call, values)
            return emit.builder.not_(status.is_error)

        return types.boolean, build

    return attempted


def send(address: int, record: type) -> None:
    """Call the C function at `address` with the address of a record. CPU only."""


@emits(send)
def _send(address: types.Type, record: types.Type) -> Definition:
    def build(emit: Emitter, target: ir.Value, value: ir.Value) -> None:
        function = emit.builder.inttoptr(target, ir.FunctionType(ir.VoidType(), [I64]).as_pointer())
        emit.builder.call(
            function, [emit.builder.ptrtoint(cgutils.alloca_once_value(emit.builder, value), I64)]
        )

    return types.none, build


def receive(record: type, address: int, real: type) -> Any:
    """The record that `send` passed. CPU only."""


@emits(receive)
def _receive(record: types.Type, address: types.Type, real: types.Type) -> Definition:
    result = record_type(record.instance_class, real.dtype)
    return result, lambda emit, _record, value, _real: emit.builder.load(
        emit.builder.inttoptr(value, emit.llvm(result).as_pointer())
    )
