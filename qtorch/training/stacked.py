"""The tensors of many copies of a module, stacked, and a module that can be lent those of any of them."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from . import anatomy, shortcuts

_ABSENT = object()


@contextmanager
def _setting(slots: Sequence[tuple[dict[str, Any], str, Any]]) -> Iterator[None]:
    """Each dict has this value under this key meanwhile."""
    own = [(home, key, home.get(key, _ABSENT)) for home, key, _ in slots]
    try:
        for home, key, value in slots:
            home[key] = value
        yield
    finally:
        for home, key, value in own:
            home[key] = value
            if value is _ABSENT:
                del home[key]


def _leave_apart() -> None:
    """In place of a recurrent layer's `flatten_parameters`, which would move the copies' weights."""


class Stacked:
    """`state` has a first axis for the copies. Frozen parameters that they share stay in the module."""

    def __init__(self, modules: Sequence[nn.Module], count: int) -> None:
        self.module = copy.deepcopy(modules[0])
        states = list(map(anatomy.tensors, modules))
        self.state = {
            name: torch.stack([each[name].detach() for each in states] * (count // len(states)))
            for name, tensor in states[0].items()
            if tensor.requires_grad or len(states) > 1 or not isinstance(tensor, nn.Parameter)
        }
        self.trained = [name for name, tensor in states[0].items() if tensor.requires_grad]
        if not self.trained:
            raise ValueError("the module has no parameter that requires grad")
        self.hooks = {name: hooks for name in self.trained if (hooks := anatomy.hooks(states[0][name]))}
        self._survey()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release knows less about the module."""
        vars(self).update(state)
        self._survey()

    def _survey(self) -> None:
        self.layers = dict(self.module.named_modules())
        self.is_chain = shortcuts.is_chain(self.module, self.state)
        self.is_recurrent = any(
            isinstance(each, nn.RNNBase | nn.RNNCellBase) for each in self.layers.values()
        )
        self._aliases = anatomy.aliases(self.module)
        self._slots: dict[str, list[tuple[dict[str, Any], str]]] = {}
        self._adjustments: list[tuple[dict[str, Any], str, Any]] = []
        for layer in self.layers.values():
            if isinstance(layer, nn.Embedding | nn.EmbeddingBag):  # a dense gradient gives the same step
                self._adjustments.append((vars(layer), "sparse", False))
            if isinstance(layer, nn.RNNBase):
                self._adjustments.append((vars(layer), "flatten_parameters", _leave_apart))

    @contextmanager
    def lent(self, values: Mapping[str, Any]) -> Iterator[None]:
        """The module has these tensors and numbers meanwhile, and then gets its own back."""
        for name in values.keys() - self._slots.keys():
            self._slots[name] = [anatomy.slot(self.module, each) for each in self._aliases.get(name, [name])]
        slots = [(home, key, value) for name, value in values.items() for home, key in self._slots[name]]
        with ExitStack() as stack:
            for layer in self.layers.values() if self.is_recurrent else ():
                if isinstance(layer, nn.RNNBase):  # it keeps a list of its weights
                    stack.callback(self._relist, layer)
            with _setting(slots + self._adjustments):
                yield

    @staticmethod
    def _relist(layer: nn.RNNBase) -> None:
        with _setting([(vars(layer), "flatten_parameters", _leave_apart)]):
            layer._init_flat_weights()

    def numbers(self, names: Iterable[str]) -> dict[str, Any]:
        """What the module now has under these names, which it has been lent."""
        return {name: home[key] for name in names for home, key in self._slots[name]}

    def remembered(self) -> Callable[[], None]:
        """A function that puts back the layers' plain attributes, such as a count of their calls."""
        homes = [(vars(layer), vars(layer).copy()) for layer in self.layers.values()]

        def restore() -> None:
            for home, before in homes:
                home.update(before)

        return restore

    @contextmanager
    def assignments(self) -> Iterator[dict[str, Tensor]]:
        """It is filled with the tensors that were assigned to attributes meanwhile, which are undone."""
        homes = [
            (path, home, home.copy())
            for path, layer in self.layers.items()
            for home in (layer._buffers, vars(layer))
        ]
        assigned: dict[str, Tensor] = {}
        try:
            yield assigned
        finally:
            for path, home, before in homes:
                for key, value in home.items():
                    if value is not before.get(key) and isinstance(value, Tensor):
                        assigned[f"{path}.{key}".lstrip(".")] = value.detach()
                        home[key] = before.get(key)

    @contextmanager
    def mode(self, training: bool) -> Iterator[None]:
        modes = {} if training else {layer: layer.training for layer in self.layers.values()}
        try:
            if not training:
                self.module.eval()
            yield
        finally:
            for layer, mode in modes.items():
                vars(layer)["training"] = mode

    @torch.no_grad()
    def single(self, index: int, numbers: Mapping[str, Any]) -> nn.Module:
        """`numbers` has each copy's value of some attributes."""
        found = copy.deepcopy(self.module)
        for name, stacked in self.state.items():
            home, key = anatomy.slot(found, name)
            own = home.get(key)
            if isinstance(own, Tensor) and own.shape == stacked.shape[1:] and own.dtype == stacked.dtype:
                own.copy_(stacked[index])
            else:
                home[key] = stacked[index].clone()
            for hook in self.hooks.get(name, ()):
                home[key].register_hook(hook)
        for name, each in numbers.items():
            home, key = anatomy.slot(found, name)
            home[key] = float(each[index])
        return found
