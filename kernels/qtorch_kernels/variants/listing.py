"""Writes a variant's formulas out in the lane language. The text holds no name of the author's."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from .. import philox, quaternion
from ..drivers.generations import GENERATIONS
from ..lanes import Layout, device_function
from ..programs.listing import executed
from ..records import WHOLE_BATCH, Method
from . import pieces, state, steps
from .formulas import NEUTRAL, Kind, Node
from .state import Needs, VariantSettings

# Draw numbers. A trial's own start at 0, and those of its crossover follow, as in plain DE.
_FIRST_DRAWS = {"trial": 0, "welcome": 2**27, "start": 2**27 + 2**16, "adapt": 2**27, "size": 2**27 + 2**17}
_BLOCK_DRAWS = 2**28
_ACROSS_LANES = {"add": "total", "fmin": "lowest", "fmax": "highest"}
_STEPS = """
HOOKS = steps.Hooks(*map(device_function, (trial, welcome, start, adapt, size)))
def fields(shape):
    return states.fields_of(shape, NEEDS)
def propose(run, settings):
    steps.propose(run, settings, NEEDS, HOOKS)
def select(run, settings):
    steps.select(run, settings, NEEDS)
def conclude(run, settings):
    steps.conclude(run, settings, NEEDS, HOOKS)
"""


class Statement(NamedTuple):
    code: str  # with {} for each operand
    operands: tuple[Node, ...]
    inner: bool = False


def _ancestors(roots: Iterable[Node], through_folds: bool) -> list[Node]:
    """With the roots, each after its operands."""
    found: dict[Node, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            found[node] = None
        elif node not in found:
            waiting.append((node, True))
            if through_folds or not node.is_fold:
                waiting += [(each, False) for each in reversed(node.operands)]
    return list(found)


def _is_word(node: Node) -> bool:
    return node.kind is Kind.WORD and not node.operands


def _word_count(nodes: Iterable[Node], inner: bool) -> int:
    numbers = (re.sub(r"\D", "", each.code) for each in nodes if _is_word(each) and each.inner == inner)
    return 1 + max(map(int, numbers), default=-1)


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _four(prefix: str, first: int) -> str:
    return ", ".join(f"{prefix}{first + k}" for k in range(4))


class _Function:
    def __init__(self, name: str, statements: Sequence[Statement]) -> None:
        self._name = name
        self._statements = statements
        self._nodes = _ancestors((each for statement in statements for each in statement.operands), True)
        self._names = {node: f"v{k}" for k, node in enumerate(self._nodes)}
        self._outer_draws = -(-_word_count(self._nodes, False) // 4)
        self._inner_words = _word_count(self._nodes, True)

    def _filled(self, step: Node | Statement) -> str:
        return step.code.format(*map(self._names.get, step.operands))

    def _assignments(self, nodes: Iterable[Node]) -> list[str]:
        return [f"{self._names[each]} = {self._filled(each)}" for each in nodes if not each.is_fold]

    def _block_draws(self) -> tuple[list[str], list[str]]:
        """The lines before the loop, and in it. One or two words that are left over share a draw."""
        draws, left = divmod(self._inner_words + 1, 4)
        lines = [
            f"{_four('inner', 4 * k)} = draw(run.stream, own, {_BLOCK_DRAWS + k} + {draws} * block)"
            for k in range(draws)
        ]
        if left < 2:
            return [], lines
        return [f"{_four('inner', 4 * draws).replace(',', ' =')} = cast(0, uint32)"], [
            *lines,
            "if block & 1 == 0:",
            f"    {_four('inner', 4 * draws)} = draw(run.stream, own, {self._outer_draws} + (block >> 1))",
            "else:",
            f"    inner{4 * draws}, inner{4 * draws + 1} = inner{4 * draws + 2}, inner{4 * draws + 3}",
        ]

    def _loop(self, folds: list[Node], statements: list[Statement]) -> Iterator[str]:
        roots = [each for fold in folds for each in fold.operands]
        roots += [each for statement in statements for each in statement.operands]
        nodes = [each for each in _ancestors(roots, False) if each.inner]
        before, draws = self._block_draws() if any(map(_is_word, nodes)) else ([], [])
        over_trials = self._name == "adapt"
        yield from before
        yield from (f"{self._names[each]} = cast({NEUTRAL[each.code]}, like)" for each in folds)
        yield "for tile in all_lanes(count):" if over_trials else "for block in upto(len(like) >> 2):"
        yield from _indented(draws + self._assignments(nodes))
        for each in folds:
            name = self._names[each]
            yield f"    {name} = {each.code}({name}, {self._names[each.operands[0]]})"
        yield from _indented(map(self._filled, statements))
        for each in folds if over_trials else ():
            yield f"{self._names[each]} = {_ACROSS_LANES[each.code]}({self._names[each]})"

    def _values(self) -> Iterator[str]:
        """Each loop does all that is ready for it."""
        for k in range(self._outer_draws):
            yield f"{_four('outer', 4 * k)} = draw(run.stream, own, {_FIRST_DRAWS[self._name] + k})"
        for depth in range(1 + max((each.depth for each in self._nodes), default=0)):
            yield from self._assignments(
                each for each in self._nodes if not each.inner and each.depth == depth
            )
            folds = [each for each in self._nodes if each.is_fold and each.depth == depth + 1]
            statements = [
                each
                for each in self._statements
                if each.inner and max(operand.depth for operand in each.operands) == depth
            ]
            if folds or statements:
                yield from self._loop(folds, statements)

    def lines(self) -> Iterator[str]:
        by_lane = self._name in ("trial", "welcome")
        yield f"def {self._name}(run, numbers{', tile' * by_lane}):"
        own = "lane(tile)" if by_lane else "cast(-1, int32)"  # the run's own numbers are no individual's
        opening = ["state = run.state", "like = run.best", f"own = {own}", "count = states.trial_count(run)"]
        yield from _indented([*opening, *self._values()])
        results = [self._filled(each) for each in self._statements if not each.inner]
        if self._name in ("start", "adapt") and results:  # all read the memory before the leader writes it
            results = ["barrier()", "if leader():", *_indented(results), "barrier()"]
        yield from _indented(results)


@cache
def _method(name: str, source: str, resizes: bool) -> Method:
    modules = {"pieces": pieces, "quaternion": quaternion, "philox": philox, "states": state, "steps": steps}
    scope = executed(source, modules | {"draw": philox.draw, "Needs": Needs})[1]
    functions = tuple(device_function(scope[each]) for each in ("propose", "select", "conclude"))
    layout = Layout(scope["fields"])
    return Method(name, GENERATIONS, VariantSettings, layout, functions, first_step=WHOLE_BATCH * resizes)


def method_of(name: str, needs: Needs, hooks: dict[str, list[Statement]]) -> Method:
    """`hooks` has the statements of each of `steps.Hooks`. Equal formulas give the same object."""
    lines = [line for each in steps.Hooks._fields for line in _Function(each, hooks[each]).lines()]
    return _method(name, "\n".join([f"NEEDS = {needs}", *lines, _STEPS]), needs.resizes)
