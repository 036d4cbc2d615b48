"""Tells Numba how a primitive compiles."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
from numba.extending import lower_builtin, lower_cast

from .types import CPU_WIDTH, LanesType

F = TypeVar("F", bound=Callable[..., Any])
Definition = tuple[Any, Callable[..., Any]] | None  # the result's type and its emitter; None if ill-typed

I32 = ir.IntType(32)
I64 = ir.IntType(64)
_BYTES = {ir.FloatType(): 4, ir.DoubleType(): 8, I32: 4, I64: 8}  # asking LLVM would parse a module each time


class _Splat(ir.Constant):
    """A constant in every lane, in LLVM's short form."""

    def __init__(self, scalar: ir.Value) -> None:
        self.type = ir.VectorType(scalar.type, CPU_WIDTH)
        self.constant = scalar

    def _get_reference(self) -> str:
        return f"splat ({self.constant})"


class Emitter:
    """An LLVM builder that knows the target."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder) -> None:
        self.context = context
        self.builder = builder
        self.cuda = builder.module.triple.startswith("nvptx")

    def llvm(self, numba_type: types.Type) -> Any:
        return self.context.get_value_type(numba_type)

    def call(self, name: str, result: ir.Type, *arguments: ir.Value) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def ahead(self, pointer: ir.Value, count: ir.Value, stride: ir.Value | None = None) -> Any:
        """The address `count` entries on, or so many strides. It must be within 2³¹ of them.

        On CUDA this is one instruction, where the compiler would widen, shift and add in 64 bits.
        """
        builder = self.builder
        if not self.cuda:
            count = builder.mul(count, stride, flags=["nsw"]) if stride else count
            return builder.gep(pointer, [count], inbounds=True)
        size = _BYTES[pointer.type.pointee]
        step = [builder.mul(builder.trunc(stride, I32), I32(size))] if stride else []
        operands = [pointer, builder.trunc(count, I32), *step]
        kind = ir.FunctionType(pointer.type, [each.type for each in operands])
        text = f"mad.wide.s32 $0, $2, {'$3' if step else size}, $1;"
        code = ir.InlineAsm(kind, text, "=l,l,r" + ",r" * len(step))
        return builder.call(code, operands, attrs=["readnone", "nounwind"])

    def shuffle(self, first: ir.Value, second: ir.Value, picks: Iterable[int]) -> Any:
        picks = list(picks)
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(picks))(picks))

    def spread(self, scalar: ir.Value) -> Any:
        """The same LLVM scalar in every lane."""
        if self.cuda:
            return scalar
        if isinstance(scalar, ir.Constant):
            return _Splat(scalar)
        empty = ir.VectorType(scalar.type, CPU_WIDTH)(ir.Undefined)
        return self.shuffle(self.builder.insert_element(empty, scalar, I32(0)), empty, [0] * CPU_WIDTH)

    def first(self, value: ir.Value) -> Any:
        return value if self.cuda else self.builder.extract_element(value, I32(0))

    def constant(self, lanes: LanesType, number: float) -> Any:
        return self.spread(self.llvm(lanes.dtype)(number))

    def to_lanes(self, value: ir.Value, given: types.Type, lanes: LanesType) -> Any:
        if isinstance(given, LanesType):
            return value
        if given == types.float64 and type(value) is ir.Constant:
            return self.constant(lanes, value.constant)
        return self.spread(self.context.cast(self.builder, value, given, lanes.dtype))

    def to_int(self, value: ir.Value, given: types.Type) -> Any:
        return self.context.cast(self.builder, value, given, types.int64)


def emits(function: Callable[..., Any], *patterns: tuple[Any, ...]) -> Callable[[F], F]:
    """Register how `function` compiles. The decorated function maps argument types to a `Definition`.

    An operator or builtin needs `patterns`, the classes of argument types that this definition is for.
    """

    def register(define: F) -> F:
        def matches(arguments: tuple[Any, ...], pattern: tuple[Any, ...]) -> bool:
            return len(arguments) == len(pattern) and all(map(isinstance, arguments, pattern))

        class Template(AbstractTemplate):
            key = function

            def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
                if keywords or (patterns and not any(matches(arguments, each) for each in patterns)):
                    return None
                definition = define(*arguments)
                return definition and signature(definition[0], *arguments)

        def lower(
            context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
        ) -> Any:
            result = define(*call.args)[1](Emitter(context, builder), *values)
            return context.get_dummy_value() if result is None else result

        infer_global(function, types.Function(Template))
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *pattern)(lower)
        return define

    return register


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, LanesType)
def _scalar_to_lanes(
    context: BaseContext, builder: ir.IRBuilder, given: types.Type, lanes: LanesType, value: ir.Value
) -> Any:
    return Emitter(context, builder).to_lanes(value, given, lanes)
