"""Where a module keeps its tensors and its plain numbers, and whether several modules are alike."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

from ..fingerprints import fingerprint

_DEPTH = 3  # of configurations within each other, whose numbers are found
_BOOKS = ("_parameters", "_buffers", "_modules")


def tensors(module: nn.Module) -> dict[str, Tensor]:
    return dict(module.named_parameters()) | dict(module.named_buffers())


def aliases(module: nn.Module) -> dict[str, list[str]]:
    """All names of each tensor, by its first."""
    names = defaultdict(list)
    for listed in (module.named_parameters, module.named_buffers):
        for name, tensor in listed(remove_duplicate=False):
            names[id(tensor)].append(name)
    return {each[0]: each for each in names.values()}


def slot(module: nn.Module, name: str) -> tuple[dict[str, Any], str]:
    """The dict in which a layer, or an object that it holds, keeps a tensor or a number; and its key."""
    *path, key = name.split(".")
    holder: Any = module
    for part in path:
        holder = holder[part] if isinstance(holder, dict) else getattr(holder, part)
    if isinstance(holder, dict):
        return holder, key
    books = (holder._parameters, holder._buffers) if isinstance(holder, nn.Module) else ()
    return next((each for each in books if key in each), vars(holder)), key


def hooks(tensor: Tensor) -> list[Callable[[Tensor], Any]]:
    return list((tensor._backward_hooks or {}).values())


def _fields(value: object) -> dict[str, Any] | None:
    """Of a configuration: a dict of names, or a plain object."""
    is_plain = not (callable(value) or isinstance(value, Tensor | torch.Generator))
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", None) if is_plain else None
    return fields if fields and all(isinstance(name, str) and "." not in name for name in fields) else None


def _is_handle(value: object) -> bool:
    """Of a hook, or a list of those. Each has a number of its own."""
    return isinstance(value[0] if isinstance(value, list) and value else value, RemovableHandle)


def _flattened(name: str, value: object, depth: int) -> Iterator[tuple[str, Any]]:
    if depth and (fields := _fields(value)):
        yield f"the kind of {name}", type(value).__qualname__
        for field, each in fields.items():
            yield from _flattened(f"{name}.{field}", each, depth - 1)
    else:
        yield name, value


def _attributes(module: nn.Module) -> Iterator[tuple[str, Any]]:
    """Those of each layer, and the fields of any configuration among them."""
    for path, layer in module.named_modules():
        for name, value in vars(layer).items():
            if name in _BOOKS or name.startswith("_flat_weight"):
                continue
            whole = f"{path}.{name}".lstrip(".")
            if name.startswith("_") and "hooks" in name and isinstance(value, dict):  # keyed by a counter
                yield whole, list(value.values())
            elif not _is_handle(value):
                yield from _flattened(whole, value, _DEPTH)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def numbers(module: nn.Module) -> dict[str, Any]:
    """By name. One that is shared, as in a configuration that many layers hold, has its first name only."""
    found: dict[Any, Any] = {}
    for name, value in _attributes(module):
        if _is_number(value):
            home, key = slot(module, name)
            found.setdefault((id(home), key), (name, value))
    return dict(found.values())


def _traits(module: nn.Module) -> dict[str, Any]:
    """All that makes it what it is, but for its weights and its numbers."""
    found: dict[str, Any] = {"tied weights": aliases(module)}
    for name, tensor in tensors(module).items():
        found[name] = (
            tensor.shape,
            tensor.dtype,
            tensor.device,
            tensor.requires_grad,
            fingerprint(hooks(tensor)),
        )
    for path, layer in module.named_modules(remove_duplicate=False):
        found[f"the kind of {path or 'the module'}"] = (
            type(layer).__qualname__,
            fingerprint(type(layer).forward.__code__),
        )
    for name, value in _attributes(module):
        is_empty = value is None or (isinstance(value, list | set | dict) and not value)  # as most are
        found[name] = "a number" if _is_number(value) else repr(value) if is_empty else fingerprint(value)
    return found


def _refusal(name: str) -> ValueError:
    return ValueError(
        f"the modules differ in their architecture, at {name}; train each kind in a Copies of its own"
    )


def check(modules: Sequence[nn.Module]) -> None:
    first = modules[0]
    own = tensors(first).values()
    if any(nn.parameter.is_lazy(tensor) for tensor in own):
        raise ValueError("the module has lazy layers; call it once before you copy it")
    if any(layer._backward_hooks or layer._backward_pre_hooks for layer in first.modules()) or any(
        getattr(tensor, "_post_accumulate_grad_hooks", None) for tensor in own
    ):
        raise ValueError(
            "copies cannot run backward hooks, other than those from a parameter's register_hook"
        )
    wanted = _traits(first) if len(modules) > 1 else {}
    for found in map(_traits, modules[1:]):
        if differing := [name for name in wanted | found if wanted.get(name) != found.get(name)]:
            raise _refusal(differing[0])


def differing_numbers(modules: Sequence[nn.Module]) -> dict[str, list[float]]:
    """Of modules that passed `check`. Where all are integers they are sizes, and must agree."""
    if len(modules) == 1:
        return {}
    tables = [numbers(each) for each in modules]
    found: dict[Any, Any] = {}
    for name in tables[0]:
        values = [home[key] for home, key in (slot(each, name) for each in modules)]
        if len(set(map(repr, map(float, values)))) > 1:
            if all(isinstance(each, int) for each in values):
                raise _refusal(name)
            found[name] = list(map(float, values))
    if unshared := {name for table in tables for name in table.keys() ^ tables[0].keys()}:
        raise _refusal(min(unshared))
    return found
