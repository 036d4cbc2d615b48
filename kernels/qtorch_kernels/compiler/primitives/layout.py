"""The fields of a `Layout`, as attributes in a kernel."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import product
from operator import add
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing.templates import AttributeTemplate, Signature, infer_getattr
from numba.extending import lower_getattr_generic, lower_setattr_generic, models, register_model

from ...lanes import COUNT, REAL, Layout, afresh
from .groups import opaque
from .memory import View
from .registry import I32, I64, Definition, Emitter, emits
from .types import LanesType, ViewType


class _Symbol:
    """A size that is known only when the kernel runs, as a sum of products. A comparison gives 0 or 1.

    Like terms are collected, so the offset of the last field costs little more than that of the second.
    A factor is a position in the shape, or a symbol and what is done to it.
    """

    def __init__(self, terms: dict[tuple[Any, ...], int]) -> None:
        self.terms = terms  # each product of factors, and its multiple

    def _then(self, step: Callable[[Any, Any], Any]) -> "_Symbol":
        return _Symbol({((self, step),): 1})

    def value(self, emit: Emitter, sizes: Any) -> Any:
        """From the LLVM value of a shape. CUDA works it out in 32 bits, which takes half the registers."""
        return emit.builder.sext(self._value(emit.builder, sizes, I32 if emit.cuda else I64), I64)

    def _value(self, builder: ir.IRBuilder, sizes: Any, word: ir.IntType) -> Any:

        @cache
        def of(factor: Any) -> Any:
            if isinstance(factor, int):
                return builder.trunc(builder.extract_value(sizes, factor), word)
            return factor[1](builder, factor[0]._value(builder, sizes, word))

        products = (reduce(builder.mul, map(of, factors), word(n)) for factors, n in self.terms.items())
        return reduce(builder.add, products)

    def __add__(self, other: Any) -> "_Symbol":
        added = {factors: n + self.terms.get(factors, 0) for factors, n in _symbol(other).terms.items()}
        return _Symbol(self.terms | added)

    def __mul__(self, other: Any) -> "_Symbol":
        pairs = product(self.terms.items(), _symbol(other).terms.items())
        return reduce(add, (_Symbol({a + b: m * n}) for (a, m), (b, n) in pairs))

    def __and__(self, mask: int) -> "_Symbol":
        return self._then(lambda builder, size: builder.and_(size, size.type(mask)))

    def __rshift__(self, bits: int) -> "_Symbol":
        return self._then(lambda builder, size: builder.ashr(size, size.type(bits)))

    def __le__(self, bound: int) -> "_Symbol":
        return self._then(
            lambda builder, size: builder.zext(builder.icmp_signed("<=", size, size.type(bound)), size.type)
        )

    __radd__ = __add__
    __rmul__ = __mul__


def _symbol(size: Any) -> _Symbol:
    return size if isinstance(size, _Symbol) else _Symbol({(): size})


def define_opening(layout: Layout) -> None:
    @emits(layout.open)
    def define(table: ViewType, shape: types.Type) -> Definition:
        kind = LayoutType(layout, table.dtype, shape)

        def build(emit: Emitter, struct: ir.Value, sizes: ir.Value) -> Any:
            view = View.of(emit, struct)
            view.check(emit, I64(0), layout.size(kind.symbols).value(emit, sizes))
            return cgutils.make_anonymous_struct(emit.builder, [view.data, sizes])

        return kind, build


class LayoutType(types.Type):
    def __init__(self, layout: Layout, dtype: types.Type, shape: Any) -> None:
        self.layout = layout
        self.dtype = dtype
        self.shape = shape
        self.symbols = shape.instance_class(*(_Symbol({(k,): 1}) for k in range(len(shape))))
        self.fields = layout.fields(self.symbols)
        self.places = layout.places(self.symbols)
        super().__init__(name=f"{layout.fields.__name__}({dtype})")

    @property
    def key(self) -> tuple[Layout, Any, Any]:
        """Two layouts may have one name, as before and after an edit."""
        return self.layout, self.dtype, self.shape

    def type_of(self, name: str) -> Any:
        if name not in self.fields:
            return types.int64 if name.removesuffix("_start") in self.fields else None
        if isinstance(field := self.fields[name], str):
            return types.int64 if field == COUNT else LanesType(self.dtype)
        return ViewType("rows" if isinstance(field, tuple) else "table", self.dtype)

    def locate(self, emit: Emitter, struct: ir.Value, name: str) -> list[Any]:
        """A field's address, offset and sizes.

        For the CPU each is emitted once, beside the opening. That is a quarter less code to compile.
        """
        if emit.cuda or not isinstance(struct, ir.Instruction):
            return self._locate(emit, struct, name)
        known = vars(struct).setdefault("located", {})
        if name not in known:
            with emit.builder.goto_block(struct.parent):
                known[name] = self._locate(emit, struct, name)
        return list(known[name])

    def _locate(self, emit: Emitter, struct: ir.Value, name: str) -> list[Any]:
        data, shape = cgutils.unpack_tuple(emit.builder, struct, 2)
        offset, sizes = self.places[name]
        start, *extents = (_symbol(each).value(emit, shape) for each in (offset, *sizes))
        return [emit.ahead(data, start), start, *extents]


@register_model(LayoutType)
class _LayoutModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: LayoutType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", kind.shape)])


@emits(afresh, (LayoutType,))
def _afresh(kind: LayoutType) -> Definition:
    def build(emit: Emitter, struct: ir.Value) -> Any:
        builder = emit.builder
        for k in range(3 if emit.cuda else 0):  # the width, the stride and the capacity
            size = opaque(emit, builder.trunc(builder.extract_value(struct, (1, k)), I32))
            struct = builder.insert_value(struct, builder.sext(size, I64), (1, k))
        return struct

    return kind, build


@infer_getattr
class _Attributes(AttributeTemplate):
    key = LayoutType

    def generic_resolve(self, kind: LayoutType, name: str) -> Any:
        return kind.type_of(name)


@lower_getattr_generic(LayoutType)
def _get(context: BaseContext, builder: ir.IRBuilder, kind: LayoutType, struct: ir.Value, name: str) -> Any:
    emit = Emitter(context, builder)
    field = kind.fields.get(name)
    address, start, *sizes = kind.locate(
        emit, struct, name if name in kind.fields else name.removesuffix("_start")
    )
    if field is None:
        return start
    if field == COUNT:
        return builder.sext(builder.fptosi(builder.load(address), I32), I64)
    return (
        emit.spread(builder.load(address))
        if field == REAL
        else View(address, *[*sizes, I64(1)][:2]).struct(emit)
    )


@lower_setattr_generic(LayoutType)
def _set(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, arguments: Sequence[ir.Value], name: str
) -> None:
    emit = Emitter(context, builder)
    kind = call.args[0]
    value = emit.to_lanes(arguments[1], call.args[1], LanesType(kind.dtype))
    builder.store(emit.first(value), kind.locate(emit, arguments[0], name)[0])
