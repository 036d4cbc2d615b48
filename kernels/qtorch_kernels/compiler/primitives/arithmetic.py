"""Operators and exact functions on lane values."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from ...lanes import (
    Real,
    cast,
    clip,
    copysign,
    epsilon,
    floor,
    fused_multiply_add,
    is_single,
    maximum,
    minimum,
    next_after,
    rint,
    split_exponent,
    sqrt,
    tally,
    tiniest,
    two_to,
    where,
)
from .registry import I32, Definition, Emitter, emits
from .types import CPU_WIDTH, HAS_AVX512, MASK, LanesType, ViewType

_SCALARS = (types.Number, types.Boolean)
PAIRS = [(LanesType, LanesType)] + [
    pair for scalar in _SCALARS for pair in ((LanesType, scalar), (scalar, LanesType))
]


def common(*operands: types.Type) -> LanesType | None:
    """The lane type that all operands take, if there is one."""
    lanes = next((each for each in operands if isinstance(each, LanesType)), None)
    if lanes is not None and all(each == lanes or lanes.holds(each) for each in operands):
        return lanes
    return None


def is_real(lanes: types.Type) -> bool:
    return isinstance(lanes, LanesType) and isinstance(lanes.dtype, types.Float)


def _is_signed(lanes: LanesType) -> bool:
    return bool(getattr(lanes.dtype, "signed", False))


def float_operation(emit: Emitter, name: str, left: ir.Value, right: ir.Value) -> Any:
    # Contraction is the only fast-math flag: results must not depend on the order of sums, and
    # NaN must propagate.
    return getattr(emit.builder, name)(left, right, flags=("contract",))


def compare(emit: Emitter, symbol: str, lanes: LanesType, left: ir.Value, right: ir.Value) -> Any:
    if is_real(lanes):
        build = emit.builder.fcmp_unordered if symbol == "!=" else emit.builder.fcmp_ordered
    else:
        build = emit.builder.icmp_signed if _is_signed(lanes) else emit.builder.icmp_unsigned
    return build(symbol, left, right)


def _binary(
    function: Callable[..., Any], build: Callable[..., Any], accepts: Callable[..., bool], result: Any = None
) -> None:
    @emits(function, *PAIRS)
    def define(left: types.Type, right: types.Type) -> Definition:
        lanes = common(left, right)
        if lanes is None or not accepts(lanes):
            return None
        return result or lanes, lambda emit, a, b: build(
            emit, lanes, emit.to_lanes(a, left, lanes), emit.to_lanes(b, right, lanes)
        )


def _operator(name: str, on_reals: str | None, on_ints: str | None) -> None:
    def build(emit: Emitter, lanes: LanesType, left: ir.Value, right: ir.Value) -> Any:
        if is_real(lanes):
            return float_operation(emit, str(on_reals), left, right)
        instruction = "ashr" if on_ints == "lshr" and _is_signed(lanes) else str(on_ints)
        return getattr(emit.builder, instruction)(left, right)

    def accepts(lanes: LanesType) -> bool:
        if lanes == MASK:
            return name in ("and", "or", "xor")
        return (on_reals if is_real(lanes) else on_ints) is not None

    for spelling in (f"__{name}__", f"__i{name}__"):
        _binary(getattr(operator, spelling), build, accepts)


def _comparison(function: Callable[..., Any], symbol: str) -> None:
    _binary(function, lambda emit, lanes, a, b: compare(emit, symbol, lanes, a, b), lambda _: True, MASK)


_operator("add", "fadd", "add")
_operator("sub", "fsub", "sub")
_operator("mul", "fmul", "mul")
_operator("truediv", "fdiv", None)
_operator("and", None, "and_")
_operator("or", None, "or_")
_operator("xor", None, "xor")
_operator("lshift", None, "shl")
_operator("rshift", None, "lshr")
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _symbol)


@emits(operator.neg, (LanesType,))
def _negate(lanes: LanesType) -> Definition:
    if is_real(lanes):
        return lanes, lambda emit, value: emit.builder.fsub(emit.constant(lanes, -0.0), value)
    return lanes, lambda emit, value: emit.builder.sub(emit.constant(lanes, 0), value)


@emits(operator.invert, (LanesType,))
def _invert(lanes: LanesType) -> Definition:
    return (MASK, lambda emit, value: emit.builder.not_(value)) if lanes == MASK else None


@emits(where)
def _where(condition: types.Type, chosen: types.Type, otherwise: types.Type) -> Definition:
    lanes = common(chosen, otherwise)
    if lanes is None or not (condition == MASK or isinstance(condition, types.Boolean)):
        return None
    return lanes, lambda emit, mask, a, b: emit.builder.select(
        mask, emit.to_lanes(a, chosen, lanes), emit.to_lanes(b, otherwise, lanes)
    )


@emits(tally)
def _tally(count: LanesType, condition: LanesType) -> Definition:
    def build(emit: Emitter, value: ir.Value, mask: ir.Value) -> Any:
        one = emit.constant(count, 1)
        if HAS_AVX512 and not emit.cuda:  # LLVM must not see that it is 1
            hide = ir.InlineAsm(ir.FunctionType(I32, [I32]), "", "=r,0")
            one = emit.spread(emit.builder.call(hide, [I32(1)], attrs=["readnone", "nounwind"]))
        return emit.builder.select(mask, emit.builder.add(value, one), value)

    return count, build


def pick(symbol: str) -> Callable[..., Any]:
    return lambda emit, lanes, a, b: emit.builder.select(compare(emit, symbol, lanes, a, b), a, b)


_binary(minimum, pick("<"), lambda _: True)
_binary(maximum, pick(">"), lambda _: True)


@emits(clip)
def _clip(*operands: types.Type) -> Definition:
    lanes = common(*operands)
    if lanes is None:
        return None

    def build(emit: Emitter, *values: ir.Value) -> Any:
        x, low, high = (emit.to_lanes(*pair, lanes) for pair in zip(values, operands, strict=True))
        if not (emit.cuda and is_real(lanes)):
            return pick("<")(emit, lanes, pick(">")(emit, lanes, x, low), high)
        bits = lanes.dtype.bitwidth
        raised = emit.call(f"llvm.maxnum.f{bits}", x.type, x, low)
        return emit.call(f"llvm.minnum.f{bits}", x.type, raised, high)

    return lanes, build


def _convert(emit: Emitter, value: ir.Value, given: LanesType, wanted: LanesType) -> Any:
    if given == wanted:
        return value
    if given == MASK and is_real(wanted):
        return emit.builder.select(value, emit.constant(wanted, 1), emit.constant(wanted, 0))
    grows = getattr(given.dtype, "bitwidth", 1) - wanted.dtype.bitwidth
    if is_real(given):
        name = ("fpext" if grows < 0 else "fptrunc") if is_real(wanted) else "fptosi"
    elif is_real(wanted):
        name = "sitofp" if _is_signed(given) else "uitofp"
    elif grows == 0:
        return value
    else:
        name = "trunc" if grows > 0 else "sext" if _is_signed(given) else "zext"
    return getattr(emit.builder, name)(value, emit.llvm(wanted))


@emits(cast)
def _cast(given: types.Type, like: types.Type) -> Definition:
    if not isinstance(like, types.NumberClass | LanesType | ViewType):
        return None
    wanted = LanesType(like.dtype)
    if isinstance(given, LanesType):
        return wanted, lambda emit, value, _: _convert(emit, value, given, wanted)
    return wanted, lambda emit, value, _: emit.to_lanes(value, given, wanted)


def _exact(function: Callable[..., Any], name: str) -> None:
    """A function that IEEE 754 defines exactly, so that the targets agree."""

    def define(*operands: types.Type) -> Definition:
        lanes = common(*operands)
        if lanes is None or not is_real(lanes):
            return None
        bits = lanes.dtype.bitwidth

        def build(emit: Emitter, *values: ir.Value) -> Any:
            operand = f"f{bits}" if emit.cuda else f"v{CPU_WIDTH}f{bits}"
            values = tuple(emit.to_lanes(*pair, lanes) for pair in zip(values, operands, strict=True))
            return emit.call(f"llvm.{name}.{operand}", emit.llvm(lanes), *values)

        return lanes, build

    (emits(abs, (LanesType,)) if function is abs else emits(function))(define)


_exact(abs, "fabs")
_exact(sqrt, "sqrt")
_exact(floor, "floor")
_exact(rint, "rint")
_exact(copysign, "copysign")
_exact(fused_multiply_add, "fmuladd")


@emits(is_single)
def _is_single(like: types.Type) -> Definition:
    return types.boolean, lambda emit, _: emit.llvm(types.boolean)(like.dtype == types.float32)


def _limit(function: Callable[[Any], Real], name: str) -> None:
    @emits(function)
    def define(like: types.Type) -> Definition:
        lanes = LanesType(like.dtype)
        return lanes, lambda emit, _: emit.constant(lanes, float(getattr(np.finfo(str(like.dtype)), name)))


_limit(epsilon, "eps")
_limit(tiniest, "tiny")


def _float_format(lanes: LanesType) -> tuple[LanesType, int, int]:
    """The integer type of the same size, the bits of the fraction, and the exponent's bias."""
    info = np.finfo(str(lanes.dtype))
    return LanesType(types.Integer.from_bitwidth(info.bits)), info.nmant, info.maxexp - 1


