"""Python's integers have no largest value, and `2**-1` is a fraction. Numba's have 64 bits, and it is 0.

Two steps close the gap in a user's function. A power or a running product that is only ever used as a real
number is worked out as one. All other integer arithmetic is checked: where 64 bits do not give Python's
answer it raises, and the host then asks Python.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, register_pass

from ..primitives.registry import I64
from ..primitives.types import LanesType
from .functions import REAL_FUNCTIONS

_OVERFLOWING = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_CLOSED = {*_OVERFLOWING, operator.pow, operator.neg}  # reals in place of their operands give the same number
_ORDERS = {operator.lt, operator.le, operator.gt, operator.ge}
_DIVISIONS = {operator.truediv, operator.floordiv, operator.mod}
_BITS = 64


def _operator_of(expression: ir.Expr) -> Any:
    """None unless it is an operator's. That of `a += b` is `add`."""
    if isinstance(expression, ir.Expr) and expression.op in ("binop", "inplace_binop", "unary"):
        return expression.immutable_fn if expression.op == "inplace_binop" else expression.fn
    return None


def _statements(function: ir.FunctionIR) -> Iterator[Any]:
    return (statement for block in function.blocks.values() for statement in block.body)


class _Uses:
    """How the integer variables of a typed function are used."""

    def __init__(self, state: compiler.StateDict, returns_a_real: bool) -> None:
        self._types = state.typemap
        self.sources: dict[str, set[str]] = defaultdict(set)  # those that each integer is worked out from
        self.carried: set[str] = set()  # those in which paths meet, as in a loop
        exact = set()
        for statement in _statements(state.func_ir):
            if isinstance(statement, ir.Assign):
                exact |= self._read(statement.target.name, statement.value)
            elif not (returns_a_real and isinstance(statement, ir.Return)):
                exact |= {each.name for each in statement.list_vars()}
        self.exact = self.with_sources(exact)  # those that must be integers, as an index must

    def is_integer(self, name: str) -> bool:
        return isinstance(self._types.get(name), types.Integer)

    def _read(self, target: str, value: Any) -> set[str]:
        """Note an assignment, and return the variables that it needs as integers."""
        operands = (
            [value] if isinstance(value, ir.Var) else value.list_vars() if isinstance(value, ir.Expr) else []
        )
        names = {each.name for each in operands}
        kind = getattr(value, "op", None)
        function = _operator_of(value)
        exponent = {value.rhs.name} if function is operator.pow else set()
        if isinstance(value, ir.Var) or kind in ("phi", "cast") or function in _CLOSED:
            if self.is_integer(target):
                self.sources[target] |= names - exponent
                self.carried |= {target} if kind == "phi" else set()
            return exponent
        takes_reals = function is operator.truediv or function in _ORDERS
        if kind == "call" and isinstance(self._types.get(target), types.Float | LanesType):
            takes_reals = getattr(self._types[value.func.name], "typing_key", None) in REAL_FUNCTIONS
        return set() if takes_reals else names

    def with_sources(self, names: set[str]) -> set[str]:
        found = set(names)
        waiting = list(names)
        while waiting:
            new = self.sources.get(waiting.pop(), set()) - found
            found |= new
            waiting += new
        return found


def _is_negated(function: ir.FunctionIR, variable: ir.Var) -> bool:
    """As in `2**-k` or `k**-2`, whose result is a fraction in Python whatever it is used for."""
    definitions = function._definitions[variable.name]
    constant = len(definitions) == 1 and isinstance(definitions[0], ir.Const) and definitions[0].value < 0
    return constant or all(_operator_of(each) is operator.neg for each in definitions)


def _to_real(block: ir.Block, statement: ir.Assign) -> None:
    """Turn `a ** b` into `float(a) ** b`."""
    place = statement.loc
    converter = block.scope.make_temp(place)
    real = block.scope.make_temp(place)
    position = next(k for k, each in enumerate(block.body) if each is statement)
    block.body[position:position] = [
        ir.Assign(ir.Global("float", float, place), converter, place),
        ir.Assign(ir.Expr.call(converter, [statement.value.lhs], (), place), real, place),
    ]
    statement.value.lhs = real


