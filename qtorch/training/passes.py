"""The two ways to run the copies: together under vmap, or in turn. Both give the same."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.func import vmap
from torch.utils._pytree import tree_map

from ..engine.space import Array
from . import modes, operations, recurrent, shortcuts, updates
from .stacked import Stacked

Tensors = dict[str, Tensor]  # by name


class Task(NamedTuple):
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]
    numbers: dict[str, Array]  # each copy's, by the attribute's name
    settings: dict[str, Array]  # of the loss
    finish: Callable[[Any, dict[str, Any]], Any]  # of one copy's output and settings
    together: Callable[[Tensor], Any]  # does the same for all outputs, or gives None
    shares: Array | None = None  # of each copy's loss, whose gradient is wanted. None is for evaluation

    def of(self, rows: slice) -> "Task":
        """For some of the copies."""
        numbers, settings = (
            {name: each[rows] for name, each in table.items()} for table in (self.numbers, self.settings)
        )
        return self._replace(
            numbers=numbers, settings=settings, shares=None if self.shares is None else self.shares[rows]
        )


class Outcome(NamedTuple):
    """Each tensor has a first axis for the copies."""

    found: Any  # what the task made of the outputs
    gradients: Tensors  # of the parameters that were used
    assigned: Tensors  # by `forward`, to attributes. They may be among the task's numbers


def require_single(shape: Sequence[int]) -> None:
    if shape:
        raise ValueError(f"the loss must be one number for each copy, not shape {tuple(shape)}")


def _reads_original(name: str) -> ValueError:
    return ValueError(
        f"the loss reads the parameter {name!r} of the module that was copied, which no copy trains. Read it "
        "from `copies.current`; or if you mean the fixed original, detach it"
    )


def _joined(alone: Sequence[Tensors], missing: Callable[[str, int, Tensor], Tensor]) -> Tensors:
    """`missing` gives the entry of a copy that has none, from its name, the copy and another's entry."""
    some = {name: tensor for each in alone for name, tensor in each.items()}
    return {
        name: torch.stack(
            [each[name] if name in each else missing(name, k, like) for k, each in enumerate(alone)]
        )
        for name, like in some.items()
    }


class Passes:
    def __init__(self, stacked: Stacked, originals: Sequence[tuple[str, nn.Parameter]]) -> None:
        self.stacked = stacked
        self._originals = originals  # the user's own parameters, to which no gradient may flow
        self.is_lent = False  # whether a loss is running, so that the module stands for one copy

    def _finished(self, task: Task, output: Any, settings: dict[str, Any]) -> Any:
        self.is_lent = True
        try:
            return task.finish(output, settings)
        finally:
            self.is_lent = False

    def _with_leaves(self, task: Task, state: Tensors) -> tuple[Tensors, Tensors]:
        """The state, and those of its tensors whose gradient is wanted."""
        names = () if task.shares is None else self.stacked.trained
        weights = {name: state[name].detach().requires_grad_() for name in names}
        return state | weights, weights

    # Together.

    def _tensors_of(self, numbers: dict[str, Array]) -> Tensors:
        if not numbers:
            return {}
        weights = self.stacked.state[self.stacked.trained[0]]
        like = weights.new_empty(0, dtype=torch.promote_types(weights.real.dtype, torch.float32))
        return dict(zip(numbers, updates.columns(list(numbers.values()), like), strict=True))

    def _mapped(self, task: Task, values: Tensors) -> tuple[Any, Tensors]:
        stacked = self.stacked
        settings = self._tensors_of(task.settings)
        rules = operations.RULES if task.numbers or settings else {}
        rules = rules | recurrent.RULES if stacked.is_recurrent else rules

        def one(own: Tensors, settings: Tensors, *given: Tensor) -> Any:
            replacing = modes.Replacing(rules) if rules else nullcontext()
            with stacked.lent(own), stacked.assignments() as assigned, replacing:
                (output,) = given or (stacked.module(*task.arguments, **task.keywords),)
                return self._finished(task, output, settings), assigned

        mapped = vmap(one, randomness="different")
        if stacked.is_chain and shortcuts.takes(stacked.module, task.arguments, task.numbers):
            outputs = shortcuts.chain(stacked.module, values, task.arguments[0])
            found = None if settings else task.together(outputs)
            return mapped(values, settings, outputs.contiguous()) if found is None else (found, {})
        with modes.mappable(values[stacked.trained[0]]):
            return mapped(values, settings)

    def gradients(self, total: Tensor, weights: Tensors) -> Tensors:
        originals = [pair for pair in self._originals if pair[1].requires_grad]
        wanted = [*weights.values(), *(each for _, each in originals)]
        found = torch.autograd.grad(total, wanted, allow_unused=True) if wanted else ()
        for (name, _), gradient in zip(originals, found[len(weights) :], strict=True):
            if gradient is not None:
                raise _reads_original(name)
        return {name: each for name, each in zip(weights, found, strict=False) if each is not None}

    def together(self, task: Task, state: Tensors) -> Outcome:
        state, weights = self._with_leaves(task, state)
        numbers = self._tensors_of(task.numbers)
        found, assigned = self._mapped(task, state | numbers)
        if any(
            not each.is_inference() and each._version for each in numbers.values()
        ):  # as after `self.temperature *= 0.99`
            assigned = numbers | assigned
        if task.shares is None:
            return Outcome(found, {}, assigned)
        require_single(found.shape[1:])
        weighted = found if task.shares.min() == 1 else found * updates.columns([task.shares], found)[0]
        return Outcome(found.detach(), self.gradients(weighted.sum(), weights), assigned)

    # In turn.

    def _backward(self, loss: Tensor) -> None:
        """A reentrant checkpoint does not work with `torch.autograd.grad`."""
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

    def _alone(self, task: Task, state: Tensors, k: int) -> Outcome:
        """With no axis for the copies. All stays lent for the backward pass, which may run layers again."""
        stacked = self.stacked
        own, weights = self._with_leaves(task, {name: each[k] for name, each in state.items()})
        numbers = {name: float(each[k]) for name, each in task.numbers.items()}
        settings = {name: float(each[k]) for name, each in task.settings.items()}
        with stacked.lent(own | numbers), stacked.assignments() as assigned:
            found = self._finished(task, stacked.module(*task.arguments, **task.keywords), settings)
            if task.shares is not None:
                require_single(found.shape)
                self._backward(found * float(task.shares[k]))
                found = found.detach()
            moved = {
                name: torch.tensor(each, dtype=torch.float64)
                for name, each in stacked.numbers(numbers).items()
                if isinstance(each, float)
            }
        return Outcome(
            found,
            {name: each.grad for name, each in weights.items() if each.grad is not None},
            assigned | moved,
        )

    def in_turn(self, task: Task, state: Tensors) -> Outcome:
        restore = self.stacked.remembered()
        alone = []
        for k in range(len(state[self.stacked.trained[0]])):
            restore()
            alone.append(self._alone(task, state, k))
        found, gradients, assigned = zip(*alone, strict=True)
        with torch.enable_grad():  # so that a loss's use of the original's parameters still shows
            stacked = tree_map(lambda *leaves: torch.stack(leaves), *found)
        return Outcome(
            stacked,
            _joined(gradients, lambda name, k, like: torch.zeros_like(like)),
            _joined(assigned, lambda name, k, like: state[name][k]),
        )
