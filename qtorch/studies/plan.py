"""What a study runs: every algorithm on every problem, so many times."""

import dataclasses
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .. import algorithms, checks, memory, precision
from ..algorithms import Algorithm
from ..engine import stopping
from ..engine.space import Space
from ..problems.builtin import Builtin, require_room
from ..problems.named import Custom
from ..problems.several import WithFront

Problem = Builtin | Custom
TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)  # COCO's 51, from 1e2 down to 1e-8


def _listed(items: Any) -> list[Any]:
    """A set is sorted, so that its order is the same in every process."""
    if isinstance(items, np.ndarray | torch.Tensor):
        items = items.tolist()
    listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    return sorted(listed, key=repr) if isinstance(items, set | frozenset) else listed


def _refuse_twins(kind: str, names: Iterable[Any]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the {kind} {name} is listed twice")


def _on_grid(
    label: str | None, algorithm: Algorithm, grid: Mapping[str, list[Any]]
) -> list[tuple[str, Algorithm]]:
    names = [name for name in grid if name in algorithm.describe()]
    found = []
    for values in itertools.product(*(grid[name] for name in names)):
        changes = dict(zip(names, values, strict=True))
        variant = dataclasses.replace(algorithm, **changes)
        suffix = f"({', '.join(f'{name}={value}' for name, value in changes.items())})" if changes else ""
        found.append((algorithms.label(variant) if label is None else label + suffix, variant))
    return found


def labelled(given: Any, grid: Mapping[str, Any] | None) -> dict[str, Algorithm]:
    """Algorithms by label, from names, objects or a mapping of labels, each at every point of the grid."""
    entries: list[tuple[str | None, Algorithm]] = []
    if isinstance(given, Mapping):
        if not all(isinstance(label, str) and label for label in given):
            raise ValueError("the labels of algorithms must be text")
        entries = [(label, algorithms.resolve(each, None)) for label, each in given.items()]
    else:
        for each in given.split(",") if isinstance(given, str) else _listed(given):
            family = isinstance(each, str) and each.strip().lower() == "qde"
            entries += [
                (None, one)
                for one in (algorithms.QDE_VARIANTS.values() if family else [algorithms.resolve(each, None)])
            ]
    if not entries:
        raise ValueError("a sweep needs at least one algorithm")
    known = [field for _, each in entries for field in each.describe()]
    values = dict[str, list[Any]]()
    spellings = {"np": "population"} | {field.lower(): field for field in known}  # as the papers write them
    for given_name, listed in (grid or {}).items():
        name = given_name if given_name in known else spellings.get(str(given_name).lower(), given_name)
        values.setdefault(checks.one_of("setting", name, dict.fromkeys(known)), []).extend(_listed(listed))
        if not values[name]:
            raise ValueError(f"the grid has no values for {name}")
    memory.require(2000 * len(entries) * math.prod(map(len, values.values())), None, "this grid")
    pairs = [pair for label, algorithm in entries for pair in _on_grid(label, algorithm, values)]
    _refuse_twins("algorithm", (label for label, _ in pairs))
    return dict(pairs)


def key_of(problem: Problem) -> tuple[str, int, int]:
    return problem.name, problem.dim, problem.instance


def _require_match(algorithm: Algorithm, problem: Problem) -> None:
    if isinstance(problem, WithFront) and not algorithm._finds_fronts:
        choices = " and ".join(algorithms.FOR_FRONTS)
        raise ValueError(
            f"{problem.name} has several objectives, and {algorithm.title} takes one; use {choices}"
        )
    if algorithm._finds_fronts and not isinstance(problem, WithFront):
        raise ValueError(
            f"{algorithm.title} is for several objectives, so a sweep runs it on ZDT and DTLZ, "
            f"not on {problem.name}"
        )


def _describe(problem: Problem) -> dict[str, Any]:
    entry = {name: getattr(problem, name) for name in ("name", "dim", "instance", "group", "f_opt")}
    if problem.is_users:
        entry["bounds_sha256"] = hashlib.sha256(problem.box().astype("<f8").tobytes()).hexdigest()
    if isinstance(problem, WithFront):  # an error is the share that is missing from this one
        entry |= {"objectives": problem.objectives, "f_opt": problem._front.share}
    return entry


@dataclass
class Plan:
    algorithms: dict[str, Algorithm]
    problems: list[Problem]
    runs: int
    seed: int
    max_evals: int | None
    max_generations: int | None
    dtype: torch.dtype

    def __post_init__(self) -> None:
        self.problems = _listed(self.problems)
        if not self.problems:
            raise ValueError("a sweep needs at least one problem")
        for problem in self.problems:
            if not isinstance(problem, Problem):
                raise ValueError(
                    "a problem must come from qtorch.problems (bbob, cec, classic, custom, zdt or dtlz), "
                    f"not {type(problem).__name__}"
                )
            if problem.is_users:
                Space(problem.box(), None, self.dtype)
        _refuse_twins("problem", map(key_of, self.problems))
        require_room([each for each in self.problems if not each.is_users])
        for algorithm in self.algorithms.values():
            for problem in self.problems:
                _require_match(algorithm, problem)
                algorithm.check(problem.box())
            for name in algorithm.ranges:
                checks.per_run(name, getattr(algorithm, name), self.runs)

    def warn_of_losses(self) -> None:
        for problem in self.problems:
            if problem.is_users:
                objective = problem.as_objective()
                lost = Space(problem.box(), None, self.dtype).lost()
                lost = lost or objective.lost(problem.box(), self.dtype) or objective.digits_lost(self.dtype)
                precision.warn(lost and f"in {problem.name}, {lost}", self.dtype)

    def hands_out_points(self, backend: str) -> bool:
        """Whether any run has a part in torch."""
        in_torch = backend == "torch" or any(each.kernel is None for each in self.algorithms.values())
        return in_torch or not all(each.as_objective().is_compiled for each in self.problems)

    def budget(self, algorithm: Algorithm, problem: Problem) -> int:
        limits = stopping.Limits(self.max_evals, self.max_generations)
        return int(stopping.budgets(limits, 1, algorithm._for(problem.dim), problem.dim, problem.budget)[0])

    def describe(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            "seed": self.seed,
            "max_evals": self.max_evals,
            "max_generations": self.max_generations,
            "dtype": checks.DTYPES[self.dtype],
            "targets": TARGETS.tolist(),
            "notes": [],
            "algorithms": [
                {
                    "label": label,
                    "preset": algorithms.stored_name(each),
                    "settings": each.describe(),
                    "revision": each._revision,
                }
                for label, each in self.algorithms.items()
            ],
            "problems": [_describe(problem) for problem in self.problems],
        }
