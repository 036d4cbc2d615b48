"""Branches and loops. Where paths meet, a variable takes the type that unifies theirs, as in Numba."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import cgutils

from .values import Operations, Value

Names = dict[str, Any]


class Path(NamedTuple):
    """A block that has no last instruction yet, and the variables at its end."""

    block: Any
    names: Names


class Flow(Operations):
    def fork(self, condition: object, names: Names) -> tuple[list[Path], list[Path]]:
        """The paths on which it holds, and on which it does not. A constant has only one."""
        condition = self.truth(condition)
        if not isinstance(condition, Value):
            here = [Path(self.builder.block, names)]
            return (here, []) if condition else ([], here)
        yes = self.builder.append_basic_block()
        no = self.builder.append_basic_block()
        self.builder.cbranch(condition.llvm, yes, no)
        return [Path(yes, dict(names))], [Path(no, dict(names))]

    def _compare(self, paths: list[Path]) -> tuple[Names, Names]:
        """The variables that are the same on all paths, and the types of the others that have one."""
        same = {}
        kinds = {}
        for name, first in paths[0].names.items():
            items = [each.names[name] for each in paths if name in each.names]
            if len(items) < len(paths):
                continue
            if all(each is first for each in items):
                same[name] = first
            elif (kind := self.typing.unify_types(*map(self.kind, items))) is not None:
                kinds[name] = kind
        return same, kinds

    def _meeting(self, kinds: Names) -> tuple[Names, Callable[[list[Path]], None]]:
        """Start a block in which these variables have those types. The function leads paths into it."""
        builder = self.builder
        slots = {
            name: cgutils.alloca_once(builder, self.context.get_value_type(kind))
            for name, kind in kinds.items()
        }
        meeting = builder.append_basic_block()

        def lead(paths: list[Path]) -> None:
            for block, names in paths:
                with builder.goto_block(block):
                    for name, slot in slots.items():
                        builder.store(self.packed(names[name], kinds[name]), slot)
                    builder.branch(meeting)

        builder.position_at_end(meeting)
        return {name: self.opened(kinds[name], builder.load(slot)) for name, slot in slots.items()}, lead

    def join(self, paths: list[Path]) -> Names:
        """Go on from all of these. A variable that one of them lacks, or that has no one type, is dropped."""
        if len(paths) == 1:
            self.builder.position_at_end(paths[0].block)
            return paths[0].names
        same, kinds = self._compare(paths)
        varied, lead = self._meeting(kinds)
        lead(paths)
        return same | varied

    def loop(self, names: Names, assigned: set[str], body: Callable[[Names], list[Path]]) -> None:
        """`body` returns the paths that go round again. It is emitted anew if they widen a type."""
        entry = Path(self.builder.block, names)
        blocks = self.builder.function.blocks
        fixed = {name: item for name, item in names.items() if name not in assigned}
        before = len(blocks)
        kinds = {name: self.kind(item) for name, item in names.items() if name in assigned}
        while True:
            varied, lead = self._meeting(kinds)
            paths = [entry, *body(fixed | varied)]
            same, wider = self._compare([Path(None, varied), *paths])
            if not same and wider == kinds:
                return lead(paths)
            kinds = wider
            del blocks[before:]
            self.builder.position_at_end(entry.block)
