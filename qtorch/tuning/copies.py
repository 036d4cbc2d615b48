"""Trains many copies of a module at once, each with its own optimizer settings."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from .. import checks

Loss = Callable[..., Tensor]
_SETTINGS: dict[str, dict[str, Any]] = {
    "sgd": {"weight_decay": 0.0, "momentum": 0.0},
    "adamw": {"weight_decay": 0.01, "betas": (0.9, 0.999), "eps": 1e-8},
}


def _rates(name: str, value: Any) -> Any:
    numbers, limit = checks.reals(name, value), 1 if name.startswith("beta") else math.inf
    if numbers.ndim > 1 or not ((numbers >= 0) & (numbers < limit)).all():
        raise ValueError(
            f"{name} must lie in [0, {limit}), and be one number or one for each copy, not {value}"
        )
    return numbers


class Copies:
    """Copies of a module that train together, as many as the settings have values.

    Args:
        module: It is not changed. A list of modules of one architecture gives each copy its own start.
        optimizer: "adamw" or "sgd".
        lr: One number, or (copies,).
        **settings: Each likewise, with the meaning and default of `torch.optim`. SGD has `weight_decay` and
            `momentum`; AdamW has `weight_decay`, `betas` and `eps`.

    Raises:
        ValueError: A setting is not valid, or the sizes or architectures differ.
    """

    def __init__(
        self,
        module: nn.Module | Sequence[nn.Module],
        optimizer: str = "adamw",
        *,
        lr: Any = 1e-3,
        **settings: Any,
    ) -> None:
        self._kind = checks.one_of("optimizer", str(optimizer).lower(), _SETTINGS)
        for name in settings:
            checks.one_of(f"setting of {self._kind}", name, _SETTINGS[self._kind])
        given: dict[str, Any] = {**_SETTINGS[self._kind], **settings, "lr": lr}
        if "betas" in given:
            if not isinstance(given["betas"], tuple | list) or len(given["betas"]) != 2:
                raise ValueError("betas must be a pair, each one number or one for each copy")
            given["beta1"], given["beta2"] = given.pop("betas")
        self._rates = {name: _rates(name, value) for name, value in given.items()}
        modules = [module] if isinstance(module, nn.Module) else list(module)
        counts = {len(each) for each in self._rates.values() if each.ndim} | ({len(modules)} - {1})
        if len(counts) > 1 or 0 in counts:
            raise ValueError(
                f"the settings and modules must agree on the number of copies, not {sorted(counts)}"
            )
        self._count, self._module = max(counts, default=1), copy.deepcopy(modules[0])
        states = [dict(each.named_parameters()) | dict(each.named_buffers()) for each in modules]
        if any(nn.parameter.is_lazy(tensor) for tensor in states[0].values()):
            raise ValueError("the module has lazy layers; call it once before you copy it")
        if any(
            {k: v.shape for k, v in each.items()} != {k: v.shape for k, v in states[0].items()}
            for each in states
        ):
            raise ValueError(
                "the modules differ in their architecture; train each kind in a Copies of its own"
            )
        self._state = {
            name: torch.stack(
                [each[name].detach() for each in states] * (self._count // len(states))
            ).requires_grad_(tensor.requires_grad)
            for name, tensor in states[0].items()
            if tensor.requires_grad
            or len(states) > 1
            or not isinstance(tensor, nn.Parameter)  # frozen ones are shared
        }
        self._trained = {name: tensor for name, tensor in self._state.items() if tensor.requires_grad}
        if not self._trained:
            raise ValueError("the module has no parameter that requires grad")
        named = chain(
            modules[0].named_parameters(remove_duplicate=False),
            modules[0].named_buffers(remove_duplicate=False),
        )
        self._tied = len(list(named)) > len(states[0])  # looking for ties at each step takes time
        self._moments: dict[str, list[Tensor]] = {}
        self._steps = dict.fromkeys(self._trained, 0)

    def __len__(self) -> int:
        return self._count

    def _mapped(self, training: bool, inputs: Any, finish: Callable[[Any], Any]) -> Any:
        arguments = inputs if isinstance(inputs, tuple) else (inputs,)
        modes = {layer: layer.training for layer in self._module.modules()}
        try:
            if not training:
                self._module.eval()
            call = partial(functional_call, self._module, args=arguments, tie_weights=self._tied)
            return vmap(lambda state: finish(call(state)), randomness="different")(self._state)
        except RuntimeError as error:
            if isinstance(error, torch.cuda.OutOfMemoryError) or "allocate memory" in str(error):
                raise
            raise self._explained(error, arguments, finish) from error
        finally:
            for layer, mode in modes.items():
                layer.training = mode

    def _explained(
        self, error: RuntimeError, arguments: tuple[Any, ...], finish: Callable[[Any], Any]
    ) -> Exception:
        """What fails on one plain copy too is raised as it is.

        Otherwise, name the layer that vmap stopped in.
        """
        finish(copy.deepcopy(self._module)(*arguments))
        names, culprit = {layer: name for name, layer in self._module.named_modules()}, "the loss"
        trace = error.__traceback__
        while trace is not None:
            if isinstance(layer := trace.tb_frame.f_locals.get("self"), nn.Module) and layer in names:
                culprit = f"{type(layer).__name__} ({names[layer] or 'the module itself'})"
            trace = trace.tb_next
        return RuntimeError(
            f"torch.func.vmap cannot run {culprit}, so its copies cannot be batched: "
            f"{str(error).splitlines()[0][:200]} "
            "Replace it, or tune with batched=False."
        )

    def _losses(self, training: bool, loss: Loss, inputs: Any, targets: tuple[Any, ...]) -> Tensor:
        def scored(output: Any) -> Tensor:
            if not isinstance(output, Tensor) or not output.is_floating_point():
                return loss(output, *targets)
            # Some losses raise on NaN, which would end the other copies' training too.
            diverged = output.detach().amax().isnan()
            return loss(output.masked_fill(diverged, 0), *targets).masked_fill(diverged, math.nan)

        losses: Tensor = self._mapped(training, inputs, scored)
        if losses.shape != (self._count,):
            raise ValueError(
                f"the loss must be one number for each copy, not shape {tuple(losses.shape[1:])}"
            )
        return losses

    def step(self, loss: Loss, inputs: Any, *targets: Any, lr_scale: Any = 1.0) -> Tensor:
        """One step of each copy on `loss(module(inputs), *targets)`.

        Args:
            loss: It returns one number.
            inputs: A tuple is spread over the module's arguments.
            *targets: For the loss.
            lr_scale: For a schedule.

        Returns:
            The losses, (copies,).

        Raises:
            RuntimeError: `torch.func.vmap` cannot run a layer, which is named.
        """
        with torch.enable_grad():
            losses = self._losses(True, loss, inputs, targets)
            gradients = torch.autograd.grad(losses.sum(), list(self._trained.values()), allow_unused=True)
        lr, columns = self._rates["lr"] * _rates("lr_scale", lr_scale), {}
        with torch.no_grad():
            for (name, weights), gradient in zip(self._trained.items(), gradients, strict=True):
                if gradient is None:
                    continue
                if weights.is_complex():  # as in `torch.optim`, each part is a weight of its own
                    weights, gradient = (
                        torch.view_as_real(weights),
                        torch.view_as_real(gradient.resolve_conj()),
                    )
                self._steps[name] += 1
                key = self._steps[name], weights.dtype, weights.device
                if key not in columns:
                    columns[key] = self._coefficients(lr, *key)
                factors = columns[key].view(-1, self._count, *[1] * (weights.ndim - 1))
                if name not in self._moments:
                    self._moments[name] = [
                        torch.zeros_like(weights) for _ in range(1 + (self._kind == "adamw"))
                    ]
                (_sgd if self._kind == "sgd" else _adamw)(weights, gradient, *self._moments[name], *factors)
        return losses.detach()

    def _coefficients(self, lr: Any, step: int, dtype: torch.dtype, device: torch.device) -> Tensor:
        """Worked out in float64 on the host, as `torch.optim` does."""
        r = self._rates
        if self._kind == "sgd":
            rows = [-lr, r["weight_decay"], r["momentum"]]
        else:
            root = np.sqrt(1 - r["beta2"] ** step)
            size = -lr * root / (1 - r["beta1"] ** step)
            rows = [1 - lr * r["weight_decay"], 1 - r["beta1"], 1 - r["beta2"], r["eps"] * root, size]
        table = np.empty((len(rows), self._count))
        for line, row in zip(table, rows, strict=True):
            line[:] = row
        return torch.from_numpy(table).to(dtype).to(device, non_blocking=True)

    @torch.no_grad()
    def evaluate(self, loss: Loss, inputs: Any, *targets: Any) -> Tensor:
        """Each copy's loss, in evaluation mode.

        Args:
            loss, inputs: As in `step`.
            *targets: For the loss.

        Returns:
            (copies,). That of a copy that has diverged is not finite.
        """
        return self._losses(False, loss, inputs, targets)

    @torch.no_grad()
    def __call__(self, inputs: Any) -> Any:
        """The outputs in evaluation mode, with a first axis for the copies."""
        return self._mapped(False, inputs, lambda output: output)

    def module(self, index: int) -> nn.Module:
        """One copy.

        Args:
            index: Its position.

        Returns:
            An ordinary module.
        """
        found = copy.deepcopy(self._module)
        tensors = dict(found.named_parameters()) | dict(found.named_buffers())
        with torch.no_grad():
            for name, stacked in self._state.items():
                tensors[name].copy_(stacked[index])
        return found


def _sgd(
    weights: Tensor, gradient: Tensor, velocity: Tensor, size: Tensor, decay: Tensor, momentum: Tensor
) -> None:
    velocity.mul_(momentum).add_(gradient).addcmul_(weights, decay)
    weights.addcmul_(velocity, size)


def _adamw(weights: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, *factors: Tensor) -> None:
    keep, first, second, eps, size = factors
    gradient = gradient.contiguous()
    mean.lerp_(gradient, first)
    square.lerp_(gradient.square(), second)
    weights.mul_(keep).addcmul_(mean / square.sqrt().add_(eps), size)
