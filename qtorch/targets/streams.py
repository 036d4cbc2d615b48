"""Keeps work on state that outlives a call in order, when the caller changes CUDA streams between calls."""

from collections.abc import Iterator
from typing import Any

import torch


def _tensors(held: object) -> Iterator[torch.Tensor]:
    if isinstance(held, torch.Tensor):
        yield held
    elif isinstance(held, tuple | list | dict):
        for each in held.values() if isinstance(held, dict) else held:
            yield from _tensors(each)


class StreamOrder:
    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._last = torch.cuda.current_stream(device) if device.type == "cuda" else None

    def follow(self, *owners: object) -> None:
        """Make the current stream wait for the last, and reserve the owners' tensors until it is done."""
        if self._last is not None and (now := torch.cuda.current_stream(self._device)) != self._last:
            now.wait_stream(self._last)
            self._last = now
            for tensor in _tensors([vars(owner) for owner in owners if owner is not None]):
                if tensor.device == self._device:
                    tensor.record_stream(now)

    def __reduce__(self) -> Any:
        return StreamOrder, (self._device,)
