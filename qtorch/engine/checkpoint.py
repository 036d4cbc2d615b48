"""A batch's state as plain tensors, numbers and strings, in a layout that no device decides."""

from collections.abc import Mapping
from typing import Any

import torch

from .batch import Batch

FORMAT, VERSION = "qtorch-checkpoint", 1
_LEDGER = ("generation", "evaluations", "improved", "best_value", "best_violation", "best_point")


def _identity(batch: Batch) -> dict[str, Any]:
    """What two optimizers must share for one to go on where the other stopped."""
    space = batch.space
    return {
        "algorithm": batch.algorithm.family,
        "population": batch.job.population,
        "runs": batch.runs,
        "dim": space.dim,
        "dtype": str(batch.dtype),
        "maximize": batch.job.sign < 0,
        "bounds": space.pairs.tolist(),
        "integrality": space.kinds.tolist(),
    }


def _tensors(batch: Batch) -> dict[str, torch.Tensor]:
    return {"members": batch.members, "notes": batch.notes} | {
        name: getattr(batch.ledger, name) for name in _LEDGER
    }


def save(batch: Batch) -> dict[str, Any]:
    tensors = _tensors(batch) | {"history": batch.ledger.history}
    copies = {name: tensor.to("cpu", copy=True).contiguous() for name, tensor in tensors.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "seed": batch.job.seed,
        "settings": batch.algorithm.describe(),
    }
    own = {name: tensor.to("cpu", copy=True) for name, tensor in batch.own.items()}
    return header | _identity(batch) | copies | {"own": own}


def check(batch: Batch, state: Any) -> None:
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        raise ValueError("this is not the state_dict of a qtorch Optimizer")
    if state.get("version") != VERSION:
        raise ValueError(
            f"the checkpoint has format version {state.get('version')}, and this qtorch reads {VERSION}"
        )
    for name, ours in _identity(batch).items():
        if state.get(name) != ours:
            detail = "" if isinstance(ours, list) else f": {state.get(name)} there, {ours} here"
            raise ValueError(f"the checkpoint and this optimizer differ in {name}{detail}")
    if state.get("settings") != batch.algorithm.describe():
        raise ValueError(f"the checkpoint was made with other settings: {str(state.get('settings'))[:200]}")
    for name, ours in (_tensors(batch) | {"history": batch.ledger.history}).items():
        theirs, axes = state.get(name), slice(1 if name == "history" else None)
        if not isinstance(theirs, torch.Tensor) or (theirs.ndim, theirs.shape[axes]) != (
            ours.ndim,
            ours.shape[axes],
        ):
            raise ValueError(f"the checkpoint is damaged: {name} is missing or has the wrong shape")
    if (
        not isinstance(state.get("seed"), int)
        or (state["generation"] < 0).any()
        or (state["evaluations"] < 0).any()
    ):
        raise ValueError("the checkpoint is damaged: its seed or its counts are not valid")
    own = state.get("own")
    if not isinstance(own, Mapping) or not all(isinstance(each, torch.Tensor) for each in own.values()):
        raise ValueError("the checkpoint is damaged: the algorithm's own state is missing")


def load(batch: Batch, state: Mapping[str, Any]) -> None:
    """Fill a fresh batch from a checked state."""
    for name, tensor in _tensors(batch).items():
        tensor.copy_(state[name])
    batch.own = {name: tensor.to(batch.device, copy=True) for name, tensor in state["own"].items()}
    slots = min(batch.job.slots, state["history"].shape[1])
    batch.ledger.history[:, :slots] = state["history"][:, :slots]
