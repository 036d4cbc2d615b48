"""Runs a session on an objective that Python calls."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from ..problems.plain import Pointwise, scores
from . import constraints as rules
from .session import Session

Function = Callable[[Tensor], Any]


def tell(session: Session, values: Any, constraints: list[Function], measured: list[Any]) -> None:
    """`measured` holds values of further constraints."""
    points = session.points()
    checked = scores(values, points.shape[:2], "the objective")
    session.tell(checked, rules.violation(measured + [each(session.ask()) for each in constraints], points))


def _call_with_advice(fun: Function, x: Tensor) -> Any:
    try:
        return fun(x)
    except (IndexError, TypeError, ValueError, RuntimeError) as error:
        error.add_note(
            f"The objective was given a tensor of shape (runs, n, D) = {tuple(x.shape)}. "
            "If it is a function of one point, wrap it in qtorch.pointwise."
        )
        raise


def _first_call(fun: Function, x: Tensor) -> Any:
    """When n = D a reduction over the wrong axis has the right shape, so the points go in two calls."""
    runs, count, dim = x.shape
    if count != dim or count == 1:
        return _call_with_advice(fun, x)
    who = f"the objective, given part of its first {(runs, count)} points so that n differs from D,"
    parts = [part.clone(memory_format=torch.contiguous_format) for part in x.split(count - 1, 1)]
    return torch.cat([scores(_call_with_advice(fun, part), part.shape[:2], who) for part in parts], 1)


def run_stepwise(session: Session, fun: Function, constraints: list[Function]) -> Iterator[None]:
    """Yield after each generation."""
    first = not isinstance(fun, Pointwise)
    while not session.done:
        tell(session, _first_call(fun, session.ask()) if first else fun(session.ask()), constraints, [])
        first = False
        yield
