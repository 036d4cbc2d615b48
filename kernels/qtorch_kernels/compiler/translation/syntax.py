"""Walks a device function's statements and expressions, and those of the device functions that it calls."""

import ast
import operator
from collections import ChainMap
from collections.abc import Callable, Container
from functools import cache
from typing import Any

from ...lanes import upto
from ...lanes.declarations import DEVICE_FUNCTIONS
from ...sources import definition_of
from .flow import Flow, Names, Path
from .values import Value

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.LShift: operator.lshift, ast.RShift: operator.rshift, ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_, ast.BitXor: operator.xor, ast.USub: operator.neg, ast.Invert: operator.invert,
    ast.Not: operator.not_, ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt,
    ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_SHORT = 32  # a loop of a constant count, up to this, is written out. CUDA has no registers for that


@cache
def _assigned(loop: ast.stmt) -> set[str]:
    return {
        node.id for node in ast.walk(loop) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def call(flow: Flow, function: Any, *arguments: Any) -> Any:
    """A device function is inlined. Numba compiles one whose source cannot be found."""
    if isinstance(function, type) and issubclass(function, tuple):
        return function(*arguments)
    counted = function is upto and all(isinstance(each, int) for each in arguments)
    if counted and not flow.cuda and len(range(*arguments)) <= _SHORT:
        return tuple(range(*arguments))
    if function in DEVICE_FUNCTIONS and (definition := definition_of(function)):
        return _Frame(flow, function).run(definition, arguments)
    return flow.call(function, *arguments)


class _Frame:
    """One call of one function."""

    def __init__(self, flow: Flow, function: Any) -> None:
        self.flow = flow
        self.code = function.__code__
        self.names = Names()
        self.locals = frozenset(self.code.co_varnames)
        self.line = self.code.co_firstlineno
        cells = (each.cell_contents for each in function.__closure__ or ())
        enclosed = dict(zip(self.code.co_freevars, cells, strict=True))
        self.scope = ChainMap(enclosed, function.__globals__, function.__builtins__)
        self.returns = list[Path]()
        self.breaks = list[Path]()
        self.continues = list[Path]()

    def run(self, definition: ast.FunctionDef, arguments: tuple[Any, ...]) -> Any:
        self.names = dict(zip(self.code.co_varnames[: self.code.co_argcount], arguments, strict=True))
        try:
            ends = [Path(each.block, {"": None}) for each in self._block(definition.body, self._here())]
            return self._one_of(self.returns + ends)
        except Exception as error:
            error.add_note(f"in {self.code.co_name}, at {self.code.co_filename}:{self.line}")
            raise

    def _here(self) -> list[Path]:
        return [Path(self.flow.builder.block, self.names)]

    def _giving(self, item: object) -> list[Path]:
        return [Path(self.flow.builder.block, {"": item})]

    def _one_of(self, paths: list[Path]) -> Any:
        if "" not in (joined := self.flow.join(paths)):
            raise TypeError(f"no one type holds {[self.flow.kind(each.names['']) for each in paths]}")
        return joined[""]

    def _block(self, statements: list[ast.stmt], paths: list[Path]) -> list[Path]:
        """From the paths that reach its start to those that reach its end."""
        for statement in statements:
            if not paths:
                break
            self.names = self.flow.join(paths)
            self.line = statement.lineno
            paths = self._statement(statement)
        return paths

    def _statement(self, node: ast.stmt) -> list[Path]:
        flow = self.flow
        match node:
            case ast.Assign(targets, value):
                item = self._value(value)
                for target in targets:
                    self._assign(target, item)
            case ast.AnnAssign(target, value=ast.expr() as value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, sign, value):  # its subscripts are worked out twice
                self._assign(
                    target, flow.operate(_OPERATORS[type(sign)], self._value(target), self._value(value))
                )
            case ast.Expr(value):
                self._value(value)
            case ast.If(test, body, otherwise):
                yes, no = flow.fork(self._value(test), self.names)
                return self._block(body, yes) + self._block(otherwise, no)
            case ast.While(test, orelse=[]):
                return self._loop(node, lambda: self._value(test))
            case ast.For(_, items, orelse=[]):
                return self._for(node, self._value(items))
            case ast.Return(value):
                self.returns += self._giving(value and self._value(value))
                return []
            case ast.Break() | ast.Continue():
                (self.breaks if isinstance(node, ast.Break) else self.continues).extend(self._here())
                return []
            case _:
                raise SyntaxError(f"a device function cannot hold `{ast.unparse(node)}`")
        return self._here()

    def _for(self, node: ast.For, items: Any) -> list[Path]:
        """A loop over a tuple is written out."""

        def more() -> Value:
            valid, item = self.flow.next(iterator)
            self._assign(node.target, item)
            return valid

        if not isinstance(items, tuple):
            iterator = self.flow.iterator(items)
            return self._loop(node, more, _assigned(node.target))
        outer = (self.breaks, self.continues)
        paths = self._here()
        self.breaks = []
        for item in items:
            if paths:
                self.names = self.flow.join(paths)
                self.continues = []
                self._assign(node.target, item)
                paths = self._block(node.body, self._here()) + self.continues
        exits = self.breaks
        self.breaks, self.continues = outer
        return paths + exits

    def _loop(
        self, node: ast.For | ast.While, more: Callable[[], Any], counters: Container[str] = ()
    ) -> list[Path]:
        """Its counters do not outlive it."""
        outer = self.breaks, self.continues

        def body(names: Names) -> list[Path]:
            self.names = names
            self.continues = []
            self.returns = returns[:]
            yes, self.breaks = self.flow.fork(more(), names)
            return self._block(node.body, yes) + self.continues

        returns = self.returns
        self.flow.loop(self.names, _assigned(node), body)
        exits = self.breaks
        self.breaks, self.continues = outer
        return [Path(block, {k: v for k, v in names.items() if k not in counters}) for block, names in exits]

    def _assign(self, target: ast.expr, item: Any) -> None:
        match target:
            case ast.Name(name):
                self.names[name] = item
            case ast.Tuple(targets):
                for pair in zip(targets, item, strict=True):
                    self._assign(*pair)
            case ast.Subscript(owner, key):
                self.flow.call(operator.setitem, self._value(owner), self._value(key), item)
            case ast.Attribute(owner, name):
                self.flow.set_attribute(self._value(owner), name, item)
            case _:
                raise SyntaxError(f"a device function cannot assign to `{ast.unparse(target)}`")

    def _values(self, nodes: list[ast.expr]) -> tuple[Any, ...]:
        groups = (
            self._value(each.value) if isinstance(each, ast.Starred) else [self._value(each)]
            for each in nodes
        )
        return tuple(item for group in groups for item in group)

    def _on(self, paths: list[Path], node: ast.expr) -> list[Path]:
        """Its value, worked out on these paths alone."""
        if paths:
            self.flow.join(paths)
        return paths and self._giving(self._value(node))

    def _value(self, node: ast.expr) -> Any:
        flow = self.flow
        match node:
            case ast.Name(name):
                if name not in self.names and name in self.locals:
                    raise NameError(f"`{name}` is not set on every path, or not to one type")
                return self.names[name] if name in self.names else self.scope[name]
            case ast.Attribute(owner, name):
                return flow.attribute(self._value(owner), name)
            case ast.Call(function, arguments, []):
                return call(flow, self._value(function), *self._values(arguments))
            case ast.Constant(constant):
                return constant
            case ast.Tuple(items):
                return self._values(items)
            case ast.Subscript(container, subscript):
                owner = self._value(container)
                key = self._value(subscript)
                known = isinstance(owner, tuple) and isinstance(key, int)
                return owner[key] if known else flow.call(operator.getitem, owner, key)
            case ast.BinOp(left, sign, right):
                return flow.operate(_OPERATORS[type(sign)], self._value(left), self._value(right))
            case ast.Compare(left, [relation], [right]) if type(relation) in _OPERATORS:
                return flow.operate(_OPERATORS[type(relation)], self._value(left), self._value(right))
            case ast.Compare(item, [ast.In()], [ast.Tuple(items)]):
                return self._value(
                    ast.BoolOp(ast.Or(), [ast.Compare(item, [ast.Eq()], [each]) for each in items])
                )
            case ast.Compare(left, [relation, *others], [middle, *rest]) if others:
                parts = ast.Compare(left, [relation], [middle]), ast.Compare(middle, others, rest)
                return self._value(ast.BoolOp(ast.And(), [*parts]))
            case ast.UnaryOp(unary, operand):
                return flow.operate(_OPERATORS[type(unary)], self._value(operand))
            case ast.IfExp(test, chosen, otherwise):
                yes, no = flow.fork(self._value(test), {})
                return self._one_of(self._on(yes, chosen) + self._on(no, otherwise))
            case ast.BoolOp(connective, [first, *rest]):
                item = self._value(first)
                for operand in rest:
                    yes, no = flow.fork(item, {"": item})
                    ends, goes_on = (yes, no) if isinstance(connective, ast.Or) else (no, yes)
                    item = self._one_of(ends + self._on(goes_on, operand))
                return item
        raise SyntaxError(f"a device function cannot hold `{ast.unparse(node)}`")
