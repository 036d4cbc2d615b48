"""The commonest networks and losses for all copies at once, without vmap's cost for each step."""

from collections.abc import Callable, Collection
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.modules import module as modules

from . import convolutions, operations

_ELEMENTWISE = (nn.ReLU, nn.LeakyReLU, nn.ELU, nn.GELU, nn.SiLU, nn.Tanh, nn.Sigmoid, nn.Identity, nn.Dropout)
_POOLS = (nn.MaxPool2d, nn.AvgPool2d, nn.AdaptiveAvgPool2d)
_IGNORED = -100  # the label that torch's losses leave out by default


def _is_hooked(layer: nn.Module) -> bool:
    everywhere = modules._global_forward_hooks or modules._global_forward_pre_hooks
    return bool(everywhere or layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer))


def _parts(module: Any) -> tuple[list[tuple[str, Any]], list[tuple[str, Any]]]:
    """The layers on images, and those after they are flattened."""
    layers = list(module._modules.items())
    flat = next((k for k, (_, each) in enumerate(layers) if type(each) is nn.Flatten), None)
    return ([], layers) if flat is None else (layers[: flat + 1], layers[flat + 1 :])


def is_chain(module: nn.Module, state: dict[str, Tensor]) -> bool:
    """A plain `Sequential` of linear and elementwise layers, perhaps after convolutions and pooling."""
    if type(module) is not nn.Sequential or not len(module) or any(map(_is_hooked, module.modules())):
        return False
    on_images, on_rows = ([layer for _, layer in part] for part in _parts(module))
    if on_images and (on_images[-1].start_dim, on_images.pop().end_dim) != (1, -1):
        return False
    return (
        type(module[0]) is (nn.Conv2d if on_images else nn.Linear)
        and all(name in state for name, _ in module.named_parameters(remove_duplicate=False))
        and all(type(each) in (nn.Conv2d, *_POOLS, *_ELEMENTWISE) for each in on_images)
        and all(
            each.padding_mode == "zeros" and each.groups == 1 for each in on_images if type(each) is nn.Conv2d
        )
        and all(type(each) in (nn.Linear, *_ELEMENTWISE) for each in on_rows)
    )


def takes(module: Any, arguments: tuple[Any, ...], numbers: Collection[str]) -> bool:
    """Whether `chain` can, with these numbers differing between the copies."""
    if len(arguments) != 1 or type(arguments[0]) is not Tensor:
        return False
    rates = {f"{name}.p" for name, layer in _parts(module)[1] if type(layer) is nn.Dropout} if numbers else ()
    return arguments[0].ndim == (4 if type(module[0]) is nn.Conv2d else 2) and all(
        name in rates for name in numbers
    )


def chain(module: nn.Module, state: dict[str, Tensor], x: Tensor) -> Tensor:
    """(copies, rows, outputs). Rows lie last, so a first linear layer is one product."""
    on_images, on_rows = _parts(module)
    x = convolutions.features(on_images, state, x) if on_images else x.T
    for name, layer in on_rows:
        if (rate := state.get(f"{name}.p")) is not None:
            x = operations.dropped(x, rate[:, None, None], x.shape[1:]) if layer.training else x
        elif type(layer) is nn.Linear:
            x = convolutions.product(state[f"{name}.weight"], state.get(f"{name}.bias"), x)
        else:
            x = layer.forward(x)
    return x.mT


def _plain(loss: Any) -> Any:
    """The function that a loss module with default settings stands for."""
    for kind, function in (
        (nn.CrossEntropyLoss, functional.cross_entropy),
        (nn.MSELoss, functional.mse_loss),
    ):
        if type(loss) is kind and not _is_hooked(loss) and getattr(loss, "weight", None) is None:
            settings = (
                loss.reduction,
                getattr(loss, "label_smoothing", 0),
                getattr(loss, "ignore_index", _IGNORED),
            )
            return function if settings == ("mean", 0, _IGNORED) else loss
    return loss


def stacked_loss(
    loss: Callable[..., Any] | None, targets: tuple[Any, ...]
) -> Callable[[Tensor], Tensor | None]:
    """Maps all copies' outputs to their losses, or to None where it does not apply."""

    def together(outputs: Tensor) -> Tensor | None:
        if (
            len(targets) != 1
            or not isinstance(wanted := targets[0], Tensor)
            or not outputs.is_floating_point()
        ):
            return None
        if (
            _plain(loss) is functional.mse_loss
            and outputs.shape[1:] == wanted.shape
            and wanted.dtype == outputs.dtype
        ):
            return (outputs - wanted).square().reshape(len(outputs), -1).mean(1)
        labelled = wanted.dtype == torch.int64 and outputs.ndim == 3 and outputs.shape[1:2] == wanted.shape
        if _plain(loss) is functional.cross_entropy and labelled:
            each = functional.cross_entropy(outputs.mT, wanted.expand(len(outputs), -1), reduction="none")
            return each.sum(1) / (wanted != _IGNORED).sum()
        return None

    return together
