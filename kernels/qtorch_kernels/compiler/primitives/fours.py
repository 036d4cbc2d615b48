"""Four things at a time: entries of a view, sums over a tile, and neighbouring lanes."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ...lanes import neighbours, read_four, swap_in_fours, totals, write_four, write_totals
from .blocks import transpose
from .groups import exchange, register
from .memory import View, open_view
from .registry import I32, I64, Definition, Emitter, emits
from .types import CPU_WIDTH, WARP, LanesType, ViewType

_ALIGNMENT = 16  # bytes, the widest load of CUDA


def _block(emit: Emitter, kind: ViewType, struct: ir.Value, block: ir.Value) -> View:
    view = open_view(emit, kind, struct)
    first = emit.builder.mul(block, I64(4))
    view.check(emit, first, I64(4))
    return view._replace(data=view.address(emit, first))


def _entries(emit: Emitter, kind: ViewType, view: View) -> list[Any]:
    """Where a block's four are."""
    if kind.kind == "table":
        return [emit.builder.gep(view.data, [I32(k)], inbounds=True) for k in range(4)]
    found = [view.data]
    for _ in range(3):
        found.append(emit.ahead(found[-1], view.stride))
    return [emit.builder.bitcast(each, emit.llvm(LanesType(kind.dtype)).as_pointer()) for each in found]


def _as_vector(emit: Emitter, pointer: ir.Value) -> Any:
    return emit.builder.bitcast(pointer, ir.VectorType(pointer.type.pointee, 4).as_pointer())


@emits(read_four)
def _read_four(kind: ViewType, block: types.Type) -> Definition:
    result = types.UniTuple(LanesType(kind.dtype), 4)

    def build(emit: Emitter, struct: ir.Value, value: ir.Value) -> Any:
        builder = emit.builder
        view = _block(emit, kind, struct, emit.to_int(value, block))
        if kind.kind == "table" and emit.cuda:
            whole = builder.load(_as_vector(emit, view.data), align=_ALIGNMENT)
            found = [builder.extract_element(whole, I32(k)) for k in range(4)]
        else:
            found = [
                builder.load(each, align=kind.dtype.bitwidth // 8) for each in _entries(emit, kind, view)
            ]
            found = [emit.spread(each) if kind.kind == "table" else each for each in found]
        return emit.context.make_tuple(builder, result, found)

    return result, build


@emits(write_four)
def _write_four(kind: ViewType, block: types.Type, given: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, value: ir.Value, values: ir.Value) -> None:
        pointers = _entries(emit, kind, _block(emit, kind, struct, emit.to_int(value, block)))
        for pointer, item in zip(pointers, cgutils.unpack_tuple(emit.builder, values), strict=True):
            item = emit.first(item) if kind.kind == "table" else item
            emit.builder.store(item, pointer, align=kind.dtype.bitwidth // 8)

    return types.none, build


def _has_bit(emit: Emitter, bit: int) -> Any:
    """In each lane, whether its position has this bit."""
    if emit.cuda:
        return emit.builder.icmp_unsigned("!=", emit.builder.and_(register(emit, "tid"), I32(bit)), I32(0))
    return ir.VectorType(ir.IntType(1), CPU_WIDTH)([bool(k & bit) for k in range(CPU_WIDTH)])


def _cross(emit: Emitter, a: ir.Value, b: ir.Value, bit: int) -> tuple[Any, Any]:
    """Lanes without the bit give `b` to those with it, and get their `a`. Returns (kept, got)."""
    upper = _has_bit(emit, bit)
    return emit.builder.select(upper, b, a), exchange(emit, emit.builder.select(upper, a, b), bit)


@emits(totals)
def _totals(given: types.Type) -> Definition:
    def build(emit: Emitter, values: ir.Value) -> Any:
        add = emit.builder.fadd
        w, x, y, z = cgutils.unpack_tuple(emit.builder, values)
        found = add(*_cross(emit, add(*_cross(emit, w, x, 1)), add(*_cross(emit, y, z, 1)), 2))
        for bit in range(2, (WARP if emit.cuda else CPU_WIDTH).bit_length() - 1):
            found = add(found, exchange(emit, found, 1 << bit))
        return found

    return given[0], build


@emits(write_totals)
def _write_totals(kind: ViewType, block: types.Type, given: types.Type) -> Definition:
    def build(emit: Emitter, struct: ir.Value, position: ir.Value, value: ir.Value) -> None:
        builder = emit.builder
        view = _block(emit, kind, struct, emit.to_int(position, block))
        if emit.cuda:
            pointer = view.address(emit, thread := register(emit, "tid"))
            with builder.if_then(builder.icmp_unsigned("<", thread, I32(4))):
                builder.store(value, pointer)
        elif kind.kind == "table":
            first = emit.shuffle(value, value, range(4))
            builder.store(first, _as_vector(emit, view.data), align=kind.dtype.bitwidth // 8)
        else:
            for k in range(4):
                builder.store(builder.extract_element(value, I32(k)), view.address(emit, I64(k)))

    return types.none, build


@emits(swap_in_fours)
def _swap_in_fours(given: types.Type) -> Definition:
    def build(emit: Emitter, values: ir.Value) -> Any:
        found = list(cgutils.unpack_tuple(emit.builder, values))
        for bit, k in ((1, 0), (1, 2), (2, 0), (2, 1)) if emit.cuda else ():
            _, got = _cross(emit, found[k], found[k + bit], bit)
            upper = _has_bit(emit, bit)
            found[k] = emit.builder.select(upper, got, found[k])
            found[k + bit] = emit.builder.select(upper, found[k + bit], got)
        return emit.context.make_tuple(emit.builder, given, found if emit.cuda else transpose(emit, found))

    return given, build


@emits(neighbours)
def _neighbours(given: LanesType) -> Definition:
    result = types.UniTuple(given, 4)
    return result, lambda emit, value: emit.context.make_tuple(
        emit.builder, result, [value, *(exchange(emit, value, k) for k in (1, 2, 3))]
    )
