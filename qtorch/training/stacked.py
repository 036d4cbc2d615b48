"""The tensors of many copies of a module, stacked, and the call that runs them all with vmap."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import vmap
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode

from ..fingerprints import fingerprint
from . import shortcuts

_CONVOLUTIONS = [getattr(functional, f"conv{kind}{d}d") for kind in ("", "_transpose") for d in (1, 2, 3)]
_NORMS = [getattr(functional, f"{kind}_norm") for kind in ("batch", "group", "instance", "layer")]
_BOOKS = ("_parameters", "_buffers", "_modules")


def _tensors(module: nn.Module) -> dict[str, Tensor]:
    return dict(module.named_parameters()) | dict(module.named_buffers())


def _aliases(module: nn.Module) -> dict[str, list[str]]:
    """All names of each tensor, by its first."""
    names = defaultdict(list)
    for listed in (module.named_parameters, module.named_buffers):
        for name, tensor in listed(remove_duplicate=False):
            names[id(tensor)].append(name)
    return {each[0]: each for each in names.values()}


def _slot(module: nn.Module, name: str) -> tuple[dict[str, Any], str]:
    """The dict in which a layer keeps a tensor, and its key."""
    path, _, key = name.rpartition(".")
    layer: Any = module.get_submodule(path)
    return next((each for each in (layer._parameters, layer._buffers) if key in each), vars(layer)), key


def _traits(module: nn.Module) -> dict[str, Any]:
    """All that makes it what it is, but for its weights."""
    found: dict[str, Any] = {"tied weights": _aliases(module)}
    for name, tensor in _tensors(module).items():
        found[name] = (
            tensor.shape,
            tensor.dtype,
            tensor.device,
            tensor.requires_grad,
            fingerprint(_hooks(tensor)),
        )
    for path, layer in module.named_modules(remove_duplicate=False):
        found[f"the kind of {path or 'the module'}"] = (
            type(layer).__qualname__,
            fingerprint(type(layer).forward.__code__),
        )
        for name, value in vars(layer).items():
            if name not in _BOOKS and not name.startswith("_flat_weight"):
                hooks = (
                    name.startswith("_") and "hooks" in name and isinstance(value, dict)
                )  # keyed by a counter
                found[f"{path}.{name}".lstrip(".")] = fingerprint(list(value.values()) if hooks else value)
    return found


def _hooks(tensor: Tensor) -> list[Callable[[Tensor], Any]]:
    return list((tensor._backward_hooks or {}).values())


def _check(modules: Sequence[nn.Module]) -> None:
    first = modules[0]
    tensors = _tensors(modules[0]).values()
    if any(nn.parameter.is_lazy(tensor) for tensor in tensors):
        raise ValueError("the module has lazy layers; call it once before you copy it")
    if any(layer._backward_hooks or layer._backward_pre_hooks for layer in first.modules()) or any(
        getattr(tensor, "_post_accumulate_grad_hooks", None) for tensor in tensors
    ):
        raise ValueError(
            "copies cannot run backward hooks, other than those from a parameter's register_hook"
        )
    wanted = _traits(first) if len(modules) > 1 else {}
    for found in map(_traits, modules[1:]):
        if differing := [name for name in wanted | found if wanted.get(name) != found.get(name)]:
            raise ValueError(
                f"the modules differ in their architecture, at {differing[0]}; "
                "train each kind in a Copies of its own"
            )


class _Autocast(TorchFunctionMode):
    """vmap takes these layers apart before autocast sees them, so they are cast here."""

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self._device = weights.device.type
        self._widens = weights.dtype == torch.float32

    def __torch_function__(
        self, function: Callable[..., Any], types: object, arguments: Any = (), named: Any = None
    ) -> Any:
        def cast(value: Any) -> Any:
            wide = isinstance(value, Tensor) and value.dtype == torch.float32
            return value.to(torch.get_autocast_dtype(self._device)) if wide else value

        named = named or {}
        if function in (*_CONVOLUTIONS, functional.linear) and torch.is_autocast_enabled(self._device):
            arguments = map(cast, arguments)
            named = {name: cast(each) for name, each in named.items()}
        elif function in _NORMS and arguments and arguments[0].dtype.itemsize == 2 and self._widens:
            return function(arguments[0].float(), *arguments[1:], **named).to(arguments[0].dtype)
        return function(*arguments, **named)


class Stacked:
    """`state` has a first axis for the copies. Frozen parameters that they share stay in the module."""

    _sparse_layers: Sequence[nn.Embedding | nn.EmbeddingBag] = ()  # a pickle of an earlier release lacks them

    def __init__(self, modules: Sequence[nn.Module], count: int) -> None:
        _check(modules)
        self.module = copy.deepcopy(modules[0])
        states = list(map(_tensors, modules))
        self.state = {
            name: torch.stack([each[name].detach() for each in states] * (count // len(states)))
            for name, tensor in states[0].items()
            if tensor.requires_grad or len(states) > 1 or not isinstance(tensor, nn.Parameter)
        }
        self.trained = [name for name, tensor in states[0].items() if tensor.requires_grad]
        if not self.trained:
            raise ValueError("the module has no parameter that requires grad")
        self.hooks = {name: hooks for name in self.trained if (hooks := _hooks(states[0][name]))}
        self._layers = dict(self.module.named_modules())
        self._aliases = _aliases(self.module)
        embeddings = (
            each for each in self._layers.values() if isinstance(each, nn.Embedding | nn.EmbeddingBag)
        )
        self._sparse_layers = [each for each in embeddings if each.sparse]
        self._is_perceptron = shortcuts.is_perceptron(self.module, self.state)
        self._slots: dict[str, list[tuple[dict[str, Any], str]]] = {}

    def _call(self, state: dict[str, Tensor], arguments: tuple[Any, ...]) -> tuple[Any, dict[str, Tensor]]:
        """The output, and the tensors that `forward` assigned to attributes. The module gets its own back."""
        for name in state.keys() - self._slots.keys():
            self._slots[name] = [_slot(self.module, each) for each in self._aliases.get(name, [name])]
        own = [(home, key, home.get(key)) for name in state for home, key in self._slots[name]]
        for name, tensor in state.items():
            for home, key in self._slots[name]:
                home[key] = tensor
        homes = [
            (path, home, home.copy())
            for path, layer in self._layers.items()
            for home in (layer._buffers, vars(layer))
        ]
        assigned: dict[str, Tensor] = {}
        try:
            return self.module(*arguments), assigned
        finally:
            for path, home, before in homes:
                for key, value in home.items():
                    if value is not before.get(key) and isinstance(value, Tensor):
                        assigned[f"{path}.{key}".lstrip(".")] = value.detach()
                        home[key] = before.get(key)
            for home, key, value in own:
                home[key] = value

    @contextmanager
    def _mode(self, training: bool) -> Iterator[None]:
        modes = {} if training else {layer: layer.training for layer in self._layers.values()}
        try:
            if not training:
                self.module.eval()
            yield
        finally:
            for layer, mode in modes.items():
                vars(layer)["training"] = mode

    @contextmanager
    def _mappable(self) -> Iterator[None]:
        """The fused paths of attention have no rule for vmap."""
        weights = self.state[self.trained[0]]
        with sdpa_kernel(SDPBackend.MATH), ExitStack() as stack:
            if torch.amp.is_autocast_available(weights.device.type) and torch.is_autocast_enabled(
                weights.device.type
            ):
                stack.enter_context(_Autocast(weights))
            for layer in self._sparse_layers:  # a dense gradient gives the same step
                layer.sparse = False
                stack.callback(setattr, layer, "sparse", True)
            stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
            torch.backends.mha.set_fastpath_enabled(False)
            yield

    def run(
        self,
        state: dict[str, Tensor],
        training: bool,
        inputs: Tensor | tuple[Any, ...],
        finish: Callable[[Any], Any],
        together: Callable[[Tensor], Any],
    ) -> Any:
        """What `finish` makes of each copy's output. `together` does the same for all, or gives None."""
        arguments = inputs if isinstance(inputs, tuple) else (inputs,)
        assigned = dict[str, Tensor]()

        def one(tensors: dict[str, Tensor]) -> Any:
            output, assigned = self._call(tensors, arguments)
            return finish(output), assigned

        with self._mode(training), self.explaining(inputs, finish):
            if self._is_perceptron and type(inputs) is Tensor and inputs.ndim == 2:
                outputs = shortcuts.perceptron(self.module, state, inputs)
                found = together(outputs)
                if found is None:
                    found = vmap(finish, randomness="different")(outputs.contiguous())
            else:
                with self._mappable():
                    found, assigned = vmap(one, randomness="different")(state)
        self.state |= {name: tensor.contiguous() for name, tensor in assigned.items()}
        return found

    @contextmanager
    def explaining(self, inputs: object, finish: Callable[[Any], object]) -> Iterator[None]:
        """Says what cannot be batched. What fails on one plain copy too is raised as it is."""
        try:
            yield
        except RuntimeError as error:
            if isinstance(error, torch.cuda.OutOfMemoryError) or "allocate memory" in str(error):
                raise
            finish(self.single(0)(*(inputs if isinstance(inputs, tuple) else (inputs,))))
            raise self._explained(error) from error

    def _explained(self, error: RuntimeError) -> Exception:
        names = {layer: name for name, layer in self._layers.items()}
        culprit = "the loss"
        trace = error.__traceback__
        while trace is not None:
            if trace.tb_frame.f_globals.get("__name__") == "torch.autograd":
                culprit = f"the backward pass of {type(self.module).__name__}"
            if trace.tb_frame.f_globals.get("__name__") == "torch.utils.checkpoint":
                culprit = f"the activation checkpoint in {type(self.module).__name__}"
                break
            if isinstance(layer := trace.tb_frame.f_locals.get("self"), nn.Module) and layer in names:
                culprit = f"{type(layer).__name__} ({names[layer] or 'the module itself'})"
            trace = trace.tb_next
        cast = " under autocast" * (torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda"))
        return RuntimeError(
            f"torch.func.vmap cannot run {culprit}{cast}, so its copies cannot be batched: "
            f"{str(error).splitlines()[0][:200]} Replace it, or tune with batched=False."
        )

    @torch.no_grad()
    def single(self, index: int) -> nn.Module:
        found = copy.deepcopy(self.module)
        for name, stacked in self.state.items():
            home, key = _slot(found, name)
            if (
                isinstance(home.get(key), Tensor)
                and home[key].shape == stacked.shape[1:]
                and home[key].dtype == stacked.dtype
            ):
                home[key].copy_(stacked[index])
            else:
                home[key] = stacked[index].clone()
            for hook in self.hooks.get(name, ()):
                home[key].register_hook(hook)
        return found
