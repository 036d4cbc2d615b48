"""The `state_dict` of copies. docs/formats.md describes it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from ..engine.space import Array
from ..versions import Format, Stored
from . import recipe
from .stacked import Stacked
from .updater import Updater
from .updates import DEFAULTS, RULES


def with_recipe(first: Stored) -> Stored:
    """Version 1 has bare SGD and AdamW, and one count of steps for all copies."""
    count = len(first["indices"])
    usual = DEFAULTS[first["optimizer"]] | recipe.FOR_ALL_PARAMETERS
    return first | {
        "schedule": "constant",
        "settings": {name: [each] * count for name, each in usual.items()} | first["settings"],
        "groups": {},
        "steps": {name: [each] * count for name, each in first["steps"].items()},
        "updates": [max(first["steps"].values())] * count,
        "batches": [0] * count,
        "sums": {},
        "is_summed": {},
    }


FORMAT = Format("copies", (with_recipe,))


def _on_host(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _on_host(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_on_host, value))
    if isinstance(value, Tensor):
        return value.to("cpu", copy=True)
    return value.tolist() if isinstance(value, np.ndarray) else value


def saved(indices: Array, stacked: Stacked, updater: Updater) -> Stored:
    fields = dict(vars(updater))
    fields |= {"optimizer": fields.pop("kind"), "settings": fields.pop("rates")}
    return FORMAT.header | dict(_on_host(fields | {"indices": indices, "tensors": stacked.state}))


def _counts(listed: Any, count: int) -> Array:
    numbers = np.array(listed, np.int64).reshape(count)
    if (numbers < 0).any():
        raise ValueError("a count of steps is negative")
    return numbers


def _misfit(count: int, stacked: Stacked, tensors: dict[str, Tensor], updater: Updater) -> str | None:
    for name, tensor in tensors.items():
        stacked.module.get_submodule(name.rpartition(".")[0])
        shape = (*tensor.shape, *[2] * tensor.is_complex())
        moments = [each.shape for each in updater.moments.get(name, ())]
        has_other_moments = name in updater.moments and moments != [shape] * RULES[updater.kind].moments
        if (
            len(tensor) != count
            or has_other_moments
            or (name in updater.sums and updater.sums[name].shape != shape)
        ):
            return name
    for name, own in stacked.state.items():
        if name not in tensors or tensors[name].shape[1:] != own.shape[1:]:
            return name
    return None


def _read(state: Stored, stacked: Stacked, ours: Updater) -> tuple[Array, dict[str, Tensor], Updater]:
    for name, value in {"optimizer": ours.kind, "schedule": ours.schedule, "groups": ours.groups}.items():
        if state[name] != value:
            raise ValueError(f"the {name} differs")
    if differing := state["settings"].keys() ^ ours.rates.keys():
        raise ValueError(f"only one of them has {min(differing)}")
    own = stacked.state
    indices = np.array(state["indices"], np.int64)
    count = len(indices)
    device = own[stacked.trained[0]].device
    tensors = {name: each.to(own.get(name, device), copy=True) for name, each in state["tensors"].items()}
    updater = dataclasses.replace(
        ours,
        rates={name: recipe.rates_of(name, state["settings"][name]).reshape(count) for name in ours.rates},
        steps={name: _counts(state["steps"][name], count) for name in ours.steps},
        updates=_counts(state["updates"], count),
        batches=_counts(state["batches"], count),
        moments={
            name: [each.to(own[name].real, copy=True) for each in pair]
            for name, pair in state["moments"].items()
        },
        sums={name: each.to(own[name].real, copy=True) for name, each in state["sums"].items()},
        is_summed={name: _counts(state["is_summed"][name], count) > 0 for name in state["sums"]},
    )
    if misfit := _misfit(count, stacked, tensors, updater):
        raise ValueError(f"{misfit} differs")
    return indices, tensors, updater


def loaded(
    state: Mapping[str, Any], stacked: Stacked, ours: Updater
) -> tuple[Array, dict[str, Tensor], Updater]:
    """The indices, the module's tensors and the optimizer, if they fit these. Nothing is changed."""
    if not FORMAT.names(state):
        raise ValueError("this is not the state_dict of a Copies")
    upgraded = FORMAT.upgraded(state, "the state")
    try:
        return _read(upgraded, stacked, ours)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"the state does not fit these copies, or is damaged: {error!r}") from None
