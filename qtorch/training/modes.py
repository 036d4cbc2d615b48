"""What torch's functions do differently while vmap runs the copies."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode

_CONVOLUTIONS = [getattr(functional, f"conv{kind}{d}d") for kind in ("", "_transpose") for d in (1, 2, 3)]
_NORMS = [getattr(functional, f"{kind}_norm") for kind in ("batch", "group", "instance", "layer")]
Rules = Mapping[Any, Callable[..., Any]]  # by the function that each stands for. One that gives None declines


class _Autocast(TorchFunctionMode):
    """vmap takes these layers apart before autocast sees them, so they are cast here."""

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self._device = weights.device.type
        self._widens = weights.dtype == torch.float32

    def __torch_function__(
        self, function: Callable[..., Any], types: object, arguments: Any = (), named: Any = None
    ) -> Any:
        def cast(value: Any) -> Any:
            wide = isinstance(value, Tensor) and value.dtype == torch.float32
            return value.to(torch.get_autocast_dtype(self._device)) if wide else value

        named = named or {}
        if function in (*_CONVOLUTIONS, functional.linear) and torch.is_autocast_enabled(self._device):
            arguments = map(cast, arguments)
            named = {name: cast(each) for name, each in named.items()}
        elif function in _NORMS and arguments and arguments[0].dtype.itemsize == 2 and self._widens:
            return function(arguments[0].float(), *arguments[1:], **named).to(arguments[0].dtype)
        return function(*arguments, **named)


class Replacing(TorchFunctionMode):
    def __init__(self, rules: Rules) -> None:
        super().__init__()
        self._rules = rules

    def __torch_function__(
        self, function: Callable[..., Any], types: object, arguments: Any = (), named: Any = None
    ) -> Any:
        named = named or {}
        rule = self._rules.get(function)
        found = None if rule is None else rule(*arguments, **named)
        return function(*arguments, **named) if found is None else found


@contextmanager
def mappable(weights: Tensor) -> Iterator[None]:
    """The fused paths of attention have no rule for vmap."""
    kind = weights.device.type
    with sdpa_kernel(SDPBackend.MATH), ExitStack() as stack:
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            stack.enter_context(_Autocast(weights))
        stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        yield
