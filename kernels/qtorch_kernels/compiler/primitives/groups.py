"""Loops, barriers, votes and shuffles."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin

from ...lanes import (
    afresh,
    all_lanes,
    any_lane,
    barrier,
    highest,
    lane,
    lanes,
    leader,
    lowest,
    needed,
    threads,
    total,
    uniform,
    upto,
)
from .arithmetic import is_real, pick
from .registry import I32, I64, Definition, Emitter, emits
from .types import CPU_WIDTH, INDEX, MASK, TILE, WARP, LanesType, StepsType, TileType

_WHOLE_WARP = I32(-1)


def opaque(emit: Emitter, word: ir.Value) -> Any:
    if not emit.cuda:
        return word
    return emit.builder.asm(ir.FunctionType(I32, [I32]), "mov.b32 $0, $1;", "=r,r", [word], side_effect=True)


def register(emit: Emitter, name: str) -> Any:
    return emit.call(f"llvm.nvvm.read.ptx.sreg.{name}.x", I32)


def _steps(emit: Emitter, item: types.Type, start: ir.Value, stop: ir.Value, step: ir.Value) -> Any:
    steps = cgutils.create_struct_proxy(StepsType(item))(emit.context, emit.builder)
    before = emit.builder.sub(start, step)
    steps.last = cgutils.alloca_once_value(emit.builder, before)
    steps.stop = stop
    steps.step = step
    return steps._getvalue()


def _whole_warps(emit: Emitter, count: ir.Value) -> Any:
    return emit.builder.and_(emit.builder.add(count, I32(WARP - 1)), I32(-WARP))


@emits(lanes)
def _lanes(*bounds: types.Type) -> Definition:
    def build(emit: Emitter, *values: ir.Value) -> Any:
        builder = emit.builder
        start, stop = (builder.trunc(emit.to_int(*pair), I32) for pair in zip(values, bounds, strict=True))
        if not emit.cuda:
            return _steps(emit, TILE, start, stop, I32(CPU_WIDTH))
        stop = builder.add(start, _whole_warps(emit, builder.sub(stop, start)))
        return _steps(emit, TILE, builder.add(start, register(emit, "tid")), stop, register(emit, "ntid"))

    return StepsType(TILE), build


@emits(all_lanes)
def _all_lanes(bound: types.Type) -> Definition:
    def build(emit: Emitter, value: ir.Value) -> Any:
        stop = emit.builder.trunc(emit.to_int(value, bound), I32)
        if not emit.cuda:
            return _steps(emit, TILE, I32(0), stop, I32(CPU_WIDTH))
        start = emit.builder.and_(register(emit, "tid"), I32(WARP - 1))
        return _steps(emit, TILE, start, _whole_warps(emit, stop), I32(WARP))

    return StepsType(TILE), build


@emits(upto)
def _upto(*bounds: types.Type) -> Definition:
    def build(emit: Emitter, *values: ir.Value) -> Any:
        given = [emit.builder.trunc(emit.to_int(*pair), I32) for pair in zip(values, bounds, strict=True)]
        start, stop, step = [*([I32(0)] if len(given) == 1 else []), *given, I32(1)][:3]
        return _steps(emit, types.int64, start, stop, step)

    return StepsType(types.int64), build


@emits(threads)
def _threads(bound: types.Type) -> Definition:
    def build(emit: Emitter, value: ir.Value) -> Any:
        start, step = (register(emit, "tid"), register(emit, "ntid")) if emit.cuda else (I32(0), I32(1))
        return _steps(emit, types.int64, start, emit.builder.trunc(emit.to_int(value, bound), I32), step)

    return StepsType(types.int64), build


@lower_builtin("getiter", StepsType)
def _iterate(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, arguments: Sequence[ir.Value]
) -> Any:
    return arguments[0]


@lower_builtin("iternext", StepsType)
@iternext_impl(RefType.UNTRACKED)
def _advance(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, arguments: Sequence[ir.Value], result: Any
) -> None:
    steps = cgutils.create_struct_proxy(call.args[0])(context, builder, value=arguments[0])
    operands = [builder.load(steps.last), steps.step]
    # The counter is hidden from LLVM. Unrolling would hoist each loop's remainder into CUDA's registers,
    # and on the CPU it gains nothing and doubles the time to compile.
    if Emitter(context, builder).cuda:
        position = builder.asm(
            ir.FunctionType(I32, [I32, I32]), "add.s32 $0, $1, $2;", "=r,r,r", operands, False
        )
    else:
        hide = ir.InlineAsm(ir.FunctionType(I32, [I32]), "", "=r,0")
        position = builder.call(hide, [builder.add(*operands)], attrs=["readnone", "nounwind"])
    builder.store(position, steps.last)
    result.set_valid(builder.icmp_signed("<", position, steps.stop))
    result.yield_(builder.sext(position, I64))


@emits(operator.add, (TileType, types.Integer))
def _move_tile(tile: TileType, offset: types.Type) -> Definition:
    return TILE, lambda emit, position, value: emit.builder.add(position, emit.to_int(value, offset))


@emits(lane)
def _lane(tile: TileType) -> Definition:
    def build(emit: Emitter, position: ir.Value) -> Any:
        start = emit.spread(emit.builder.trunc(position, I32))
        return start if emit.cuda else emit.builder.add(start, emit.llvm(INDEX)(list(range(CPU_WIDTH))))

    return INDEX, build


@emits(barrier)
def _barrier() -> Definition:
    def build(emit: Emitter) -> None:
        if emit.cuda:
            emit.call("llvm.nvvm.barrier0", ir.VoidType())

    return types.none, build


@emits(leader)
def _leader() -> Definition:
    return types.boolean, lambda emit: emit.builder.icmp_signed(
        "==", register(emit, "tid") if emit.cuda else I32(0), I32(0)
    )


@emits(uniform)
def _uniform(given: LanesType) -> Definition:
    if given == MASK:
        return types.boolean, Emitter.first
    return None if is_real(given) else (types.int64, lambda emit, x: emit.to_int(emit.first(x), given.dtype))


@emits(afresh, (types.Integer,))
def _afresh(given: types.Type) -> Definition:
    def build(emit: Emitter, value: ir.Value) -> Any:
        value = emit.to_int(value, given)
        return emit.builder.sext(opaque(emit, emit.builder.trunc(value, I32)), I64) if emit.cuda else value

    return types.int64, build


def _any_in_vector(emit: Emitter, mask: ir.Value) -> Any:
    bits = emit.builder.bitcast(mask, ir.IntType(CPU_WIDTH))
    return emit.builder.icmp_unsigned("!=", bits, bits.type(0))


@emits(any_lane)
def _any_lane(mask: LanesType) -> Definition:
    def build(emit: Emitter, value: ir.Value) -> Any:
        if emit.cuda:
            return emit.call("llvm.nvvm.vote.any.sync", value.type, _WHOLE_WARP, value)
        return _any_in_vector(emit, value)

    return types.boolean, build


@emits(needed)
def _needed(mask: LanesType) -> Definition:
    return types.boolean, lambda emit, value: value if emit.cuda else _any_in_vector(emit, value)


def exchange(emit: Emitter, value: ir.Value, distance: int) -> Any:
    """In each lane, the value of the lane whose position differs in the bits of `distance`."""
    builder = emit.builder
    if not emit.cuda:
        return emit.shuffle(value, value, (k ^ distance for k in range(CPU_WIDTH)))

    def swap(word: ir.Value) -> Any:
        return emit.call("llvm.nvvm.shfl.sync.bfly.i32", I32, _WHOLE_WARP, word, I32(distance), I32(WARP - 1))

    if value.type != ir.DoubleType():
        return builder.bitcast(swap(builder.bitcast(value, I32)), value.type)
    bits = builder.bitcast(value, I64)
    low, high = (
        builder.zext(swap(builder.trunc(half, I32)), I64) for half in (bits, builder.lshr(bits, I64(32)))
    )
    return builder.bitcast(builder.or_(low, builder.shl(high, I64(32))), value.type)


def _reduction(function: Callable[[Any], Any], combine: Callable[..., Any]) -> None:
    @emits(function)
    def define(given: LanesType) -> Definition:
        def build(emit: Emitter, value: ir.Value) -> Any:
            for bit in reversed(range((WARP if emit.cuda else CPU_WIDTH).bit_length() - 1)):
                value = combine(emit, given, value, exchange(emit, value, 1 << bit))
            return value

        return given, build


_reduction(lowest, pick("<"))
_reduction(highest, pick(">"))
_reduction(total, lambda emit, given, a, b: (emit.builder.fadd if is_real(given) else emit.builder.add)(a, b))
