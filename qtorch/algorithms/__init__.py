"""The algorithms, and their names."""

from typing import Any

from .. import checks
from .aqde import AdaptiveQDE
from .base import Algorithm
from .de import DE
from .qde import INITS, MUTATIONS, QDE

QDE_VARIANTS = {
    f"{init}-{mutation}": QDE(init=init, mutation=mutation) for init in INITS for mutation in MUTATIONS
}
PRESETS: dict[str, Algorithm] = {"aqde": AdaptiveQDE(), "de": DE(), **QDE_VARIANTS}
DEFAULT = "aqde"


def resolve(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        return algorithm
    name = algorithm.strip().lower() if isinstance(algorithm, str) else algorithm
    if isinstance(name, str) and name == "qde":
        raise ValueError("'qde' stands for 12 variants and works only in a sweep; name one, such as 'e4-esd'")
    return PRESETS[checks.one_of("algorithm", name, PRESETS)]


def label(algorithm: Algorithm) -> str:
    """The preset's name, with the settings that differ from it: `de(f=0.7)`."""
    usual = PRESETS[algorithm.preset].describe()
    changed = [f"{name}={value}" for name, value in algorithm.describe().items() if value != usual[name]]
    return f"{algorithm.preset}({', '.join(changed)})" if changed else algorithm.preset
