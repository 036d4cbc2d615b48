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
DEFAULT = "aqde"


def resolve(algorithm: str | Algorithm | type[Algorithm]) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm()  # type: ignore[call-arg]
    name = algorithm.strip().lower() if isinstance(algorithm, str) else algorithm
    if checks.one_of("algorithm", name, [*PRESETS, "qde"]) == "qde":
        raise ValueError("'qde' stands for 12 variants and works only in a sweep; name one, such as 'e4-esd'")
    return PRESETS[name]


def is_built_in(algorithm: Algorithm) -> bool:
    """Whether its preset's name and its settings say all about it."""
    preset = PRESETS.get(algorithm.preset)
    return preset is not None and (type(algorithm) is type(preset) or algorithm.kernel is preset.kernel)


def stored_name(algorithm: Algorithm) -> str:
    """A user's algorithm must not come back from a file as the built-in one whose name it has."""
    borrowed = algorithm.preset in PRESETS and not is_built_in(algorithm)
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
    if preset not in PRESETS:  # stored data never makes us import anything
        return None
    if settings.keys() != PRESETS[preset].describe().keys():
        raise ValueError(f"these are not the settings of {preset}")
    return dataclasses.replace(PRESETS[preset], **settings)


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
        usual = PRESETS[algorithm.preset].describe()
    changed = [f"{key}={value}" for key, value in algorithm.describe().items() if value != usual.get(key)]
    return f"{name}({', '.join(changed)})" if changed else name
