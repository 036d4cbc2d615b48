"""Calls a variant's methods on stand-ins, and makes a kernel of what they did."""

import copy
import linecache
import random
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch

from qtorch_kernels.records import Method
from qtorch_kernels.variants.formulas import Formulas, Node
from qtorch_kernels.variants.listing import Statement, method_of
from qtorch_kernels.variants.state import Needs

from ...fingerprints import is_installed
from ...tracing.adoption import adopted
from ...tracing.symbols import UntraceableError
from .branches import Outcome, followed
from .memory import Place, entries_of
from .run import Findings, Run, Trials
from .values import Vector, described

_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, torch.Generator)
_NOT_OURS = (
    "a number from elsewhere would be drawn once, for all runs; use run.uniform, run.normal and the like"
)


class Recipe(NamedTuple):
    """What is read of a variant beside its methods."""

    name: str
    methods: dict[str, types.FunctionType]  # all that its author wrote
    reals: list[str]  # the settings that may differ between runs
    repair: int
    drifts: bool


class _Refused:
    """Stands for a source of random numbers."""

    def __getattr__(self, name: str) -> NoReturn:
        raise UntraceableError(_NOT_OURS)

    def __call__(self, *given: object, **named: object) -> NoReturn:
        raise UntraceableError(_NOT_OURS)


def _without_randomness(value: Any) -> Any:
    if value is random or value is np.random or isinstance(getattr(value, "__self__", value), _GENERATORS):
        return _Refused()
    if isinstance(value, types.SimpleNamespace) and getattr(value, "random", None) is np.random:
        return types.SimpleNamespace(**vars(value) | {"random": _Refused()})
    return value


def _line_of(error: BaseException, function: types.FunctionType) -> tuple[str, int]:
    """The last of the author's that was running; or else the method's first."""
    own = function.__code__.co_filename
    frames = [
        (each.filename, each.lineno or 0)
        for each in traceback.extract_tb(error.__traceback__)
        if each.filename == own or not (is_installed(each.filename) or each.filename.startswith("<"))
    ]
    return frames[-1] if frames else (own, function.__code__.co_firstlineno)


