"""A forward pass of all copies, and a backward one: together under vmap, or where that fails in turn."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.func import vmap
from torch.utils._pytree import tree_map

from .. import checks
from ..engine.space import Array
from . import modes, operations, recurrent, shortcuts, updates
from .stacked import Stacked

Gradients = dict[str, Tensor]  # of the parameters that were used
_CHECKPOINT = "the activation checkpoint in"


class Task(NamedTuple):
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]
    numbers: dict[str, Array]  # each copy's, by the attribute's name
    settings: dict[str, Array]  # of the loss
    finish: Callable[[Any, dict[str, Any]], Any]  # of one copy's output and settings
    together: Callable[[Tensor], Any]  # does the same for all outputs, or gives None


def _reads_original(name: str) -> ValueError:
    return ValueError(
        f"the loss reads the parameter {name!r} of the module that was copied, which no copy trains. Read it "
        "from `copies.current`; or if you mean the fixed original, detach it"
    )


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


def _require_single(shape: Sequence[int]) -> None:
    if shape:
        raise ValueError(f"the loss must be one number for each copy, not shape {tuple(shape)}")


def _stacked_gradients(alone: Sequence[Gradients]) -> Gradients:
    """A parameter that only some copies have used gets zeros in the others."""
    some = {name: gradient for each in alone for name, gradient in each.items()}
    zeros = {name: each.new_zeros(()).expand_as(each) for name, each in some.items()}
    return {name: torch.stack([each.get(name, zeros[name]) for each in alone]) for name in some}


class Passes:
    def __init__(self, stacked: Stacked, originals: Sequence[tuple[str, nn.Parameter]]) -> None:
        self._stacked = stacked
        self._originals = originals  # the user's own parameters, to which no gradient may flow
        self._is_in_turn: dict[bool, bool] = {}  # by whether it trains, once that has been tried
        self.is_lent = False  # whether the module now stands for one copy

    def _finished(self, task: Task, output: Any, settings: dict[str, Any]) -> Any:
        self.is_lent = True
        try:
            return task.finish(output, settings)
        finally:
            self.is_lent = False

    # Together.

    def _tensors_of(self, numbers: dict[str, Array]) -> dict[str, Tensor]:
        if not numbers:
            return {}
        weights = self._stacked.state[self._stacked.trained[0]]
        like = weights.new_empty(0, dtype=torch.promote_types(weights.real.dtype, torch.float32))
        return dict(zip(numbers, updates.columns(list(numbers.values()), like), strict=True))

    def _together(self, task: Task, state: dict[str, Tensor]) -> tuple[Any, dict[str, Tensor]]:
        """What is made of the outputs, and the tensors that `forward` assigned."""
        stacked = self._stacked
        values = state | self._tensors_of(task.numbers)
        settings = self._tensors_of(task.settings)
        rules = operations.RULES if task.numbers or settings else {}
        rules = rules | recurrent.RULES if stacked.is_recurrent else rules

        def one(own: dict[str, Tensor], settings: dict[str, Tensor], *given: Tensor) -> Any:
            with (
                stacked.lent(own),
                stacked.assignments() as assigned,
                modes.Replacing(rules) if rules else nullcontext(),
            ):
                (output,) = given or (stacked.module(*task.arguments, **task.keywords),)
                return self._finished(task, output, settings), assigned

        mapped = vmap(one, randomness="different")
        if stacked.is_chain and shortcuts.takes(stacked.module, task.arguments, task.numbers):
            outputs = shortcuts.chain(stacked.module, values, task.arguments[0])
            found = None if settings else task.together(outputs)
            return mapped(values, settings, outputs.contiguous()) if found is None else (found, {})
        with modes.mappable(state[stacked.trained[0]]):
            return mapped(values, settings)

    def _gradients(self, total: Tensor, weights: dict[str, Tensor]) -> Gradients:
        originals = [pair for pair in self._originals if pair[1].requires_grad]
        found = torch.autograd.grad(
            total, [*weights.values(), *(each for _, each in originals)], allow_unused=True
        )
        for (name, _), gradient in zip(originals, found[len(weights) :], strict=True):
            if gradient is not None:
                raise _reads_original(name)
        return {name: each for name, each in zip(weights, found, strict=False) if each is not None}

    def _train_together(self, task: Task, shares: Array) -> tuple[Any, dict[str, Tensor]]:
        state = self._stacked.state
        weights = {name: state[name].detach().requires_grad_() for name in self._stacked.trained}
        losses, assigned = self._together(task, state | weights)
        _require_single(losses.shape[1:])
        weighted = losses if shares.min() == 1 else losses * updates.columns([shares], losses)[0]
        return (losses.detach(), self._gradients(weighted.sum(), weights)), assigned

    # In turn.

    def _alone(
        self, task: Task, k: int, own: dict[str, Tensor], share: float | None
    ) -> tuple[Any, dict[str, Tensor]]:
        """With a `share` it trains. All stays lent for the backward pass, which may run layers again."""
        stacked = self._stacked
        weights = {name: own[name].detach().requires_grad_(share is not None) for name in stacked.trained}
        numbers = {name: float(each[k]) for name, each in task.numbers.items()}
        settings = {name: float(each[k]) for name, each in task.settings.items()}
        with stacked.lent(own | weights | numbers), stacked.assignments() as assigned:
            found = self._finished(task, stacked.module(*task.arguments, **task.keywords), settings)
            if share is None:
                return found, assigned
            _require_single(found.shape)
            self._backward(found * share)
        return (
            found.detach(),
            {name: each.grad for name, each in weights.items() if each.grad is not None},
        ), assigned

    def _backward(self, loss: Tensor) -> None:
        earlier = [each.grad for _, each in self._originals]
        try:
            for _, each in self._originals:
                each.grad = None
            loss.backward()
            if read := [name for name, each in self._originals if each.grad is not None]:
                raise _reads_original(read[0])
        finally:
            for (_, each), gradient in zip(self._originals, earlier, strict=True):
                each.grad = gradient

    def _in_turn(self, task: Task, shares: Array | None) -> tuple[Any, dict[str, Tensor]]:
        state = self._stacked.state
        passes = [
            self._alone(
                task,
                k,
                {name: each[k] for name, each in state.items()},
                None if shares is None else float(shares[k]),
            )
            for k in range(len(state[self._stacked.trained[0]]))
        ]
        found, assigned = zip(*passes, strict=True)
        changed = {
            name: torch.stack(
                [each[name] if name in each else state[name][k] for k, each in enumerate(assigned)]
            )
            for name in {name for each in assigned for name in each}
        }
        if shares is None:
            with torch.enable_grad():  # so that a loss's use of the original's parameters still shows
                return tree_map(lambda *leaves: torch.stack(leaves), *found), changed
        losses, gradients = zip(*found, strict=True)
        return (torch.stack(losses), _stacked_gradients(gradients)), changed

    # Choosing between the two.

    def _culprit(self, error: Exception) -> str:
        names = {layer: name for name, layer in self._stacked.layers.items()}
        whole = type(self._stacked.module).__name__
        culprit = "the loss"
        trace = error.__traceback__
        while trace is not None:
            home = trace.tb_frame.f_globals.get("__name__")
            if home == "torch.utils.checkpoint":
                return f"{_CHECKPOINT} {whole}"
            if home == "torch.autograd":
                culprit = f"the backward pass of {whole}"
            if isinstance(layer := trace.tb_frame.f_locals.get("self"), nn.Module) and layer in names:
                culprit = f"{type(layer).__name__} ({names[layer] or 'the module itself'})"
            trace = trace.tb_next
        return culprit

    def _give_way(self, task: Task, shares: Array | None, error: Exception) -> None:
        """Warn that the copies go in turn, or raise. What fails on one plain copy too is raised as it is."""
        if isinstance(error, torch.cuda.OutOfMemoryError) or "allocate memory" in str(error):
            raise error
        first = {name: each[0].clone() for name, each in self._stacked.state.items()}
        self._alone(task, 0, first, None if shares is None else 1.0)
        culprit = self._culprit(error)
        cast = " under autocast" * (torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda"))
        obstacle = f"torch.func.vmap cannot run {culprit}{cast}"
        cause = f"{error} ".splitlines()[0][:200]
        # Hugging Face's checkpointing first asks for the embeddings' gradient.
        is_checkpointed = culprit.startswith(_CHECKPOINT) or "requires_grad_" in cause
        if task.numbers or task.settings or self._stacked.is_recurrent or is_checkpointed:
            checks.warn(f"{obstacle}, so the copies take turns, which is slower: {cause}")
            return
        raise RuntimeError(
            f"{obstacle}, so its copies cannot be batched: {cause}Replace it, or tune with batched=False."
        ) from error

    def _run(self, task: Task, shares: Array | None) -> Any:
        """With `shares` of their losses, the copies train."""
        stacked = self._stacked
        trains = shares is not None
        with stacked.mode(trains):
            if not self._is_in_turn.get(trains):
                # A first attempt may fail after it has moved a layer's running statistics.
                is_first = trains and trains not in self._is_in_turn
                buffers = {
                    name: stacked.state[name].clone()
                    for name in stacked.state.keys() - stacked.trained
                    if is_first
                }
                try:
                    found, assigned = (
                        self._together(task, stacked.state)
                        if shares is None
                        else self._train_together(task, shares)
                    )
                    self._is_in_turn[trains] = False
                except (RuntimeError, TypeError, AssertionError) as error:
                    stacked.state |= buffers
                    self._give_way(task, shares, error)
                    self._is_in_turn[trains] = True
            if self._is_in_turn[trains]:
                found, assigned = self._in_turn(task, shares)
        stacked.state |= {name: tensor.contiguous() for name, tensor in assigned.items()}
        return found

    def outputs(self, task: Task) -> Any:
        """What the task makes of each copy's, in evaluation mode."""
        with torch.no_grad():
            return self._run(task, None)

    def losses(self, task: Task) -> Tensor:
        losses: Tensor = self.outputs(task)
        _require_single(losses.shape[1:])
        if losses.requires_grad and any(each.requires_grad for _, each in self._originals):
            with torch.enable_grad():
                self._gradients(losses.sum(), {})
        return losses.detach()

    def gradients(self, task: Task, shares: Array) -> tuple[Tensor, Gradients]:
        """The losses, and the gradients of these shares of them."""
        with torch.enable_grad():
            losses, gradients = self._run(task, shares)
        hooks = self._stacked.hooks
        return losses, {
            name: _hooked(hooks[name], each) if name in hooks else each for name, each in gradients.items()
        }
