"""Reading and writing through views.

With NUMBA_BOUNDSCHECK=1 the CPU traps on a position outside its view, which the tests use to catch
a kernel that strays from one part of its memory into the next.
"""

import operator
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, config, types

from ...lanes import column, flat, from_column, matrix, own_column, section, table_of
from .arithmetic import common
from .registry import I32, I64, Definition, Emitter, emits
from .types import CPU_WIDTH, INDEX, TILE, WARP, LanesType, ViewType


class View(NamedTuple):
    """The LLVM values in a view."""

    data: Any
    length: Any
    stride: Any

    @classmethod
    def of(cls, emit: Emitter, struct: ir.Value) -> "View":
        return cls(*(emit.builder.extract_value(struct, k) for k in range(3)))

    def struct(self, emit: Emitter) -> Any:
        return cgutils.make_anonymous_struct(emit.builder, self)

    def address(self, emit: Emitter, position: ir.Value) -> Any:
        return emit.ahead(self.data, position, None if isinstance(self.stride, ir.Constant) else self.stride)

    def start(self, emit: Emitter, position: ir.Value) -> Any:
        """Of a part. A table may span many runs, so its parts are counted in 64 bits."""
        if isinstance(self.stride, ir.Constant):
            return emit.builder.gep(self.data, [position], inbounds=True)
        return self.address(emit, position)

    def check(self, emit: Emitter, start: ir.Value, count: ir.Value) -> None:
        if config.BOUNDSCHECK and not emit.cuda:
            builder = emit.builder
            beyond = builder.icmp_signed(">", builder.add(start, count), self.length)
            with builder.if_then(builder.or_(builder.icmp_signed("<", start, I64(0)), beyond), False):
                emit.call("llvm.trap", ir.VoidType())

    def row(self, emit: Emitter, position: ir.Value) -> "View":
        self.check(emit, position, I64(1))
        return View(self.address(emit, position), self.stride, I64(1))


def open_view(emit: Emitter, kind: ViewType, struct: ir.Value) -> View:
    view = View.of(emit, struct)
    return view._replace(stride=I64(1)) if kind.kind == "table" else view


def _split(
    emit: Emitter, kind: ViewType, struct: ir.Value, key: types.Type, value: ir.Value
) -> tuple[View, Any]:
    """The table or point that a subscript reads, and the position in it."""
    view = open_view(emit, kind, struct)
    if kind.kind != "rows":
        return view, value
    row = emit.to_int(emit.builder.extract_value(value, 0), key[0])
    return view.row(emit, row), emit.builder.extract_value(value, 1)


def _position_type(kind: ViewType, key: types.Type) -> Any:
    if kind.kind != "rows":
        return key if kind.kind == "table" or isinstance(key, types.Integer) else None
    return key[1] if isinstance(key, types.BaseTuple) and len(key) == 2 else None


def _pointer(
    emit: Emitter, kind: ViewType, view: View, position: ir.Value, value: ir.Value
) -> tuple[Any, bool]:
    """Where a subscript points, and whether a whole tile lies there."""
    value = value if position == TILE else emit.to_int(value, position)
    view.check(emit, value, I64(CPU_WIDTH if position == TILE else 1))
    address = view.address(emit, value)
    if position == TILE or kind.kind == "point":
        return emit.builder.bitcast(address, emit.llvm(LanesType(kind.dtype)).as_pointer()), True
    return address, False


def _gather(emit: Emitter, lanes: LanesType, view: View, index: ir.Value) -> Any:
    builder = emit.builder
    data = view.data
    if emit.cuda:
        return builder.load(emit.ahead(data, index))
    found = emit.llvm(lanes)(ir.Undefined)
    for k in map(I32, range(CPU_WIDTH)):  # on many CPUs the gather instruction is slower than this
        position = builder.sext(builder.extract_element(index, k), I64)
        view.check(emit, position, I64(1))
        element = builder.load(builder.gep(data, [position], inbounds=True))
        found = builder.insert_element(found, element, k)
    return found