class _Reader:
    def __init__(self, variant: object, recipe: Recipe) -> None:
        self._variant = variant
        self._recipe = recipe
        self._methods = {
            name: adopted(each, swap=_without_randomness) for name, each in recipe.methods.items()
        }
        self.findings = Findings()

    def _call(self, name: str, run: Run, *arguments: object) -> Any:
        """On a copy of the variant whose real settings are stand-ins."""
        stand_in = copy.copy(self._variant)
        vars(stand_in).update(
            {each: types.MethodType(code, stand_in) for each, code in self._methods.items()}
        )
        vars(stand_in).update(
            {each: run._trace.number(f"numbers[{k}]") for k, each in enumerate(self._recipe.reals)}
        )
        vars(stand_in)["population"] = run.first_size
        return getattr(stand_in, name)(run, *arguments)

    @contextmanager
    def _naming_the_line(self, name: str) -> Iterator[None]:
        state = torch.get_rng_state()
        try:
            yield
            if not torch.equal(state, torch.get_rng_state()):
                raise UntraceableError(_NOT_OURS)
        except Exception as error:
            torch.set_rng_state(state)
            file, line = _line_of(error, self._recipe.methods[name])
            text = linecache.getline(file, line).strip()
            cause = error if isinstance(error, UntraceableError) else f"{type(error).__name__}: {error}"
            place = f"{file}, line {line}" + f": {text}" * bool(text)
            raise ValueError(f"{self._recipe.name}.{name} cannot be compiled: {cause} ({place})") from error

    def _followed(
        self, name: str, body: Callable[[Run], Outcome], absent: Callable[[Formulas, Any], Node]
    ) -> Outcome:
        if name not in self._methods:
            return {}
        with self._naming_the_line(name):
            return followed(lambda trace: body(Run(trace, name, self.findings)), absent)

    def start(self) -> tuple[list[Statement], list[Statement]]:
        """The statements for the run's memory, and those for a newcomer's settings."""
        lists: set[str] = set()

        def body(run: Run) -> Outcome:
            self._call("start", run)
            outcome: Outcome = {(name, None): node for name, node in run._first_settings.items()}
            for name, value in run._first_memory.items():
                lists.update([name] * ((entries := entries_of(value)) is not None))
                for k, entry in enumerate(entries or [value]):
                    outcome[name, k] = run._trace.single(entry, f"an entry of run.{name}")
            return outcome

        outcome = self._followed("start", body, _on_every_branch)
        findings = self.findings
        findings.inherited = [name for name, k in outcome if k is None]
        names = [name for name, k in outcome if k is not None]
        findings.memory = {name: Place(names.index(name), names.count(name), name in lists) for name in names}
        entries = (node for (_, k), node in outcome.items() if k is not None)
        welcome = (
            "state.carried[{0}, tile] = where(cast(own >= state.size, like), {{}}, state.carried[{0}, tile])"
        )
        return (
            [Statement(f"state.memory[{k}] = {{}}", (node,)) for k, node in enumerate(entries)],
            [
                Statement(welcome.format(k), (outcome[name, None],))
                for k, name in enumerate(findings.inherited)
            ],
        )

    def trial(self) -> list[Statement]:
        findings = self.findings
        recipe = self._recipe

        def body(run: Run) -> Outcome:
            parent = run._open_parent(recipe.drifts)
            trial = self._call("trial", run, parent)
            if not isinstance(trial, Vector):
                raise UntraceableError(
                    f"it must return the trial, which is a vector, and not {described(trial)}"
                )
            settings = {name: getattr(parent, name).node for name in (*findings.inherited, *parent._settings)}
            return settings | dict(enumerate([*trial.nodes, *parent.nodes, parent._position]))

        outcome = self._followed("trial", body, _on_every_branch)
        *vectors, position = (outcome.pop(k) for k in range(9))
        findings.carried = list(outcome)
        quaternion = "quaternion.Quaternion({}, {}, {}, {})"
        finish = f"pieces.finish(run, {recipe.repair}, tile, block, {quaternion}, {quaternion})"
        return [
            Statement(finish, tuple(vectors), inner=True),
            *(
                Statement(f"state.carried[{k}, tile] = {{}}", (node,))
                for k, node in enumerate(outcome.values())
            ),
            *[Statement("state.parents[tile] = cast({}, like)", (position,))] * recipe.drifts,
        ]

    def adapt(self) -> list[Statement]:
        def body(run: Run) -> Outcome:
            self._call("adapt", run, Trials(run))
            return {key: node for table in run._tables.values() for key, node in table.outcome().items()}

        outcome = self._followed("adapt", body, lambda formulas, key: formulas.number(-1))
        return [
            Statement(
                f"pieces.remember({self.findings.memory[name].code}, {{}}, {{}})",
                (outcome[name, k, "index"], outcome[name, k, "value"]),
            )
            for name, k in sorted({key[:2] for key in outcome})
        ]

    def size(self) -> list[Statement]:
        def body(run: Run) -> Outcome:
            return {"": run._trace.single(self._call("size", run), "the size that it returns")}

        return [
            Statement("return {}", (node,))
            for node in self._followed("size", body, _on_every_branch).values()
        ]


def _on_every_branch(formulas: Formulas, key: Any) -> NoReturn:
    raise UntraceableError(f"it sets {key if isinstance(key, str) else key[0]} on some branches only")


def read(variant: object, recipe: Recipe) -> tuple[Method, Needs]:
    reader = _Reader(variant, recipe)
    start, welcome = reader.start()
    hooks = {
        "start": start,
        "welcome": welcome,
        "trial": reader.trial(),
        "adapt": reader.adapt(),
        "size": reader.size(),
    }
    findings = reader.findings
    needs = Needs(
        settings=len(recipe.reals),
        memory=len(start),
        carried=len(findings.carried),
        inherited=len(findings.inherited),
        archive="archive" in findings.uses,
        elite="elite" in findings.uses,
        ranks="ranks" in findings.uses,
        adapts=bool(hooks["adapt"]),
        resizes=bool(hooks["size"]),
        drifts=recipe.drifts,
        least_size=findings.least_size,
    )
    return method_of(recipe.name, needs, hooks), needs
