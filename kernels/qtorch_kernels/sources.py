"""Finds the syntax tree of a function."""

import ast
import linecache
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType
from typing import Any


def _nested(code: CodeType) -> Iterator[CodeType]:
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield each
            yield from _nested(each)


@cache
def _definitions(file: str) -> dict[CodeType, ast.FunctionDef | None]:
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        code = compile(tree, file, "exec")
    except SyntaxError:
        return {}
    starts = {
        min([node.lineno, *(each.lineno for each in node.decorator_list)]): node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
    return {each: starts.get(each.co_firstlineno) for each in _nested(code)}


def definition_of(function: Callable[..., Any]) -> ast.FunctionDef | None:
    """None if it has no file, or if the file no longer compiles to the code that was imported."""
    return _definitions(function.__code__.co_filename).get(function.__code__)


def execute(source: str, file: str, scope: dict[str, Any]) -> None:
    """Run generated code in such a way that its functions' definitions can be found."""
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    exec(compile(source, file, "exec"), scope)
