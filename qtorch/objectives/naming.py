"""Pickle finds a function by its name, which a decorator has given to our object."""

import pkgutil
import sys
from contextlib import suppress
from typing import Any, SupportsIndex

_DOTTED_NAMES = 4  # the first protocol of pickle that has them; torch.save uses an earlier one


def _by_name(name: str, *arguments: object) -> Any:
    owner = pkgutil.resolve_name(name)
    return type(owner)(owner.__wrapped__, *arguments)


def reduced(wrapper: Any, attribute: str, protocol: SupportsIndex, *arguments: object) -> Any:
    """For `__reduce_ex__`, of an object that its class makes from the function in that attribute."""
    function = getattr(wrapper, attribute)
    owner = None
    with suppress(AttributeError, ValueError):  # as for a lambda, a local function or a module
        name = f"{function.__module__}:{wrapper.__qualname__}"
        owner = pkgutil.resolve_name(name) if function.__module__ in sys.modules else None
    if isinstance(owner, wrapper.__class__) and getattr(owner, attribute) is function:
        if int(protocol) < _DOTTED_NAMES:
            return _by_name, (name, *arguments)
        function.__qualname__ = f"{wrapper.__qualname__}.{attribute}"
    return type(wrapper), (function, *arguments)
