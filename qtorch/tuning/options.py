"""The options of a `Choice`: how they are named, told apart between processes, and handed to a trial."""

import copy
import dataclasses
import functools
import types
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import torch

from qtorch_kernels.digests import names_in

from ..fingerprints import fingerprint, is_installed

_LARGEST_COPY, _DEEPEST = 2**26, 6  # the first in bytes
_CONSTANT = (bool, int, float, complex, str, tuple, types.FunctionType, functools.partial)


def name_of(option: Any) -> str:
    """The same in every process, which a repr with an address is not."""
    text = repr(option)
    return text if " at 0x" not in text else getattr(option, "__qualname__", type(option).__qualname__)


def _traits(value: Any, depth: int) -> Any:
    """What its name leaves out. Unlike a fingerprint, this skips the data that a function reads."""
    if isinstance(value, np.ndarray | torch.Tensor):
        return fingerprint(value)
    if isinstance(value, types.FunctionType) and not is_installed(value.__code__.co_filename):
        read = [value.__globals__.get(name) for name in sorted(names_in(value.__code__))]
        with suppress(ValueError):  # of an empty cell
            read += [cell.cell_contents for cell in value.__closure__ or ()]
        constants = [each for each in read if isinstance(each, _CONSTANT)]
        parts: list[Any] = [fingerprint(value.__code__), value.__defaults__, value.__kwdefaults__, constants]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, dict | list | tuple):
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, set | frozenset):
        return sorted(map(name_of, value))
    elif " at 0x" in repr(value):
        own = {
            name: each for name, each in getattr(value, "__dict__", {}).items() if isinstance(each, _CONSTANT)
        }
        parts = [name_of(value), own]
    else:
        return repr(value)
    return [_traits(each, depth + 1) for each in parts] if depth < _DEEPEST else None


def digest_of(option: Any) -> str:
    return fingerprint(repr(_traits(option, 0)).encode())


def position_of(value: Any, options: tuple[Any, ...]) -> int | None:
    """The very object comes before one of its type that is equal, and that before any that is equal."""

    def is_equal(option: Any) -> bool:
        if isinstance(option, np.ndarray | torch.Tensor):
            return type(option) is type(value) and fingerprint(option) == fingerprint(value)
        with suppress(ValueError, RuntimeError):
            return bool(option == value)
        return False

    equal = [k for k, option in enumerate(options) if option is value or is_equal(option)]
    return min(
        equal, key=lambda k: (options[k] is not value, type(options[k]) is not type(value)), default=None
    )


def fresh(option: Any) -> Any:
    """A copy of all in it that a trial might change. Other objects keep their identity."""
    if isinstance(option, np.ndarray | torch.Tensor):
        return copy.deepcopy(option) if option.nbytes <= _LARGEST_COPY else option
    if isinstance(option, torch.nn.Module):
        return copy.deepcopy(option) if [*chain(option.parameters(), option.buffers())] else option
    if type(option) in (list, tuple):
        return type(option)(map(fresh, option))
    if isinstance(option, dict):
        (found := copy.copy(option)).update({key: fresh(each) for key, each in option.items()})
        return found
    is_record = dataclasses.is_dataclass(option) and not isinstance(option, type)
    if (is_record or isinstance(option, types.SimpleNamespace)) and hasattr(option, "__dict__"):
        vars(found := copy.copy(option)).update(fresh(vars(option)))
        return found
    return copy.copy(option) if isinstance(option, list | set | bytearray) else option
