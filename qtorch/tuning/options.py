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

from qtorch_kernels.contents import reads_of

from ..fingerprints import Fingerprinter, fingerprint

_LARGEST_COPY = 2**26  # bytes
_CONSTANT = (bool, int, float, complex, str, tuple, types.FunctionType, functools.partial)


def name_of(option: object) -> str:
    """The same in every process, which a repr with an address is not."""
    text = repr(option)
    return text if " at 0x" not in text else getattr(option, "__qualname__", type(option).__qualname__)


def _constants(named: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(item for item in named.items() if isinstance(item[1], _CONSTANT))


class _Traits(Fingerprinter):
    """What an option's name leaves out. It skips the data that a function reads, which trials may change."""

    def on_text(self, text: str) -> None:
        """The file that an option names may be a trial's output."""

    def read_by(self, function: types.FunctionType) -> tuple[Any, ...]:
        reads = reads_of(function)
        return reads.defaults, reads.keyword_defaults, _constants(reads.globals), _constants(reads.cells)

    def parts(self, value: object) -> tuple[Any, ...]:
        return (repr(value),) if isinstance(value, type) else super().parts(value)

    def state_of(self, value: object) -> tuple[Any, ...]:
        if isinstance(value, dict | list | functools.partial | types.MethodType | np.ndarray):
            return super().state_of(value)
        if " at 0x" in repr(value):
            return name_of(value), _constants(getattr(value, "__dict__", {}))
        return (repr(value),)


def digest_of(option: object) -> str:
    return _Traits().digest(option)


def position_of(value: object, options: tuple[Any, ...]) -> int | None:
    """The very object comes before one of its type that is equal, and that before any that is equal."""

    def is_equal(option: object) -> bool:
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
        found = copy.copy(option)
        found.update({key: fresh(each) for key, each in option.items()})
        return found
    is_record = dataclasses.is_dataclass(option) and not isinstance(option, type)
    if (is_record or isinstance(option, types.SimpleNamespace)) and hasattr(option, "__dict__"):
        vars(found := copy.copy(option)).update(fresh(vars(option)))
        return found
    return copy.copy(option) if isinstance(option, list | set | bytearray) else option