@register_pass(mutates_CFG=False, analysis_only=False)
class _RealPowers(FunctionPass):
    _name = "qtorch_real_powers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: compiler.StateDict) -> bool:
        uses = _Uses(state, getattr(state.func_id.func, "returns_a_real", False))
        running = uses.with_sources(uses.carried)
        changed = False
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                name = statement.target.name
                function = _operator_of(statement.value) if uses.is_integer(name) else None
                grows = function is operator.pow or (function is operator.mul and name in running)
                fraction = function is operator.pow and _is_negated(state.func_ir, statement.value.rhs)
                if fraction or (grows and name not in uses.exact):
                    _to_real(block, statement)
                    changed = True
        if changed:
            state.func_ir._definitions = typed_passes.build_definitions(state.func_ir.blocks)
            state.return_type = None
            typed_passes.NopythonTypeInference().run_pass(state)
        return changed


class _CheckedLower(lowering.Lower):
    def _raise_if(self, condition: Any) -> None:
        with self.builder.if_then(condition, likely=False):
            self.call_conv.return_user_exc(self.builder, OverflowError, ("64 bits cannot hold an integer",))

    def _checked(self, name: str, left: Any, right: Any) -> Any:
        pair = getattr(self.builder, f"{name}_with_overflow")(left, right)
        self._raise_if(self.builder.extract_value(pair, 1))
        return self.builder.extract_value(pair, 0)

    def _as(self, variable: ir.Var, kind: types.Type) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _refuse_beyond_64_bits(self, real: Any) -> None:
        size = self.builder.call(self.module.declare_intrinsic("llvm.fabs", [real.type]), [real])
        self._raise_if(self.builder.fcmp_unordered(">=", size, real.type(2.0 ** (_BITS - 1))))

    def lower_binop(self, result: types.Type, expression: ir.Expr, function: Callable[..., Any]) -> Any:
        builder = self.builder
        kinds = [types.unliteral(self.typeof(each.name)) for each in (expression.lhs, expression.rhs)]
        if kinds != [types.int64, types.int64]:
            return super().lower_binop(result, expression, function)
        left = self._as(expression.lhs, types.int64)
        right = self._as(expression.rhs, types.int64)
        plain = _operator_of(expression)
        if plain in _OVERFLOWING:
            checked = self._checked(_OVERFLOWING[plain], left, right)
            return self.context.cast(builder, checked, types.int64, result)
        if plain in _DIVISIONS:
            self._raise_if(builder.icmp_signed("==", right, I64(0)))
        if plain in (operator.lshift, operator.rshift):
            self._raise_if(builder.icmp_unsigned(">=", right, I64(_BITS)))
        if plain is operator.lshift:
            self._raise_if(builder.icmp_signed("!=", builder.ashr(builder.shl(left, right), right), left))
        if plain is operator.pow:
            self._raise_if(builder.icmp_signed("<", right, I64(0)))
            real_power = self.context.get_function(operator.pow, types.float64(types.float64, types.int64))
            self._refuse_beyond_64_bits(real_power(builder, [self._as(expression.lhs, types.float64), right]))
        return super().lower_binop(result, expression, function)

    def lower_call(self, result: types.Type, expression: ir.Expr) -> Any:
        function = getattr(self.typeof(expression.func.name), "typing_key", None)
        rounds = function is int or (function in REAL_FUNCTIONS and isinstance(result, types.Integer))
        if rounds and isinstance(kind := self.typeof(expression.args[0].name), types.Float):
            self._refuse_beyond_64_bits(self._as(expression.args[0], kind))
        return super().lower_call(result, expression)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(typed_passes.NativeLowering):
    _name = "qtorch_checked_lowering"
    lowering_class = _CheckedLower


class PythonIntegers(compiler.CompilerBase):
    """Numba's pipeline, with both steps."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_RealPowers, typed_passes.NopythonTypeInference)
        swapped = {typed_passes.NativeLowering: _CheckedLowering}
        pipeline.passes = [(swapped.get(step, step), text) for step, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
