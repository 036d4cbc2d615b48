"""The point and the data as a user's function sees them: read-only, with Python's negative indices."""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, models, overload_attribute, register_model
from numba.np.arrayobj import populate_array

from ...lanes import Point, Reals, Rows
from ..primitives.memory import View, read
from ..primitives.registry import I64, Definition, Emitter, emits
from ..primitives.types import LanesType, ViewType


class VectorIterator(types.SimpleIteratorType):
    def __init__(self, view: ViewType) -> None:
        self.view = view
        super().__init__(f"iterator({view})", LanesType(view.dtype))


class VectorType(types.SimpleIterableType):
    def __init__(self, view: ViewType) -> None:
        self.view = view
        super().__init__(f"vector({view})", VectorIterator(view))


@register_model(VectorType)
def _vector_model(manager: DataModelManager, kind: VectorType) -> Any:
    return manager[kind.view]


@register_model(VectorIterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: VectorIterator) -> None:
        super().__init__(manager, kind, [("view", kind.view), ("next", types.EphemeralPointer(types.int64))])


def vector(view: Point | Reals) -> Any:
    """A point or table that users' code can index and iterate over."""


@emits(vector)
def _vector(view: ViewType) -> Definition:
    return VectorType(view), lambda emit, struct: struct


def _element(emit: Emitter, view: ViewType, struct: ir.Value, position: ir.Value) -> Any:
    definition = read(view, types.int64)
    assert definition is not None
    return definition[1](emit, struct, position)


@emits(operator.getitem, (VectorType, types.Integer))
def _index(kind: VectorType, key: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, value: ir.Value) -> Any:
        builder = emit.builder
        given = emit.to_int(value, key)
        length = View.of(emit, struct).length
        position = builder.select(builder.icmp_signed("<", given, I64(0)), builder.add(given, length), given)
        with builder.if_then(builder.icmp_unsigned(">=", position, length), likely=False):
            emit.context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
        return _element(emit, kind.view, struct, position)

    return LanesType(kind.view.dtype), build


@emits(len, (VectorType,))
def _length(kind: VectorType) -> Definition:
    return types.int64, lambda emit, struct: View.of(emit, struct).length


overload_attribute(VectorType, "size")(lambda self: lambda self: len(self))
overload_attribute(VectorType, "shape")(lambda self: lambda self: (len(self),))


@lower_builtin("getiter", VectorType)
def _iterate(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, arguments: Sequence[ir.Value]
) -> Any:
    return cgutils.make_anonymous_struct(builder, [arguments[0], cgutils.alloca_once_value(builder, I64(0))])


@lower_builtin("iternext", VectorIterator)
@iternext_impl(RefType.UNTRACKED)
def _advance(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, arguments: Sequence[ir.Value], result: Any
) -> None:
    emit = Emitter(context, builder)
    struct, counter = cgutils.unpack_tuple(builder, arguments[0], 2)
    position = builder.load(counter)
    valid = builder.icmp_signed("<", position, View.of(emit, struct).length)
    result.set_valid(valid)
    with builder.if_then(valid):
        result.yield_(_element(emit, call.args[0].view, struct, position))
        builder.store(builder.add(position, I64(1)), counter)


def _as_array(emit: Emitter, kind: Any, view: View) -> Any:
    array = emit.context.make_array(kind)(emit.context, emit.builder)
    size = I64(kind.dtype.bitwidth // 8)
    populate_array(array, view.data, [view.length], [emit.builder.mul(view.stride, size)], size, None)
    return array._getvalue()


def array_at(rows: Rows, position: int) -> Any:
    """One column, as a NumPy array."""


@emits(array_at)
def _array_at(rows: ViewType, position: types.Type) -> Definition:
    kind = types.Array(rows.dtype, 1, "A", readonly=True)

    def build(emit: Emitter, struct: ir.Value, offset: ir.Value) -> Any:
        view = View.of(emit, struct)
        return _as_array(emit, kind, view._replace(data=emit.builder.gep(view.data, [offset])))

    return kind, build


def array_of(table: Reals) -> Any:
    """A table, as a NumPy array."""


@emits(array_of)
def _array_of(table: ViewType) -> Definition:
    kind = types.Array(table.dtype, 1, "C", readonly=True)
    return kind, lambda emit, struct: _as_array(emit, kind, View.of(emit, struct)._replace(stride=I64(1)))
