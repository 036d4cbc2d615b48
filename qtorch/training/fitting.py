"""Fits a module's parameters to a loss that has no gradient."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from .. import checks
from ..engine.minimize import minimize
from ..engine.result import Result
from .patterns import matching


class _Scored(nn.Module):
    def __init__(self, module: nn.Module, loss: Callable[[Any], Any]) -> None:
        super().__init__()
        self.module = module
        self._loss = [loss]  # in a list, so that a module as loss is not made a part

    def forward(self) -> Any:
        return self._loss[0](self.module)


def _chosen(module: nn.Module, patterns: str | Iterable[str] | None) -> dict[str, nn.Parameter]:
    every = dict(module.named_parameters())
    chosen = {name: each for name, each in every.items() if each.requires_grad} if patterns is None else {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns or ():
        chosen |= {name: every[name] for name in matching(pattern, every, "parameter")}
    if not chosen:
        raise ValueError("there is no parameter to fit")
    return chosen


def fit_module(
    module: nn.Module,
    loss: Callable[[Any], Any],
    *,
    parameters: str | Iterable[str] | None = None,
    radius: float = 1.0,
    **options: Any,
) -> Result:
    """Minimise a loss over a module's parameters with no gradient, and leave the best ones in it.

    Args:
        module: It is in evaluation mode meanwhile.
        loss: Maps the module to one number. If `vmap` cannot run it, it is called in turn.
        parameters: Names, layers' names or patterns such as `"*.bias"`. By default all that require grad.
        radius: Each number stays this close to where it is.
        **options: For `minimize`.

    Returns:
        Its `Result`, whose `x` holds the parameters flattened.

    Raises:
        ValueError: No parameter matches, or the loss is not one number.
    """
    chosen = _chosen(module, parameters)
    scored = _Scored(module, loss)
    if not 0 < radius < torch.inf:
        raise ValueError(f"radius must be finite and above 0, not {radius}")
    start = torch.cat([each.detach().flatten() for each in chosen.values()])
    start = start if start.dtype in checks.DTYPES else start.float()
    sizes = [each.numel() for each in chosen.values()]
    batched = True

    def shaped(x: Tensor) -> dict[str, Tensor]:
        return {
            f"module.{name}": part.view(each.shape).to(each)
            for (name, each), part in zip(chosen.items(), x.split(sizes), strict=True)
        }

    def value(x: Tensor) -> Tensor:
        found = torch.as_tensor(functional_call(scored, shaped(x), ()))
        if found.numel() != 1:
            raise ValueError(f"the loss must be one number, not shape {tuple(found.shape)}")
        return found.reshape(()).to(x)

    @torch.no_grad()
    def values(points: Tensor) -> Tensor:
        nonlocal batched
        flat = points.flatten(0, 1)
        if batched:
            try:
                return vmap(value, randomness="same")(flat).view(points.shape[:2])
            except RuntimeError as error:
                value(flat[0])  # an error that has nothing to do with vmap is raised here
                cause = str(error).splitlines()[0][:200]
                batched = False
                warnings.warn(
                    f"vmap cannot run this loss, so it is called in turn: {cause}",
                    RuntimeWarning,
                    stacklevel=2,
                )
        return torch.stack([value(x) for x in flat]).view(points.shape[:2])

    modes = {layer: layer.training for layer in module.modules()}
    try:
        module.eval()
        result = minimize(values, torch.stack((start - radius, start + radius), -1), x0=start, **options)
    finally:
        for layer, mode in modes.items():
            layer.training = mode
    with torch.no_grad():
        for each, best in zip(chosen.values(), shaped(result.best.x).values(), strict=True):
            each.copy_(best)
    return result
