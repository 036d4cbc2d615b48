"""Trains many copies of a module at once, each with its own settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .. import checks, memory
from ..arguments import Numbers
from ..engine.space import Array
from . import anatomy, batches, divergence, patterns, recipe, shortcuts, storing
from .batches import Loss
from .passes import Passes, Task
from .runner import Runner
from .stacked import Stacked
from .updater import Updater
from .updates import DEFAULTS, RULES

Inputs = Tensor | tuple[Any, ...] | Mapping[str, Any]


def _attributes(modules: Sequence[nn.Module], given: Mapping[Any, Any]) -> dict[str, Any]:
    """A pattern takes real numbers, and a whole name also one that happens to be an integer."""
    found: dict[str, Any] = anatomy.differing_numbers(modules)
    every = anatomy.numbers(modules[0]) if given else {}
    for key, values in given.items():
        for pattern in key if isinstance(key, tuple) else [key]:
            real = [name for name, each in every.items() if _may_vary(name, each) or name == pattern]
            found |= dict.fromkeys(patterns.matching(str(pattern), real, "attribute"), values)
    return found


def _may_vary(name: str, value: object) -> bool:
    """A rate of dropout is often written as the integer 0."""
    return not isinstance(value, int) or (value == 0 and name.rpartition(".")[2] in ("p", "dropout"))


def _require_chances(module: nn.Module, numbers: dict[str, Array]) -> None:
    """Torch checks a rate of dropout only where it is a plain number."""
    layers = dict(module.named_modules())
    for name, values in numbers.items():
        path, _, key = name.rpartition(".")
        is_torchs = type(layers.get(path)).__module__.startswith("torch.nn.")
        is_rate = key == "dropout" or (key == "p" and "Dropout" in type(layers.get(path)).__name__)
        if is_torchs and is_rate and not ((values >= 0) & (values <= 1)).all():
            raise ValueError(f"{name} is a rate of dropout, and must lie in [0, 1], not {values.tolist()}")


class Copies:
    """Copies of a module that train together, as many as the settings have values.

    Each setting is one number, or has one for each copy.

    Args:
        module: It is not changed. A list of modules of one architecture gives each copy its own start, and
            its own real numbers, such as rates of dropout.
        optimizer: "adamw", "adam" or "sgd".
        lr: The learning rate.
        groups: Settings of the optimizer for some parameters, such as `{"*.bias": {"weight_decay": 0}}`. A
            key is a name, a layer's name, a pattern, a class of layer, or a tuple of those. Later keys win.
        schedule: After the warm-up the rate is "constant", or falls to 0 at `total_steps`, in a "linear" or a
            "cosine" way.
        attributes: The module's real numbers, by name or pattern, such as `{"*dropout.p": rates}`.
        loss_settings: Keywords that `step` gives its loss, or attributes of a loss that is a module.
        **settings: Those of `torch.optim`, with its defaults: `weight_decay`; `momentum` and `nesterov` for
            SGD; `betas` and `eps` for the others. And `max_grad_norm`; `accumulate`, the batches whose mean
            gradient makes an update; and `warmup` and `total_steps`, which count updates.

    Raises:
        ValueError: A setting is not valid, a name matches nothing, or the sizes or architectures differ.
    """

    def __init__(
        self,
        module: nn.Module | Sequence[nn.Module],
        optimizer: str = "adamw",
        *,
        lr: Numbers = 1e-3,
        groups: Mapping[Any, Mapping[str, Any]] | None = None,
        schedule: str = "constant",
        attributes: Mapping[Any, Numbers] | None = None,
        loss_settings: Mapping[str, Numbers] | None = None,
        **settings: Any,
    ) -> None:
        kind = checks.one_of("optimizer", str(optimizer).lower(), RULES)
        schedule = checks.one_of("schedule", str(schedule or "constant").lower(), recipe.SCHEDULES)
        modules = [module] if isinstance(module, nn.Module) else list(module)
        if not modules:
            raise ValueError("there must be a module to copy")
        anatomy.check(modules)
        usual = recipe.FOR_ALL_PARAMETERS
        given = DEFAULTS[kind] | usual | recipe.settings_of(kind, settings | {"lr": lr}, usual)
        places: dict[str, dict[str, str]] = {}
        for k, (key, chosen) in enumerate(recipe.as_dict("groups", groups).items()):
            own = recipe.settings_of(kind, recipe.as_dict("each of groups", chosen), {})
            given |= {recipe.in_group(name, k): each for name, each in own.items()}
            for parameter in patterns.parameters_of(modules[0], key):
                places.setdefault(parameter, {}).update({name: recipe.in_group(name, k) for name in own})
        numbers = _attributes(modules, recipe.as_dict("attributes", attributes))
        given |= {recipe.ATTRIBUTE + name: each for name, each in numbers.items()}
        given |= {
            recipe.LOSS + name: each for name, each in recipe.as_dict("loss_settings", loss_settings).items()
        }
        rates = self._table_of(given, len(modules))
        _require_chances(modules[0], recipe.named(rates, recipe.ATTRIBUTE))
        if schedule != "constant" and np.isinf(rates["total_steps"]).any():
            raise ValueError(f"a {schedule} schedule needs total_steps")

        memory.keep_freed_pages()
        self._indices = np.arange(len(rates["lr"]))
        self._stacked = Stacked(modules, len(self))
        none = np.zeros(len(self), np.int64)
        self._updater = Updater(
            kind, schedule, rates, places, dict.fromkeys(self._stacked.trained, none), none, none
        )
        originals = [pair for each in modules for pair in each.named_parameters() if pair[1].requires_grad]
        self._runner = Runner(Passes(self._stacked, originals))
        self._spreads: dict[tuple[Any, ...], bool] = {}  # a dict with these keys

    def _table_of(self, given: dict[str, Any], modules: int) -> dict[str, Array]:
        rates = {name: recipe.rates_of(name, each) for name, each in given.items()}
        counts = {len(each) for each in rates.values() if each.ndim} | ({modules} - {1})
        if len(counts) > 1 or 0 in counts:
            raise ValueError(
                f"the settings and modules must agree on the number of copies, not {sorted(counts)}"
            )
        return {name: np.broadcast_to(each, max(counts, default=1)).copy() for name, each in rates.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_kind" in state:  # as the release with version 1 pickled it
            first = {
                "optimizer": state["_kind"],
                "indices": self._indices,
                "settings": state["_rates"],
                "steps": state["_steps"],
            }
            second = storing.with_recipe(first)
            rates, steps = (
                {name: np.array(each) for name, each in second[key].items()} for key in ("settings", "steps")
            )
            counts = np.array(second["updates"]), np.array(second["batches"])
            self._updater = Updater(
                vars(self).pop("_kind"), "constant", rates, {}, steps, *counts, vars(self).pop("_moments")
            )
            self._runner = Runner(Passes(self._stacked, ()))
            self._spreads = {}

    def __len__(self) -> int:
        return len(self._indices)

    @property
    def indices(self) -> Tensor:
        """The position that each copy had before any was dropped."""
        return torch.from_numpy(self._indices.copy())

    @property
    def current(self) -> nn.Module:
        """Within a loss, the module of the copy that it is scoring, so that it can read its parameters."""
        if not self._runner.passes.is_lent:
            raise RuntimeError("`current` exists only while a loss runs; elsewhere, use `module(index)`")
        return self._stacked.module

    def _task(
        self,
        inputs: Inputs,
        settings: dict[str, Array],
        finish: Callable[..., Any],
        together: Callable[[Tensor], Any],
    ) -> Task:
        numbers = recipe.named(self._updater.rates, recipe.ATTRIBUTE)
        if isinstance(inputs, Mapping):
            if (keys := tuple(inputs)) not in self._spreads:
                self._spreads[keys] = batches.takes_keywords(
                    self._stacked.module, inputs, lambda: self.module(0)
                )
            if self._spreads[keys]:
                return Task((), inputs, numbers, settings, finish, together)
        return Task(
            inputs if isinstance(inputs, tuple) else (inputs,), {}, numbers, settings, finish, together
        )

    def _scoring(
        self, loss: Loss | None, inputs: Inputs, targets: tuple[Any, ...], settings: dict[str, Array]
    ) -> Task:
        def scored(output: object, own: dict[str, Any]) -> Tensor:
            if loss is None:
                return batches.own_loss(output)
            with torch.enable_grad():  # so that a use of the original's parameters shows
                return divergence.guarded(batches.with_settings(loss, own), output, targets)

        if loss is None and (targets or settings):
            raise ValueError("with loss=None there is no loss to take targets or loss_settings")
        return self._task(inputs, settings, scored, shortcuts.stacked_loss(loss, targets))

    def _no_losses(self) -> Tensor:
        return self._stacked.state[self._stacked.trained[0]].new_empty(0)

    def step(self, loss: Loss | None, inputs: Inputs, *targets: object, lr_scale: Numbers = 1.0) -> Tensor:
        """Train each copy on one batch, with `loss(module(inputs), *targets, **loss_settings)`.

        Args:
            loss: It returns one number. None takes the loss that the module returns.
            inputs: A tuple is spread over the module's arguments. So is a dict over its keywords, unless the
                module takes it whole.
            *targets: For the loss.
            lr_scale: For a schedule of your own.

        Returns:
            The losses, (copies,).

        Raises:
            RuntimeError: `torch.func.vmap` cannot run a layer, which is named.
            ValueError: The loss reads the parameters of the module that was copied.
        """
        is_plain = (
            type(lr_scale) is float and 0 <= lr_scale < math.inf
        )  # the check costs more than a small layer
        scale = np.array(lr_scale) if is_plain else recipe.rates_of("lr_scale", lr_scale)
        if scale.size not in (1, len(self)):
            raise ValueError(f"lr_scale has {scale.size} numbers, and there are {len(self)} copies")
        if not len(self):
            return self._no_losses()
        rates = self._updater.rates
        task = self._scoring(loss, inputs, targets, recipe.named(rates, recipe.LOSS))
        losses, gradients, _ = self._runner.outcome(task._replace(shares=1 / rates["accumulate"]))
        self._updater.update(self._stacked.state, gradients, scale)
        return losses

    def evaluate(self, loss: Loss | None, inputs: Inputs, *targets: object) -> Tensor:
        """Each copy's loss, in evaluation mode. It gets no `loss_settings`, so that all have one measure.

        Args:
            loss, inputs: As in `step`.
            *targets: For the loss.

        Returns:
            (copies,). That of a copy that has diverged is not finite.
        """
        return (
            self._runner.losses(self._scoring(loss, inputs, targets, {})) if len(self) else self._no_losses()
        )

    def __call__(self, inputs: Inputs) -> Any:
        """The outputs in evaluation mode, with a first axis for the copies."""
        return self._runner.outcome(self._task(inputs, {}, lambda output, _: output, Tensor.contiguous)).found

    def module(self, index: int) -> nn.Module:
        """One copy.

        Args:
            index: Its position.

        Returns:
            An ordinary module.
        """
        return self._stacked.single(index, recipe.named(self._updater.rates, recipe.ATTRIBUTE))

    def _take(self, rows: Array) -> None:
        """Copy k becomes what copy rows[k] was."""
        index = torch.from_numpy(rows)
        stacked = self._stacked
        stacked.state = {name: each[index.to(each.device)] for name, each in stacked.state.items()}
        self._updater.take(rows)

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
        return storing.saved(self._indices, self._stacked, self._updater)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Become those copies, however many they were.

        Args:
            state: From `state_dict`.

        Raises:
            ValueError: It is of another module or recipe, or damaged. Nothing has then changed.
        """
        self._indices, self._stacked.state, self._updater = storing.loaded(
            state, self._stacked, self._updater
        )
