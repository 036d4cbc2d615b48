"""The algorithms, and their names."""

import dataclasses
from typing import Any

from .. import checks
from .aqde import AdaptiveQDE, DifferentialAlone, StrategyAlone
from .base import MAX_POPULATION, Algorithm
from .bloch import BQDE
from .cmaes import CMAES
from .de import CDE, DE
from .firefly import FA, QFA
from .fronts import HVDE, NSGA2
from .harmony import HS, IHS, QHS
from .plugin import TorchAlgorithm as TorchAlgorithm
from .qde import INITS, MUTATIONS, QDE
from .reference import PROPOSALS
from .swarms import ABC, PSO, Bat, RandomSearch
from .variants.published import JSO, LSHADE, LSRTDE

QDE_VARIANTS = {
    f"{init}-{mutation}": QDE(init=init, mutation=mutation) for init in INITS for mutation in MUTATIONS
}
_OTHERS: list[Algorithm] = [
    kind() for kind in (QFA, QHS, BQDE, FA, HS, IHS, PSO, ABC, Bat, CDE, RandomSearch)
]
_OTHERS += [LSHADE(), JSO(), LSRTDE(), CMAES()]
PRESETS: dict[str, Algorithm] = {
    each.preset: each
    for each in (AdaptiveQDE(), StrategyAlone(), DifferentialAlone(), DE(), *QDE_VARIANTS.values(), *_OTHERS)
}
FOR_FRONTS: dict[str, Algorithm] = {each.preset: each for each in (HVDE(), NSGA2())}
BUILT_IN = PRESETS | FOR_FRONTS
DEFAULT = "aqde"
DEFAULT_FOR_FRONTS = "hvde"


def _found(algorithm: str | Algorithm | type[Algorithm], names: list[str]) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm()  # type: ignore[call-arg]
    name = algorithm.strip().lower() if isinstance(algorithm, str) else algorithm
    if isinstance(name, str) and name in BUILT_IN:
        return BUILT_IN[name]
    checks.one_of("algorithm", name, names)
    raise ValueError("'qde' stands for 12 variants and works only in a sweep; name one, such as 'e4-esd'")


def resolve(algorithm: str | Algorithm | type[Algorithm], for_fronts: bool | None = False) -> Algorithm:
    """With `for_fronts=None` it may be for one objective or for several."""
    names = {False: [*PRESETS, "qde"], True: [*FOR_FRONTS], None: [*BUILT_IN, "qde"]}[for_fronts]
    found = _found(algorithm, names)
    if for_fronts is False and found._finds_fronts:
        raise ValueError(f"{found.title} is for several objectives; use qtorch.pareto")
    if for_fronts and not found._finds_fronts:
        raise ValueError(f"{found.title} is for one objective; for several, choose {' or '.join(FOR_FRONTS)}")
    return found


def is_built_in(algorithm: Algorithm) -> bool:
    """Whether its preset's name and its settings say all about it."""
    preset = BUILT_IN.get(algorithm.preset)
    return preset is not None and (type(algorithm) is type(preset) or algorithm.kernel is preset.kernel)


def stored_name(algorithm: Algorithm) -> str:
    """A user's algorithm must not come back from a file as the built-in one whose name it has."""
    borrowed = algorithm.preset in BUILT_IN and not is_built_in(algorithm)
    return f"your own {algorithm.preset}" if borrowed else algorithm.preset


def has_reference(algorithm: Algorithm) -> bool:
    """Whether plain torch can run it too. A user's kernel may have any name."""
    if algorithm.kernel is None:
        return True
    return algorithm.family in PROPOSALS and any(algorithm.kernel is each.kernel for each in (DE, QDE))


def restored(entry: Any) -> Algorithm | None:
    """From a stored `preset` and `settings`; None for a user's own. Damaged ones raise a ValueError."""
    preset = entry.get("preset")
    settings = entry.get("settings")
    if not isinstance(preset, str) or not isinstance(settings, dict):
        raise ValueError("an algorithm needs a preset and settings")
    if settings.get("population", 0) is not None:
        checks.whole("population", settings.get("population"), 4, MAX_POPULATION)
    if preset not in BUILT_IN:  # stored data never makes us import anything
        return None
    if settings.keys() != BUILT_IN[preset].describe().keys():
        raise ValueError(f"these are not the settings of {preset}")
    return dataclasses.replace(BUILT_IN[preset], **settings)


def is_restorable(entry: Any) -> bool:
    try:
        restored(entry)
    except ValueError:
        return False
    return True


def label(algorithm: Algorithm) -> str:
    """The preset's name, with the settings that differ from it: `de(f=0.7)`."""
    if not is_built_in(algorithm):
        name = algorithm.title
        usual = {field.name: field.default for field in dataclasses.fields(algorithm)}
    else:
        name = algorithm.preset
        usual = BUILT_IN[algorithm.preset].describe()
    changed = [f"{key}={value}" for key, value in algorithm.describe().items() if value != usual.get(key)]
    return f"{name}({', '.join(changed)})" if changed else name