@emits(two_to)
def _two_to(lanes: LanesType) -> Definition:
    ints, fraction, bias = _float_format(lanes)

    def build(emit: Emitter, n: ir.Value) -> Any:
        # After this sum the lowest bits of the fraction hold the biased exponent.
        shifted = emit.builder.fadd(n, emit.constant(lanes, 2.0**fraction + bias))
        bits = emit.builder.shl(emit.builder.bitcast(shifted, emit.llvm(ints)), emit.constant(ints, fraction))
        return emit.builder.bitcast(bits, emit.llvm(lanes))

    return lanes, build


@emits(next_after)
def _next_after(lanes: LanesType, up: LanesType) -> Definition:
    ints, _, _ = _float_format(lanes)

    def build(emit: Emitter, x: ir.Value, outwards: ir.Value) -> Any:
        step = emit.builder.select(outwards, emit.constant(ints, 1), emit.constant(ints, -1))
        bits = emit.builder.add(emit.builder.bitcast(x, emit.llvm(ints)), step)
        return emit.builder.bitcast(bits, emit.llvm(lanes))

    return lanes, build


@emits(split_exponent)
def _split_exponent(lanes: LanesType) -> Definition:
    ints, fraction, _ = _float_format(lanes)
    root_half = int(np.array(0.5**0.5, str(lanes.dtype)).view(str(ints.dtype)))
    result = types.UniTuple(lanes, 2)

    def build(emit: Emitter, x: ir.Value) -> Any:
        builder = emit.builder
        shift = emit.constant(ints, fraction)
        bits = builder.bitcast(x, emit.llvm(ints))
        exponent = builder.ashr(builder.sub(bits, emit.constant(ints, root_half)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), emit.llvm(lanes))
        narrow = _convert(emit, exponent, ints, LanesType(types.int32))
        return emit.context.make_tuple(builder, result, [mantissa, builder.sitofp(narrow, emit.llvm(lanes))])

    return result, build
