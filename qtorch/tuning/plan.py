"""What is fixed when a search starts. A stored plan stands, so a larger budget goes on with that search."""

import dataclasses
from typing import Any, NamedTuple

from .. import algorithms, checks, memory
from ..algorithms import Algorithm
from . import stepper
from .journal import Journal
from .space import SearchSpace
from .surrogate import OPENING
from .trials import Outcome

_OPENING_SHARE = 0.2  # of the budget, spread over the whole space before an algorithm starts


class Start(NamedTuple):
    plan: dict[str, Any]
    algorithm: Algorithm | None  # None for the model
    stored: list[Outcome]


def _described(algorithm: Algorithm | None) -> dict[str, Any] | None:
    return {"preset": algorithm.preset, "settings": algorithm.describe()} if algorithm else None


def fresh(
    space: SearchSpace,
    budget: int,
    seed: int | None,
    maximize: bool | list[bool],
    algorithm: str | Algorithm | None,
    population: int,
) -> Start:
    if algorithm is None:
        opening = max(OPENING, min(population, budget))
    else:
        algorithm = stepper.sized(algorithm, checks.whole("population", population, 4))
        opening = algorithm.opening * max(1, round(_OPENING_SHARE * budget / algorithm.opening))
    plan = {"seed": checks.seed_or_new(seed), "opening": opening, "budget": budget, "maximize": maximize}
    return Start(plan | {"algorithm": _described(algorithm), "space": space.describe()}, algorithm, [])


def _check_epochs(epochs: int, plan: dict[str, Any], stored: list[Outcome], journal: Journal) -> None:
    """A trial's value depends on how long it trained. 0 stands for no early stopping."""
    if epochs == plan["epochs"]:
        return
    valued = [each for each in stored if each.value is not None]
    if valued and epochs and plan["epochs"]:
        raise ValueError(
            f"{journal.manifest} holds a different search: its epochs is {plan['epochs']}, not {epochs}"
        )
    longest = max((len(each.curve) for each in valued), default=0)
    if valued and longest != epochs:
        checks.warn(
            f"the stored trials reported up to {longest} epochs, and now epochs={epochs or None}; "
            "their values are pooled with those of new trials"
        )
    journal.amend(plan, epochs=epochs)


def resumed(start: Start, journal: Journal, space: SearchSpace, seeded: bool) -> Start:
    """A call that names no algorithm goes on with a stored search of `aqde`, the default of format 1."""
    plan, stored = journal.open(start.plan, ["maximize", *["seed"] * seeded], space)
    algorithm = start.algorithm
    if plan["algorithm"]:
        population = plan["algorithm"]["settings"]["population"]
        algorithm = dataclasses.replace(
            algorithm or algorithms.resolve(algorithms.DEFAULT), population=population
        )
    if plan["algorithm"] != _described(algorithm):
        raise ValueError(f"{journal.manifest} holds a different search: its algorithm is {plan['algorithm']}")
    _check_epochs(start.plan["epochs"], plan, stored, journal)
    journal.widen(plan, space)
    return Start(plan, algorithm, stored)


def require_room(start: Start) -> None:
    opening = start.plan["opening"]
    budget = start.plan["budget"]
    memory.require(8 * budget, None, f"the values of {budget:,} trials", "give max_seconds, and no max_evals")
    memory.require(32 * opening * len(start.plan["space"]), None, f"an opening of {opening:,} trials")
