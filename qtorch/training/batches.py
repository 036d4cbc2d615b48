"""How a batch is given to a module, and its output to a loss."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ..objectives.written import keeping_random_state

Loss = Callable[..., Tensor]


def _binds(module: nn.Module, *arguments: Any, **named: Any) -> bool:
    try:
        inspect.signature(module.forward).bind(*arguments, **named)
    except (TypeError, ValueError):
        return False
    return True


def takes_keywords(module: nn.Module, batch: Mapping[Any, Any], single: Callable[[], nn.Module]) -> bool:
    """Whether a dict is to be spread. Where `forward` allows both, one plain copy is tried on it whole."""
    if not all(isinstance(name, str) for name in batch) or not _binds(module, **batch):
        return False
    if not _binds(module, batch):
        return True
    with torch.no_grad(), keeping_random_state():
        try:
            single()(copy.copy(batch))
        except Exception:
            return True
    return False


def own_loss(output: Any) -> Tensor:
    """The loss that a model returns: by that name, or as its only single number."""
    found = output.get("loss") if isinstance(output, Mapping) else getattr(output, "loss", output)
    if isinstance(found, tuple | list):
        numbers = [each for each in found if isinstance(each, Tensor) and not each.ndim]
        found = numbers[0] if len(numbers) == 1 else None
    if not isinstance(found, Tensor) or found.ndim:
        raise ValueError(
            "with loss=None the module must return its loss: as one number, under the name `loss`, or as the "
            "only single number of a tuple. It may need its labels in the batch"
        )
    return found


def with_settings(loss: Loss, settings: Mapping[str, Any]) -> Loss:
    """They are keywords; but a loss that is a module takes those that it has as attributes."""
    if not settings:
        return loss
    keywords = dict(settings)
    if isinstance(loss, nn.Module):
        loss = copy.copy(loss)
        vars(loss).update({name: keywords.pop(name) for name in settings if name in vars(loss)})

    def with_keywords(output: object, *targets: Sequence[object]) -> Tensor:
        return loss(output, *targets, **keywords)

    return with_keywords
