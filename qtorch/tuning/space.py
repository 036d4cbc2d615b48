"""What can be searched.

A trial's *code* holds each number itself and each choice's position, and its *row* their shares. A
hyperparameter whose condition is not met is missing from the code, and NaN in the row.
"""

import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..engine.space import Array
from . import options
from .kinds import Choice, Float, Int
from .trials import Code

_MOST_PARENTS = 10  # with more, counting the trials of a space would take long
_ON_STEP = 1e-6  # of a step, by which a typed value may miss one
_SAME_SHARE = 1e-12  # of a range, which is rounding


def _covers(wide: dict[str, Any], narrow: dict[str, Any]) -> bool:
    kind = next(each for each in ("choice", "int", "float") if each in wide)
    if wide | {kind: narrow[kind]} != narrow:
        return False
    if kind == "choice":
        return bool(wide[kind][: len(narrow[kind])] == narrow[kind])
    low, high = narrow[kind]
    steps = (low - wide[kind][0]) / wide["step"] if "step" in wide else 0
    return bool(wide[kind][0] <= low and high <= wide[kind][1] and abs(steps - round(steps)) <= _ON_STEP)


class SearchSpace:
    def __init__(self, given: object) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "the space must be a dict from names to qtorch.Float, qtorch.Int or qtorch.Choice"
            )
        for name, kind in given.items():
            if not isinstance(name, str) or not isinstance(kind, Float | Choice):
                raise ValueError(
                    "the space must map names to qtorch.Float, qtorch.Int or "
                    f"qtorch.Choice, and {name!r} is {kind!r}"
                )
        self.kinds: dict[str, Float | Choice] = dict(given)
        self.numbers = {name: kind for name, kind in given.items() if isinstance(kind, Float)}
        self.choices = {name: kind for name, kind in given.items() if isinstance(kind, Choice)}
        self.conditions = {name: self._condition(name, kind.when) for name, kind in given.items()}
        self.parents = {parent for each in self.conditions.values() for parent in each}
        try:
            self._order = list(graphlib.TopologicalSorter(self.conditions).static_order())
        except graphlib.CycleError as error:
            raise ValueError(f"the conditions of {error.args[1][1:]} depend on each other") from None

    def _entry(self, name: str, value: object) -> Any:
        """What stands for it in a code; None if it is not in the space."""
        kind = self.kinds[name]
        if isinstance(kind, Choice):
            return options.position_of(value, kind.options)
        try:
            number = kind._number(name, value)
        except ValueError:
            return None
        if not kind.low <= number <= kind.high:
            return None
        nearest = kind._at(kind._share(number)) if kind.step else number
        return nearest if abs(nearest - number) <= _ON_STEP * (kind.step or 0) else None

    def _required(self, name: str, value: object) -> Any:
        if (entry := self._entry(name, value)) is None:
            raise ValueError(f"{name!r} cannot be {value!r}: it is {str(self.kinds[name])[:300]}")
        return entry

    def _condition(self, name: str, when: object) -> dict[str, list[int]]:
        if not isinstance(when, Mapping | None):
            raise ValueError(
                f"the `when` of {name!r} must be a dict such as {{'optimizer': 'sgd'}}, not {when!r}"
            )
        found = {}
        for parent, wanted in (when or {}).items():
            if not isinstance(self.kinds[checks.one_of("hyperparameter", parent, self.kinds)], Choice | Int):
                raise ValueError(f"{name!r} can depend on a Choice or an Int, and {parent!r} is a Float")
            several = isinstance(wanted, list | tuple | set | range) and self._entry(parent, wanted) is None
            found[parent] = sorted(
                {self._required(parent, each) for each in (wanted if several and wanted else [wanted])}
            )
        return found

    def _exists(self, name: str, code: Mapping[str, Any]) -> bool:
        return all(code.get(parent) in wanted for parent, wanted in self.conditions[name].items())

    @property
    def size(self) -> float:
        """How many different trials there are; with many conditions, at most."""

        def count(names: Sequence[str], code: Code) -> float:
            found = 1.0
            for k, name in enumerate(names):
                if name in self.parents and self._exists(name, code):
                    named = {
                        each for condition in self.conditions.values() for each in condition.get(name, ())
                    }
                    others = self.kinds[name]._count - len(named)
                    cases = sum(count(names[k + 1 :], code | {name: each}) for each in named)
                    return found * (cases + (others and others * count(names[k + 1 :], code)))
                found *= self.kinds[name]._count if self._exists(name, code) else 1
            return found

        if len(self.parents) > _MOST_PARENTS:
            return math.prod(float(kind._count) for kind in self.kinds.values())
        return count(self._order, {})

    def key(self, code: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(map(code.get, self.kinds))

    def pruned(self, whole: Code) -> Code:
        """Without the hyperparameters whose conditions are not met."""
        code: Code = {}
        for name in self._order:
            if self._exists(name, code):
                code[name] = whole[name]
        return {name: code[name] for name in self.kinds if name in code}

    def code(self, row: Array, settings: object = None) -> Code:
        """At these shares, but for what a dict of settings gives."""
        if not isinstance(settings, Mapping | None):
            raise ValueError(f"settings must be a dict from names to values, not {str(settings)[:60]}")
        shares = np.nan_to_num(row, nan=0.5).tolist()
        whole = {
            name: kind._at(share) for (name, kind), share in zip(self.kinds.items(), shares, strict=True)
        }
        for name, value in (settings or {}).items():
            whole[name] = self._required(checks.one_of("hyperparameter", name, self.kinds), value)
        code = self.pruned(whole)
        if missing := [name for name in settings or () if name not in code]:
            raise ValueError(
                f"{missing[0]!r} exists only when {self.kinds[missing[0]].when}, so not in {settings}"
            )
        return code

    def row(self, code: Mapping[str, Any]) -> list[float]:
        return [kind._share(code[name]) if name in code else math.nan for name, kind in self.kinds.items()]

    def snapped(self, shares: Array) -> Array:
        """The rows of the trials at these shares, (trials, hyperparameters)."""
        columns = {
            name: kind._snapped(each) for (name, kind), each in zip(self.kinds.items(), shares.T, strict=True)
        }
        for name in self._order:
            for parent, wanted in self.conditions[name].items():
                gaps = abs(columns[parent][:, None] - [self.kinds[parent]._share(each) for each in wanted])
                columns[name] = np.where((gaps < _SAME_SHARE).any(1), columns[name], math.nan)
        return np.stack(list(columns.values()), 1)

    def params(self, code: Mapping[str, Any], handed: Callable[[Any], Any] = options.fresh) -> dict[str, Any]:
        return {
            name: handed(kind.options[code[name]]) if isinstance(kind, Choice) else code[name]
            for name, kind in self.kinds.items()
            if name in code
        }

    def holds(self, code: object) -> bool:
        def fits(kind: Float | Choice, value: object) -> bool:
            low, high = (0, len(kind.options) - 1) if isinstance(kind, Choice) else (kind.low, kind.high)
            return (
                isinstance(value, int if isinstance(kind, Choice | Int) else int | float)
                and low <= value <= high
            )

        return isinstance(code, dict) and all(
            fits(self.kinds[name], code.get(name)) if self._exists(name, code) else name not in code
            for name in self._order
        )

    def describe(self) -> dict[str, Any]:
        def entry(name: str, kind: Float | Choice) -> dict[str, Any]:
            when = {"when": self.conditions[name]} if kind.when else {}
            if isinstance(kind, Choice):
                return {"choice": list(map(options.name_of, kind.options))} | when
            ends = {"int" if isinstance(kind, Int) else "float": [kind.low, kind.high], "log": bool(kind.log)}
            return ends | ({"step": kind.step} if kind.step else {}) | when

        return {name: entry(name, kind) for name, kind in self.kinds.items()}

    def covers(self, stored: Mapping[str, Any]) -> bool:
        """Whether it is the space of that description, or the same with wider ranges or further options."""
        described = self.describe()
        try:
            return described.keys() == stored.keys() and all(
                _covers(described[name], stored[name]) for name in stored
            )
        except (LookupError, TypeError, ValueError, AttributeError):  # it is damaged
            return False

    def digests(self) -> dict[str, list[str]]:
        return {name: list(map(options.digest_of, kind.options)) for name, kind in self.choices.items()}