@emits(operator.getitem, (ViewType, types.Type))
def read(kind: ViewType, key: types.Type) -> Definition:
    if kind.kind == "rows" and isinstance(key, types.Integer):
        return ViewType(
            "table", kind.dtype
        ), lambda emit, struct, row: View.of(emit, struct).row(emit, emit.to_int(row, key)).struct(emit)
    position = _position_type(kind, key)
    lanes = LanesType(kind.dtype)
    if not (position in (TILE, INDEX) or isinstance(position, types.Integer)):
        return None
    plain = kind.dtype == types.int64 and isinstance(position, types.Integer)

    def build(emit: Emitter, struct: ir.Value, subscript: ir.Value) -> Any:
        view, value = _split(emit, kind, struct, key, subscript)
        if position == INDEX:
            return _gather(emit, lanes, view, value)
        pointer, whole = _pointer(emit, kind, view, position, value)
        loaded = emit.builder.load(pointer, align=kind.dtype.bitwidth // 8)
        return loaded if whole or plain else emit.spread(loaded)

    return (types.int64 if plain else lanes), build


@emits(operator.setitem, (ViewType, types.Type, types.Type))
def _write(kind: ViewType, key: types.Type, given: types.Type) -> Definition:
    position = _position_type(kind, key)
    lanes = LanesType(kind.dtype)
    if not (position == TILE or isinstance(position, types.Integer)) or common(lanes, given) is None:
        return None

    def build(emit: Emitter, struct: ir.Value, subscript: ir.Value, item: ir.Value) -> None:
        view, value = _split(emit, kind, struct, key, subscript)
        pointer, whole = _pointer(emit, kind, view, position, value)
        item = emit.to_lanes(item, given, lanes)
        emit.builder.store(item if whole else emit.first(item), pointer, align=kind.dtype.bitwidth // 8)

    return types.none, build


@emits(len, (ViewType,))
def _length(kind: ViewType) -> Definition:
    return types.int64, lambda emit, struct: View.of(emit, struct).length


@emits(section)
def _section(kind: ViewType, start: types.Type, length: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, first: ir.Value, count: ir.Value) -> Any:
        view = open_view(emit, kind, struct)
        first = emit.to_int(first, start)
        count = emit.to_int(count, length)
        view.check(emit, first, count)
        return View(view.start(emit, first), count, view.stride).struct(emit)

    return kind, build


@emits(flat)
def _flat(kind: ViewType) -> Definition:
    def build(emit: Emitter, struct: ir.Value) -> Any:
        view = View.of(emit, struct)
        return View(view.data, emit.builder.mul(view.length, view.stride), I64(1)).struct(emit)

    return ViewType("table", kind.dtype), build


@emits(matrix)
def _matrix(kind: ViewType, *sizes: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, *values: ir.Value) -> Any:
        start, rows, stride = (emit.to_int(*pair) for pair in zip(values, sizes, strict=True))
        table = open_view(emit, kind, struct)
        table.check(emit, start, emit.builder.mul(rows, stride))
        return View(table.start(emit, start), rows, stride).struct(emit)

    return ViewType("rows", kind.dtype), build


@emits(column)
def _column(kind: ViewType, tile: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, position: ir.Value) -> Any:
        view = View.of(emit, struct)
        view._replace(length=view.stride).check(emit, position, I64(CPU_WIDTH))
        return view._replace(data=emit.ahead(view.data, position)).struct(emit)

    return (ViewType("point", kind.dtype), build) if tile == TILE else None


@emits(own_column)
def _own_column(kind: ViewType, tile: types.Type, like: LanesType) -> Definition:
    def build(emit: Emitter, struct: ir.Value, position: ir.Value, _: ir.Value) -> Any:
        builder = emit.builder
        view = View.of(emit, struct)
        length = builder.udiv(view.length, I64(like.dtype.bitwidth // kind.dtype.bitwidth))
        data = builder.bitcast(view.data, emit.llvm(like.dtype).as_pointer())
        if not emit.cuda:
            return View(data, length, I64(CPU_WIDTH)).struct(emit)
        in_warp = builder.and_(position, I64(WARP - 1))
        start = builder.add(builder.mul(builder.sub(position, in_warp), length), in_warp)
        return View(emit.ahead(data, start), length, I64(WARP)).struct(emit)

    return (ViewType("point", like.dtype), build) if tile == TILE else None


@emits(from_column)
def _from_column(kind: ViewType, first: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, position: ir.Value) -> Any:
        view = View.of(emit, struct)
        return view._replace(data=emit.ahead(view.data, emit.to_int(position, first))).struct(emit)

    return kind, build


@emits(table_of)
def _table_of(kind: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value) -> Any:
        array = emit.context.make_array(kind)(emit.context, emit.builder, struct)
        return View(array.data, array.nitems, ir.Constant(I64, 1)).struct(emit)

    return ViewType("table", kind.dtype), build
