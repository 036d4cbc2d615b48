"""A batch's state as plain tensors, numbers and strings, in a layout that no device decides."""

import zlib
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from .. import checks
from .batch import Batch
from .migrations import CHECKPOINT

_COUNTS = ("generation", "evaluations", "improved", "repeats", "short_steps")
_MOST_GENERATIONS = 2**32 + 1  # the random numbers count them in 32 bits
_MOST_EVALUATIONS = 2**60  # so that sums of them do not overflow
_BOUND_ROUNDING = 1e-6  # by which a point in float32 may pass its bound


def _identity(batch: Batch) -> dict[str, Any]:
    """What two optimizers must share for one to go on where the other stopped."""
    space = batch.space
    aims = batch.algorithm._aims()
    return aims | {
        "algorithm": batch.algorithm.family,
        "population": batch.job.shape.population,
        "runs": batch.runs,
        "dim": space.dim,
        "dtype": str(batch.dtype),
        "maximize": aims.get("maximize", batch.job.books.sign < 0),
        "bounds": space.given.tolist(),
        "integrality": space.kinds.tolist(),
        "roles": space.roles.tolist(),
    }


def _views(batch: Batch, capacity: int | None = None) -> dict[str, Any]:
    """With another capacity, the state's fields only show their shapes."""
    counts = batch.ledger.counts
    best = batch.ledger.best
    notes = batch.state
    if capacity is not None:
        size = batch.method.state.size(batch.job.shape._replace(capacity=capacity))
        notes = batch.fields_of(
            torch.empty(size, dtype=batch.dtype, device="cpu").expand(batch.runs, -1), capacity
        )
    books = {name: getattr(counts, name) for name in _COUNTS}
    books |= {f"best_{name}": tensor for name, tensor in best._asdict().items()}
    return {"members": notes.pop("members"), "notes": notes, **books, "history": batch.ledger.trace.history}


def _by_name(state: Mapping[str, Any], like: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a state that `like` has, with the notes among them."""
    notes = state.get("notes") if isinstance(state.get("notes"), Mapping) else {}
    found = {name: state.get(name) for name in like if name != "notes"}
    return found | {f"notes.{name}": notes.get(name) for name in like["notes"]}  # type: ignore[union-attr]


def _checksum(state: Mapping[str, Any], like: Mapping[str, Any]) -> int:
    total = zlib.crc32(str(state["seed"]).encode())
    for _, tensor in sorted(_by_name(state, like).items()):
        total = zlib.crc32(tensor.detach().cpu().contiguous().numpy(), total)
    return total


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copied(each) for name, each in value.items()}
    return value.to("cpu", copy=True, memory_format=torch.contiguous_format)


def save(batch: Batch) -> dict[str, Any]:
    state = CHECKPOINT.header | {"seed": batch.job.seed, "settings": batch.algorithm.describe()}
    state |= _identity(batch) | _copied(tensors := _views(batch)) | {"own": _copied(batch.own)}
    return state | {"checksum": _checksum(state, tensors)}


def _damage(batch: Batch, state: Mapping[str, Any]) -> str | None:
    """Whatever would make a kernel stray from its memory, or a result leave the box."""
    members = state.get("members")
    capacity = members.shape[1] if isinstance(members, Tensor) and members.ndim > 1 else 0
    if capacity not in batch.algorithm._stored_capacities(batch.space.dim):
        return "members is missing or has the wrong shape or dtype"
    views = _views(batch, capacity)
    tensors = _by_name(state, views)
    for name, ours in _by_name(views, views).items():
        theirs = tensors[name]
        axes = slice(1 if name == "history" else None)
        if not isinstance(theirs, Tensor) or (theirs.ndim, theirs.shape[axes], theirs.dtype) != (
            ours.ndim,
            ours.shape[axes],
            ours.dtype,
        ):
            return f"{name} is missing or has the wrong shape or dtype"
    generation = state["generation"]
    evaluations = state["evaluations"].to(state["generation"].device)
    counted = (
        (generation >= 0)
        & (state["short_steps"] >= 0)
        & (generation + state["short_steps"] <= evaluations)
        & (generation <= _MOST_GENERATIONS)
        & (evaluations < _MOST_EVALUATIONS)
    )
    counted &= evaluations <= (generation > 0) * (
        batch.algorithm.opening + (generation - 1) * batch.job.batch
    )
    if type(state.get("seed")) is not int or not 0 <= state["seed"] < 2**63 or not counted.all():
        return "its seed or its counts are not valid"
    for name, end in batch.algorithm._positions(batch.space.dim, capacity).items():
        if not ((tensors[f"notes.{name}"] >= 0) & (tensors[f"notes.{name}"] < end)).all():
            return f"notes.{name} is out of range"
    best = state["best_point"].cpu().numpy()
    low, high = batch.space.limits()
    inside = (low - _BOUND_ROUNDING * abs(low) <= best) & (best <= high + _BOUND_ROUNDING * abs(high))
    if not inside[(evaluations > 0).cpu().numpy()].all():
        return "best_point lies outside the bounds"
    own = state.get("own")
    if not isinstance(own, Mapping) or not all(
        isinstance(each, Tensor) and each.shape[:1] == (batch.runs,) for each in own.values()
    ):
        return "the algorithm's own state is missing"
    return None


def checked(batch: Batch, given: Any) -> dict[str, Any]:
    """The state in today's format, if this batch can go on from it."""
    if not CHECKPOINT.names(given):
        raise ValueError("this is not the state_dict of a qtorch Optimizer")
    state = CHECKPOINT.upgraded(given, "the checkpoint")
    for name, ours in _identity(batch).items():
        if type(state.get(name)) is not type(ours) or state.get(name) != ours:
            detail = "" if isinstance(ours, list) else f": {state.get(name)} there, {ours} here"
            raise ValueError(f"the checkpoint and this optimizer differ in {name}{detail}")
    if state.get("settings") != batch.algorithm.describe():
        raise ValueError(f"the checkpoint was made with other settings: {str(state.get('settings'))[:200]}")
    if damage := _damage(batch, state):
        raise ValueError(f"the checkpoint is damaged: {damage}")
    if str(state.get("checksum")) not in ("None", str(_checksum(state, _views(batch)))):
        checks.warn(
            "the checkpoint is damaged, or was edited after it was saved: its checksum does not match"
        )
    return state


def load(batch: Batch, state: Mapping[str, Any]) -> None:
    """Fill a fresh batch from a checked state."""
    if (capacity := state["members"].shape[1]) != batch.job.shape.capacity:
        batch.grow(capacity)
    views = _views(batch)
    slots = min(batch.job.books.slots, state["history"].shape[1])
    stored = _by_name(state, views)
    for name, tensor in _by_name(views, views).items():
        part = (..., slice(slots)) if name == "history" else ...
        tensor[part].copy_(stored[name].detach()[part])
    batch.ledger.counts.repeats.masked_fill_(batch.ledger.given.tolerance.isnan(), 0)
    batch.own = {name: tensor.to(batch.device, copy=True) for name, tensor in state["own"].items()}
