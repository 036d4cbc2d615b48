"""Runs the copies together where that works and gives what the module gives, and otherwise in turn."""

from collections.abc import Callable
from contextlib import suppress

import torch
from torch import Tensor, nn
from torch.func import vmap

from .. import checks
from ..objectives.written import keeping_random_state
from .passes import Outcome, Passes, Task, Tensors, require_single

_CHECKPOINT = "the activation checkpoint in"
_ROUNDING = 1e-3  # of a loss, between the two ways
_LEAST_LOSS = 0.01  # a smaller one may be a difference of larger terms, and rounds as they do
_HALF_ROUNDING = 0.05  # the same, in 16 bits


def _is_autocast() -> bool:
    return torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda")


def _hooked(hooks: list[Callable[[Tensor], Tensor | None]], gradient: Tensor) -> Tensor:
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


class Runner:
    def __init__(self, passes: Passes) -> None:
        self.passes = passes
        self._stacked = passes.stacked
        self._is_in_turn: dict[bool, bool] = {}  # by whether it trains, once that has been tried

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

    def _trial(self, way: Callable[[Task, Tensors], Outcome], task: Task) -> Outcome:
        """Of the last copy, leaving no trace."""
        restore = self._stacked.remembered()
        try:
            return way(
                task.of(slice(-1, None)),
                {name: each[-1:].clone() for name, each in self._stacked.state.items()},
            )
        finally:
            restore()

    def _give_way(self, task: Task, error: Exception) -> None:
        """Warn that the copies go in turn, or raise. What fails on one plain copy too is raised as it is."""
        if isinstance(error, torch.cuda.OutOfMemoryError) or "allocate memory" in str(error):
            raise error
        self._trial(self.passes.in_turn, task)
        culprit = self._culprit(error)
        obstacle = f"torch.func.vmap cannot run {culprit}{' under autocast' * _is_autocast()}"
        cause = f"{error} ".splitlines()[0][:200]
        # Hugging Face's checkpointing first asks for the embeddings' gradient.
        is_checkpointed = culprit.startswith(_CHECKPOINT) or "requires_grad_" in cause
        if not (task.numbers or task.settings or self._stacked.is_recurrent or is_checkpointed):
            raise RuntimeError(
                f"{obstacle}, so its copies cannot be batched: {cause}Replace it, or tune with batched=False."
            ) from error
        checks.warn(f"{obstacle}, so the copies take turns, which is slower: {cause}")

    def _needs_plain_numbers(self, task: Task) -> bool:
        """Whether a tensor in a number's place changes the loss. In evaluation mode few layers are random."""
        if not (task.numbers or task.settings):
            return False
        ways = self.passes.together, self.passes.in_turn, self.passes.in_turn
        # Whatever raises here is met again in the pass itself, unless it belongs to evaluation mode.
        with suppress(Exception), self._stacked.mode(False), torch.no_grad(), keeping_random_state():
            ours, plain, again = (self._trial(way, task._replace(shares=None)).found.detach() for way in ways)
            is_half = _is_autocast() or self._stacked.state[self._stacked.trained[0]].itemsize == 2
            share = _HALF_ROUNDING if is_half else _ROUNDING
            return torch.equal(plain, again) and bool(
                ((ours - plain).abs() > share * plain.abs().max().clamp(min=_LEAST_LOSS)).any()
            )
        return False

    def _first_outcome(self, task: Task) -> Outcome | None:
        """None if they must go in turn. A failed attempt may have moved a layer's running statistics."""
        stacked = self._stacked
        if self._needs_plain_numbers(task):
            checks.warn(
                "the loss differs when its numbers are tensors, so the copies take turns, which is slower"
            )
            return None
        kept = stacked.state.keys() - stacked.trained if task.shares is not None else ()
        buffers = {name: stacked.state[name].clone() for name in kept}
        restore = stacked.remembered()
        if (outcome := self._attempt(task)) is None:
            stacked.state |= buffers
            restore()
        return outcome

    def _attempt(self, task: Task) -> Outcome | None:
        try:
            return self.passes.together(task, self._stacked.state)
        except (RuntimeError, TypeError, AssertionError) as error:
            self._give_way(task, error)
            return None

    def outcome(self, task: Task) -> Outcome:
        """The module's tensors and numbers take what `forward` has assigned to them."""
        stacked = self._stacked
        trains = task.shares is not None
        outcome = None
        with stacked.mode(trains), torch.set_grad_enabled(trains):
            if not self._is_in_turn.get(trains):
                outcome = self._attempt(task) if trains in self._is_in_turn else self._first_outcome(task)
                self._is_in_turn[trains] = outcome is None
            outcome = outcome or self.passes.in_turn(task, stacked.state)
        for name, tensor in outcome.assigned.items():
            if name in task.numbers:
                task.numbers[name][:] = checks.reals(name, tensor)
            else:
                stacked.state[name] = tensor.contiguous()
        for name in outcome.gradients.keys() & stacked.hooks.keys():
            outcome.gradients[name] = _hooked(stacked.hooks[name], outcome.gradients[name])
        return outcome

    def losses(self, task: Task) -> Tensor:
        """In evaluation mode."""
        losses: Tensor = self.outcome(task).found
        require_single(losses.shape[1:])
        if losses.requires_grad:
            with torch.enable_grad():
                self.passes.gradients(losses.sum(), {})
        return losses.detach()
