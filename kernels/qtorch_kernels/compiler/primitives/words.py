"""Arithmetic on 32-bit words that ride in 64-bit lanes, whose upper halves are ignored.

SIMD then needs no shuffles. CUDA works on the lower halves alone.
"""

from typing import Any

from llvmlite import ir
from numba.core import types

from ...lanes import mixed, wide_product
from .registry import I32, I64, Definition, Emitter, emits
from .types import LanesType

_WIDE = LanesType(types.uint64)


def _words(emit: Emitter, values: tuple[Any, ...], kinds: tuple[Any, ...]) -> list[Any]:
    found = [emit.to_lanes(*pair, _WIDE) for pair in zip(values, kinds, strict=True)]
    return [emit.builder.trunc(each, I32) for each in found] if emit.cuda else found


@emits(wide_product)
def _wide_product(*operands: types.Type) -> Definition:
    result = types.UniTuple(_WIDE, 2)

    def build(emit: Emitter, *values: ir.Value) -> Any:
        builder = emit.builder
        words = _words(emit, values, operands)
        if emit.cuda:
            halves = emit.call("llvm.nvvm.mulhi.ui", I32, *words), builder.mul(*words)
            found = [builder.zext(each, I64) for each in halves]
        else:
            whole = builder.mul(*(builder.and_(each, emit.constant(_WIDE, 2**32 - 1)) for each in words))
            found = [builder.lshr(whole, emit.constant(_WIDE, 32)), whole]
        return emit.context.make_tuple(builder, result, found)

    return result, build


@emits(mixed)
def _mixed(*operands: types.Type) -> Definition:
    def build(emit: Emitter, *values: ir.Value) -> Any:
        a, b, c = _words(emit, values, operands)
        found = emit.builder.xor(a, emit.builder.xor(b, c))
        return emit.builder.zext(found, I64) if emit.cuda else found

    return _WIDE, build
