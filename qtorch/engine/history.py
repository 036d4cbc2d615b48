"""Reads the thinned history that the kernels keep."""

import torch
from torch import Tensor

from qtorch_kernels.progress import GRAIN


def slot_of(generation: Tensor) -> Tensor:
    """The kernels' `history_slot`, on tensors."""
    doublings = (2 * GRAIN) << torch.arange(32, device=generation.device)
    shift = (generation[..., None] >= doublings).sum(-1)
    return GRAIN * shift + (generation >> shift)


def last_generations(slots: int, device: torch.device) -> Tensor:
    """The generation that each slot holds once it is complete."""
    slot = torch.arange(slots, device=device)
    shift = (slot // GRAIN - 1).clamp(min=0)
    return ((slot - GRAIN * shift + 1) << shift) - 1


def filled(history: Tensor, finished: Tensor) -> tuple[Tensor, Tensor]:
    """The generation of each column, and the best value by then. A run that has stopped repeats its last."""
    if not finished.any():
        return finished[:0], history[:, :0]
    last = slot_of((finished - 1).clamp(min=0))
    columns = torch.arange(int(last.max()) + 1, device=history.device)
    generations = last_generations(len(columns), history.device).minimum(finished.max() - 1)
    return generations, history.gather(1, columns.minimum(last[:, None]))
