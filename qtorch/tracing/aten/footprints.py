"""A quick and exact test of whether a function still does what it did when it was recorded.

It does if it makes the same calls of torch, with the same Python values, on captured tensors with the same
content. Noting those takes a fifth of the time of a recording.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_PLAIN = {int, float, bool, complex, str, type(None), type(...), torch.Size, torch.dtype, torch.device}
_PLAIN |= {torch.memory_format, torch.layout, np.float64, np.float32, np.int64}


class Footprint(TorchFunctionMode):
    def __init__(self, function: Callable[[Tensor], Any], points: Tensor) -> None:
        super().__init__()
        self._calls: list[Any] = [points.shape, points.dtype, points.device, torch.is_grad_enabled()]
        self._captured: list[Tensor] = []  # copies
        points = points.clone()
        self._origins: dict[int, Any] = {id(points): "points"}  # of each tensor, by its id
        self._held = [points]  # so that no other tensor takes an id
        with self:
            output = function(points)
        self._calls.append(self._described(output))
        self._origins = {}
        self._held = []

    def _described(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return kind, value
        if isinstance(value, Tensor):
            if id(value) not in self._origins:
                self._note(
                    value, ("captured", len(self._captured), value.dtype, value.device, value.requires_grad)
                )
                self._captured.append(value.detach().clone())
            return self._origins[id(value)]
        if kind in (list, tuple):
            return [kind, *map(self._described, value)]
        if kind is slice:
            return kind, self._described((value.start, value.stop, value.step))
        if kind is np.ndarray and not value.dtype.hasobject:
            return value.dtype, value.shape, value.tobytes()
        return object()  # which equals nothing

    def _note(self, tensor: Tensor, origin: object) -> None:
        self._origins[id(tensor)] = origin
        self._held.append(tensor)

    def __torch_function__(
        self, function: Any, types: object, arguments: Any = (), keywords: Any = None
    ) -> Any:
        named = [(name, self._described(each)) for name, each in keywords.items()] if keywords else None
        self._calls.append((function, named, *map(self._described, arguments)))
        found = function(*arguments, **keywords or {})
        for position, each in enumerate(found if isinstance(found, tuple | list) else (found,)):
            if isinstance(each, Tensor) and id(each) not in self._origins:
                self._note(each, (len(self._calls), position, each.dtype))
        return found

    def matches(self, other: "Footprint") -> bool:
        return self._calls == other._calls and all(map(torch.equal, self._captured, other._captured))
