"""How users name the parts of a module."""

import fnmatch
from collections.abc import Collection

from torch import nn

from .. import checks


def matching(pattern: str, names: Collection[str], kind: str) -> list[str]:
    """Those with this name, within a layer of this name, or that fit it as a pattern. There must be one."""
    found = [name for name in names if fnmatch.fnmatchcase(name, pattern) or name.startswith(f"{pattern}.")]
    return found or [checks.one_of(kind, pattern, names)]


def parameters_of(module: nn.Module, key: object) -> list[str]:
    """The first names of those that a name, a pattern, a class of layer, or a tuple of those stands for."""
    every = dict(module.named_parameters(remove_duplicate=False))
    if isinstance(key, tuple):
        return [name for each in key for name in parameters_of(module, each)]
    if isinstance(key, type):
        layers = [each for each in module.modules() if isinstance(each, key)]
        if not layers:
            raise ValueError(f"the module has no {key.__name__}")
        chosen = {id(each) for layer in layers for each in layer.parameters()}
    elif isinstance(key, str):
        chosen = {id(every[name]) for name in matching(key, every, "parameter")}
    else:
        raise ValueError(f"a group is a name, a pattern, a class of layer or a tuple of those, not {key!r}")
    return [name for name, each in module.named_parameters() if id(each) in chosen]
