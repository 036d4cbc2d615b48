"""The C functions that Numba's code calls. A GPU has no C library, so they are made of lane code."""

import re
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext

from ... import mathematics
from ...mathematics import parts, trigonometric
from ..primitives.registry import I32, Emitter
from ..primitives.types import LanesType
from ..translation import inline

_DECORATIONS = re.compile(r"^(llvm\.|numba_|npy_|_)|\.f(32|64)$")
_REALS = {ir.FloatType(): LanesType(types.float32), ir.DoubleType(): LanesType(types.float64)}
_COUNTS = LanesType(types.int32)
_REFERENCE_COUNTS = ("NRT_incref", "NRT_decref")  # no array is ever allocated, so they have nothing to do


def _real_of(function: ir.Function) -> LanesType | None:
    """The type that it works in."""
    first = function.args[0].type if function.args else None
    if isinstance(pointee := getattr(first, "pointee", None), ir.LiteralStructType):  # a complex number
        first = pointee.elements[0]
    return _REALS.get(first)


def _plain_name(function: ir.Function) -> str:
    """`llvm.sin.f32`, `sinf` and `sin` are all "sin"."""
    name = _DECORATIONS.sub("", function.name)
    single = _real_of(function) == LanesType(types.float32) and not function.name.startswith("llvm.")
    return name.removesuffix("f") if single else name


def _elementwise(emit: Emitter, name: str, real: LanesType, *operands: ir.Value) -> Any:
    return inline(emit, mathematics.named(name).lanes, [real] * len(operands), operands, real)


def _ldexp(emit: Emitter, name: str, real: LanesType, x: ir.Value, exponent: ir.Value) -> Any:
    return inline(emit, parts.ldexp, [real, _COUNTS], [x, exponent], real)


def _frexp(emit: Emitter, name: str, real: LanesType, x: ir.Value, exponent_out: ir.Value) -> Any:
    pair = inline(emit, parts.frexp, [real], [x], types.UniTuple(real, 2))
    emit.builder.store(emit.builder.fptosi(emit.builder.extract_value(pair, 1), I32), exponent_out)
    return emit.builder.extract_value(pair, 0)


def _complex_power(
    emit: Emitter, name: str, real: LanesType, base: ir.Value, exponent: ir.Value, out: ir.Value
) -> None:
    builder = emit.builder
    operands = [builder.extract_value(builder.load(each), k) for each in (base, exponent) for k in (0, 1)]
    pair = inline(emit, trigonometric.complex_power, [real] * 4, operands, types.UniTuple(real, 2))
    builder.store(pair, builder.bitcast(out, pair.type.as_pointer()))


_IRREGULAR = {"ldexp": _ldexp, "frexp": _frexp, "cpow": _complex_power}


def define(context: BaseContext, declared: ir.Function, module: ir.Module, symbol: str) -> bool:
    """Define an outside function in `module`, as `symbol`. Returns whether it is one that we know."""
    name = _plain_name(declared)
    real = _real_of(declared)
    build: Any = _IRREGULAR.get(name) or (name in mathematics.NAMES and _elementwise)
    if declared.name not in _REFERENCE_COUNTS and not (real and build):
        return False
    if symbol in module.globals:
        return True
    # Numba's code may raise, so it must stand in a function whose first two arguments are for that.
    convention = context.call_conv.get_function_type(types.none, ())
    result_type = declared.ftype.return_type
    gives_a_value = result_type != ir.VoidType()
    result_slot = result_type.as_pointer() if gives_a_value else I32.as_pointer()
    body_type = ir.FunctionType(convention.return_type, [*convention.args, *declared.ftype.args, result_slot])
    body = ir.Function(module, body_type, f"{symbol}_body")
    builder = ir.IRBuilder(body.append_basic_block("entry"))
    *operands, result_out = context.call_conv.get_arguments(body)
    result = build(Emitter(context, builder), name, real, *operands) if real and build else None
    if gives_a_value:
        builder.store(result, result_out)
    builder.ret(convention.return_type(0))

    function = ir.Function(module, declared.ftype, symbol)
    builder = ir.IRBuilder(function.append_basic_block("entry"))
    *status_slots, result_out = (builder.alloca(each.pointee) for each in (*convention.args, result_slot))
    builder.call(body, [*status_slots, *function.args, result_out])
    builder.ret(builder.load(result_out)) if gives_a_value else builder.ret_void()
    return True
