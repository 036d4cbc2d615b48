"""What an expression stands for while a kernel is translated, and operations on it by Numba's rules.

It is a `Value` if it is known only when the kernel runs. Constants, functions and modules stand for
themselves, and a tuple is a Python tuple of any of these, so it costs nothing to pass or take apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils, imputils, types

from ..primitives.registry import Emitter

_NUMBERS = (bool, int, float)


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    kind: Any  # a Numba type
    llvm: Any


class Operations:
    def __init__(self, emit: Emitter) -> None:
        self.context = emit.context
        self.builder = emit.builder
        self.cuda = emit.cuda
        self.typing = emit.context.typing_context
        self._resolved: dict[Any, tuple[Any, Any]] = {}

    def kind(self, item: object) -> Any:
        if isinstance(item, Value):
            return item.kind
        if isinstance(item, tuple):
            return types.BaseTuple.from_types([self.kind(each) for each in item], type(item))
        return self.typing.resolve_value_type(item)

    def packed(self, item: object, wanted: types.Type) -> Any:
        """As one LLVM value of that type."""
        if isinstance(item, tuple):
            fields = [self.packed(*pair) for pair in zip(item, wanted, strict=True)]
            return self.context.make_tuple(self.builder, wanted, fields)
        kind = self.kind(item)
        llvm = (
            item.llvm
            if isinstance(item, Value)
            else self.context.get_constant_generic(self.builder, kind, item)
        )
        return llvm if kind == wanted else self.context.cast(self.builder, llvm, kind, wanted)

    def opened(self, kind: types.Type, llvm: ir.Value) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return None if kind == types.none else Value(kind, llvm)
        fields = map(self.opened, kind, cgutils.unpack_tuple(self.builder, llvm, len(kind)))
        return kind.instance_class(*fields) if isinstance(kind, types.BaseNamedTuple) else tuple(fields)

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """A primitive, or anything else that Numba can call."""
        key = function, tuple(map(self.kind, arguments))
        if key not in self._resolved:
            callee = self.typing.resolve_value_type(function)
            signature = self.typing.resolve_function_type(callee, key[1], {})
            self._resolved[key] = signature, self.context.get_function(callee, signature)
        signature, emit = self._resolved[key]
        if signature.args and isinstance(signature.args[-1], types.StarArgTuple | types.StarArgUniTuple):
            arguments = *arguments[: len(signature.args) - 1], arguments[len(signature.args) - 1 :]
        values = [self.packed(*pair) for pair in zip(arguments, signature.args, strict=True)]
        return self.opened(signature.return_type, emit(self.builder, values))

    def operate(self, function: Callable[..., Any], *operands: object) -> Any:
        known = all(type(each) in _NUMBERS for each in operands)
        return function(*operands) if known else self.call(function, *operands)

    def truth(self, item: object) -> Any:
        return item if self.kind(item) == types.boolean else self.operate(bool, item)

    def attribute(self, owner: object, name: str) -> Any:
        if not isinstance(owner, Value):
            return getattr(owner, name)
        kind = self.typing.resolve_getattr(owner.kind, name)
        if kind is None:
            raise AttributeError(f"{owner.kind} has no field {name!r}")
        emit = self.context.get_getattr(owner.kind, name)
        return self.opened(kind, emit(self.context, self.builder, owner.kind, owner.llvm, name))

    def set_attribute(self, owner: Value, name: str, item: object) -> None:
        signature = self.typing.resolve_setattr(owner.kind, name, self.kind(item))
        values = owner.llvm, self.packed(item, signature.args[1])
        self.context.get_setattr(name, signature)(self.builder, values)

    def iterator(self, iterable: Value) -> Value:
        llvm = imputils.call_getiter(self.context, self.builder, iterable.kind, iterable.llvm)
        return Value(iterable.kind.iterator_type, llvm)

    def next(self, iterator: Value) -> tuple[Value, Any]:
        """Whether there is another item, and that item."""
        step = imputils.call_iternext(self.context, self.builder, iterator.kind, iterator.llvm)
        return Value(types.boolean, step.is_valid()), self.opened(
            iterator.kind.yield_type, step.yielded_value()
        )
