"""Trains many copies of a module at once, each with its own optimizer settings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import vmap

from .. import checks
from ..arguments import Numbers
from ..versions import Format
from . import divergence, shortcuts, updates
from .stacked import Stacked

Loss = Callable[..., Tensor]
FORMAT = Format("copies")


def _hooked(hooks: list[Callable[[Tensor], Any]], gradient: Tensor) -> Tensor:
    def apply(one: Tensor) -> Tensor:
        for hook in hooks:
            changed = hook(one)
            if changed is not None:
                one = changed
        return one

    try:
        return vmap(apply, randomness="different")(gradient)
    except RuntimeError as error:
        raise RuntimeError(f"torch.func.vmap cannot run a gradient hook: {error}") from error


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

    _originals: Sequence[tuple[str, nn.Parameter]] = ()  # a pickle of an earlier release lacks them

    def __init__(
        self,
        module: nn.Module | Sequence[nn.Module],
        optimizer: str = "adamw",
        *,
        lr: Numbers = 1e-3,
        **settings: Any,
    ) -> None:
        self._kind = checks.one_of("optimizer", str(optimizer).lower(), updates.DEFAULTS)
        rates = updates.settings_of(self._kind, settings | {"lr": lr})
        modules = [module] if isinstance(module, nn.Module) else list(module)
        counts = {len(each) for each in rates.values() if each.ndim} | ({len(modules)} - {1})
        if len(counts) > 1 or 0 in counts:
            raise ValueError(
                f"the settings and modules must agree on the number of copies, not {sorted(counts)}"
            )
        self._indices = np.arange(max(counts, default=1))
        self._rates = {name: np.broadcast_to(each, len(self)).copy() for name, each in rates.items()}
        self._stacked = Stacked(modules, len(self))
        self._originals = [
            pair for each in modules for pair in each.named_parameters() if pair[1].requires_grad
        ]
        self._moments: dict[str, list[Tensor]] = {}
        self._steps = dict.fromkeys(self._stacked.trained, 0)

    def __len__(self) -> int:
        return len(self._indices)

    @property
    def indices(self) -> Tensor:
        """The position that each copy had before any was dropped."""
        return torch.from_numpy(self._indices.copy())

    def _losses(
        self,
        state: dict[str, Tensor],
        training: bool,
        loss: Loss,
        inputs: Tensor | tuple[Any, ...],
        targets: tuple[Any, ...],
    ) -> Tensor:
        def scored(output: object) -> Tensor:
            with torch.enable_grad():  # so that a use of the original's parameters shows
                return divergence.guarded(loss, output, targets)

        if not len(self):
            return state[self._stacked.trained[0]].new_empty(0)
        losses: Tensor = self._stacked.run(
            state, training, inputs, scored, shortcuts.stacked_loss(loss, targets)
        )
        if losses.shape != (len(self),):
            raise ValueError(
                f"the loss must be one number for each copy, not shape {tuple(losses.shape[1:])}"
            )
        return losses

    def _gradients(self, losses: Tensor, weights: list[Tensor]) -> tuple[Tensor | None, ...]:
        """None must flow to the module that was copied, whose parameters are not those that train."""
        originals = [each for each in self._originals if each[1].requires_grad]
        found = torch.autograd.grad(
            losses.sum(), [*weights, *(each for _, each in originals)], allow_unused=True
        )
        for (name, _), gradient in zip(originals, found[len(weights) :], strict=True):
            if gradient is not None:
                raise ValueError(
                    f"the loss reads the parameter {name!r} of the module that was copied, "
                    "which no copy trains. Work out such a term in the module's forward, and return it "
                    "with the output; or if you mean the fixed original, detach it"
                )
        return found[: len(weights)]

    def step(
        self, loss: Loss, inputs: Tensor | tuple[Any, ...], *targets: object, lr_scale: Numbers = 1.0
    ) -> Tensor:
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
            ValueError: The loss reads the parameters of the module that was copied.
        """
        scale = updates.rates_of("lr_scale", lr_scale)
        stacked = self._stacked
        if scale.size not in (1, len(self)):
            raise ValueError(f"lr_scale has {scale.size} numbers, and there are {len(self)} copies")
        trained = {name: stacked.state[name].detach().requires_grad_() for name in stacked.trained}
        with torch.enable_grad():
            losses = self._losses(stacked.state | trained, True, loss, inputs, targets)
            if len(self):
                with stacked.explaining(inputs, lambda output: loss(output, *targets).backward()):
                    gradients = self._gradients(losses, list(trained.values()))
                self._update(dict(zip(trained, gradients, strict=True)), scale)
        return losses.detach()

    @torch.no_grad()
    def _update(self, gradients: dict[str, Tensor | None], scale: Any) -> None:
        rates = self._rates | {"lr": self._rates["lr"] * scale}
        columns = {}
        rule, moments = updates.RULES[self._kind]
        for name, gradient in gradients.items():
            if gradient is None:
                continue
            weights = self._stacked.state[name]
            hooks = self._stacked.hooks.get(name)
            gradient = _hooked(hooks, gradient) if hooks else gradient
            if weights.is_complex():  # as in `torch.optim`, each part is a weight of its own
                weights = torch.view_as_real(weights)
                gradient = torch.view_as_real(gradient.resolve_conj())
            self._steps[name] += 1
            key = self._steps[name], weights.dtype, weights.device
            if key not in columns:
                columns[key] = updates.factors(self._kind, rates, self._steps[name], weights)
            if name not in self._moments:
                self._moments[name] = [torch.zeros_like(weights) for _ in range(moments)]
            factors = columns[key].view(-1, len(self), *[1] * (weights.ndim - 1))
            rule(weights, gradient, *self._moments[name], *factors)

    @torch.no_grad()
    def evaluate(self, loss: Loss, inputs: Tensor | tuple[Any, ...], *targets: object) -> Tensor:
        """Each copy's loss, in evaluation mode.

        Args:
            loss, inputs: As in `step`.
            *targets: For the loss.

        Returns:
            (copies,). That of a copy that has diverged is not finite.
        """
        losses = self._losses(self._stacked.state, False, loss, inputs, targets)
        if losses.requires_grad and any(each.requires_grad for _, each in self._originals):
            with torch.enable_grad():
                self._gradients(losses, [])
        return losses.detach()

    @torch.no_grad()
    def __call__(self, inputs: Tensor | tuple[Any, ...]) -> Any:
        """The outputs in evaluation mode, with a first axis for the copies."""
        return self._stacked.run(self._stacked.state, False, inputs, lambda output: output, Tensor.contiguous)

    def module(self, index: int) -> nn.Module:
        """One copy.

        Args:
            index: Its position.

        Returns:
            An ordinary module.
        """
        return self._stacked.single(index)

    def _take(self, rows: Any) -> None:
        """Copy k becomes what copy rows[k] was."""
        index = torch.from_numpy(rows)
        stacked = self._stacked
        stacked.state = {name: each[index.to(each.device)] for name, each in stacked.state.items()}
        self._moments = {
            name: [each[index.to(each.device)] for each in pair] for name, pair in self._moments.items()
        }
        self._rates = {name: each[rows] for name, each in self._rates.items()}

    def keep(self, mask: Numbers) -> None:
        """Drop copies, which then cost nothing. With none left, `step` and `evaluate` give empty tensors.

        Args:
            mask: A bool for each copy, such as `report` gives in `tune`.

        Raises:
            ValueError: It has another shape or type.
        """
        kept = torch.as_tensor(mask).cpu()
        if kept.shape != (len(self),) or (len(self) and kept.dtype != torch.bool):
            raise ValueError(f"keep takes a bool for each of {len(self)} copies, not {str(mask)[:60]}")
        if not kept.all():
            rows = np.flatnonzero(kept.numpy())
            self._take(rows)
            self._indices = self._indices[rows]

    def state_dict(self) -> dict[str, Any]:
        """The weights, buffers, moments and settings, as `torch.load(weights_only=True)` reads them."""
        return FORMAT.header | {
            "optimizer": self._kind,
            "indices": self._indices.tolist(),
            "settings": {name: each.tolist() for name, each in self._rates.items()},
            "steps": dict(self._steps),
            "tensors": {name: each.to("cpu", copy=True) for name, each in self._stacked.state.items()},
            "moments": {
                name: [each.to("cpu", copy=True) for each in pair] for name, pair in self._moments.items()
            },
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Become those copies, however many they were.

        Args:
            state: From `state_dict`.

        Raises:
            ValueError: It is of another module or optimizer, or damaged. Nothing has then changed.
        """
        if not FORMAT.names(state):
            raise ValueError("this is not the state_dict of a Copies")
        state = FORMAT.upgraded(state, "the state")
        own = self._stacked.state
        try:
            indices = np.array(state["indices"], np.int64)
            device = own[self._stacked.trained[0]].device
            rates = {
                name: updates.rates_of(name, state["settings"][name]).reshape(len(indices))
                for name in self._rates
                if state["optimizer"] == self._kind
            }
            steps = {name: checks.whole("steps", state["steps"][name], 0) for name in self._steps}
            tensors = {
                name: each.to(own.get(name, device), copy=True) for name, each in state["tensors"].items()
            }
            moments = {
                name: [each.to(own[name].real, copy=True) for each in pair]
                for name, pair in state["moments"].items()
            }
            misfit = self._misfit(len(indices), tensors, moments) if rates else "the optimizer"
            if misfit:
                raise ValueError(f"{misfit} differs")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the state does not fit these copies, or is damaged: {error!r}") from None
        self._indices = indices
        self._rates = rates
        self._steps = steps
        self._stacked.state = tensors
        self._moments = moments

    def _misfit(self, count: int, tensors: dict[str, Tensor], moments: dict[str, list[Tensor]]) -> str | None:
        for name, tensor in tensors.items():
            self._stacked.module.get_submodule(name.rpartition(".")[0])
            shapes = [(*tensor.shape, *[2] * tensor.is_complex())] * updates.RULES[self._kind][1]
            if len(tensor) != count or (name in moments and [each.shape for each in moments[name]] != shapes):
                return name
        for name, own in self._stacked.state.items():
            if name not in tensors or tensors[name].shape[1:] != own.shape[1:]:
                return name
        return None
