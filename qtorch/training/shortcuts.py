"""The commonest networks and losses for all copies at once, without vmap's cost for each step."""

from collections.abc import Callable, Collection
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.modules import module as modules

from . import operations

_ELEMENTWISE = (nn.ReLU, nn.LeakyReLU, nn.ELU, nn.GELU, nn.SiLU, nn.Tanh, nn.Sigmoid, nn.Identity, nn.Dropout)
_IGNORED = -100  # the label that torch's losses leave out by default


def _is_hooked(layer: nn.Module) -> bool:
    everywhere = modules._global_forward_hooks or modules._global_forward_pre_hooks
    return bool(everywhere or layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer))


def is_perceptron(module: nn.Module, state: dict[str, Tensor]) -> bool:
    """A plain `Sequential` that starts with a linear layer, and has only such and elementwise ones."""
    if type(module) is not nn.Sequential or not len(module) or type(module[0]) is not nn.Linear:
        return False
    own = all(name in state for name, _ in module.named_parameters(remove_duplicate=False))
    return (
        own
        and all(type(each) in (nn.Linear, *_ELEMENTWISE) for each in module)
        and not any(map(_is_hooked, module.modules()))
    )


def takes(module: Any, arguments: tuple[Any, ...], numbers: Collection[str]) -> bool:
    """Whether `perceptron` can, with these numbers differing between the copies."""
    rates = {f"{name}.p" for name, layer in module._modules.items() if type(layer) is nn.Dropout}
    is_table = len(arguments) == 1 and type(arguments[0]) is Tensor and arguments[0].ndim == 2
    return is_table and all(name in rates for name in numbers)


def perceptron(module: nn.Module, state: dict[str, Tensor], x: Tensor) -> Tensor:
    """(copies, rows, outputs) from (rows, inputs). Rows lie last, so the first layer is one product."""
    x = x.T
    for name, layer in module._modules.items():
        if (rate := state.get(f"{name}.p")) is not None:
            x = operations.dropped(x, rate[:, None, None], x.shape[1:]) if layer.training else x  # type: ignore[union-attr]
            continue
        if type(layer) is not nn.Linear:
            x = layer.forward(x)  # type: ignore[union-attr]
            continue
        weight = state[f"{name}.weight"]
        bias = state.get(f"{name}.bias")
        if x.ndim == 2:
            flat = weight.flatten(0, 1)
            x = (flat @ x if bias is None else torch.addmm(bias.view(-1, 1), flat, x)).unflatten(
                0, weight.shape[:2]
            )
        else:
            x = weight @ x if bias is None else torch.baddbmm(bias.unsqueeze(2), weight, x)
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
