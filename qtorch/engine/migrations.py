"""The steps from each released format of checkpoints to the next. They use nothing that may change."""

import math
import zlib

import torch

from ..versions import Format, Stored

_AQDE_HEADER = (
    "kind", "windows", "cursor", "age", "stall", "best_violation", "best_value", "spread", "record_violation",
    "record_value", "record_kind", "sigma", "oldest", "plain_rate", "rotor_rate",
)  # fmt: skip


def _first_layout(state: Stored) -> dict[str, tuple[int, ...]]:
    """The fields in version 1's flat `notes`."""
    _, capacity, blocks, _ = state["members"].shape
    width = 4 * blocks
    population = state["population"]
    row = (capacity,)
    genes = width * (4 if "mapping" in state["settings"] else 1)
    room = capacity // 2
    if state["algorithm"] == "aqde" and "quaternions" in state["settings"]:
        stride = -(-population // 32) * 32
        padded = -(-width // 32) * 32
        return {
            **dict.fromkeys(_AQDE_HEADER, ()),
            **{"spent": (3,), "episodes": (3,), "mean_f": (6,), "mean_cr": (6,), "unused": (31,)},
            **dict.fromkeys(("violations", "values", "weights"), (room,)),
            **dict.fromkeys(("f", "cr"), (stride,)),
            **dict.fromkeys(("mean", "shift", "step_path", "shape_path"), (padded,)),
            "normals": (width, room),
            **dict.fromkeys(("shape", "change", "spare"), (width if width <= 100 else 1, padded)),
        }
    others: dict[str, dict[str, tuple[int, ...]]] = {
        "pso": dict.fromkeys(("positions", "velocities"), (width, capacity)),
        "bat": {"velocities": (width, capacity)},
        "abc": {"failures": row, "wheel": row, "source": row, "winner": row, "scout": ()},
        "bqde": dict.fromkeys(("qubits", "trials"), (3 * width, capacity)),
        "firefly": {"rank": row, "order": row, "genes": (genes, capacity), "moved": (genes, capacity)},
        "harmony": {"worst": (), "harmonies": (population, genes)},
    }
    return {"values": row, "violations": row} | others.get(state["algorithm"], {})


def _with_refinement(notes: Stored, state: Stored) -> Stored:
    """aqde's episode goes on as it was, and its next ones may be of the new kinds."""
    f = notes["f"]
    mean = notes["mean"].clone()
    zeros = notes["f"].new_zeros
    runs = len(f)
    anchor = zeros(mean.shape)
    for d, kind in enumerate(state["integrality"]):
        if kind == 2:  # a unit quaternion, whose mean is now a turn away from an anchor
            block = mean[:, d : d + 4]
            anchor[:, d : d + 4] = torch.nn.functional.normalize(block + 1e-9 * (block == 0))
            block.zero_()
    numbers = (
        "narrow", "rank", "step", "steps", "reach", "arm", "height", "doubt", "patience", "phase", "axis",
        "gained", "noisy",
    )  # fmt: skip
    return (
        notes
        | {name: zeros(runs) for name in numbers}
        | {name: torch.nn.functional.pad(notes[name], (0, 2)) for name in ("spent", "episodes")}
        | {
            "f": f.abs(),
            "turned": (f < 0).to(f.dtype),
            "succeeded": zeros(f.shape),
            "breadth": notes["windows"],
        }
        | {name: zeros(mean.shape) for name in ("gradient", "taken", "scales", "stride", "secant", "mirror")}
        | {"mean": mean, "anchor": anchor}
        | {
            "basis": zeros(notes["shape"].shape),
            "multipliers": zeros(runs, 128),
            "penalties": zeros(runs, 128),
        }
    )


def _name_the_notes(state: Stored) -> Stored:
    """Version 2 holds the notes by field, and counts how often a run has found its best again."""
    flat = state["notes"]
    notes = {}
    start = 0
    for name, sizes in _first_layout(state).items():
        notes[name] = flat[:, start : start + math.prod(sizes)].reshape(len(flat), *sizes)
        start += math.prod(sizes)
    if notes.pop("unused", None) is not None:
        notes = _with_refinement(notes, state)
    return state | {"notes": notes, "repeats": torch.zeros_like(state["generation"]), "checksum": None}


_NEWTON_NAMES = {
    "taken": "last_step",
    "stride": "update_step",
    "secant": "update_factor",
    "mirror": "householder",
    "step": "step_kind",
    "reach": "step_length",
    "arm": "spacing",
    "height": "mean_value",
    "doubt": "refusals",
}
_SECOND_TENSORS = (
    "members", "generation", "evaluations", "improved", "repeats", "best_value", "best_violation",
    "best_point", "history",
)  # fmt: skip


def _second_checksum(state: Stored) -> int:
    tensors = {name: state[name] for name in _SECOND_TENSORS}
    tensors |= {f"notes.{name}": tensor for name, tensor in state["notes"].items()}
    total = zlib.crc32(str(state["seed"]).encode())
    for name in sorted(tensors):
        total = zlib.crc32(tensors[name].detach().cpu().contiguous().numpy(), total)
    return total


_NEW_NUMBERS = (
    "merit", "slope", "best_length", "best_merit", "line_value", "tries", "last_gain", "jumps", "size",
    "newest", "successes", "success_rate", "cr_sum", "cr_squares", "temperature", "penalty", "mean_violation",
    "wanted", "plan", "futile",
)  # fmt: skip


def _with_further_kinds(notes: Stored, population: int) -> Stored:
    """aqde's episode goes on as it was, and its next ones may be of the new kinds."""
    notes = {_NEWTON_NAMES.get(name, name): tensor for name, tensor in notes.items() if name != "spare"}
    runs, room = notes["values"].shape
    zeros = notes["values"].new_zeros
    pairs = -(-(2 * notes["basis"].shape[1] + 4) // 32) * 32
    longer = {"values": room + pairs, "violations": room + pairs, "spent": 4, "episodes": 4}
    return (
        notes
        | {name: torch.nn.functional.pad(notes[name], (0, more)) for name, more in longer.items()}
        | {name: zeros(runs) for name in _NEW_NUMBERS}
        | {
            "constraints": zeros(runs, 128),
            "order": zeros(runs, room),
            "last_window": zeros(runs) + population,
        }
        | {"breadth": notes["breadth"] * population, "cost": notes["age"]}
    )


def _count_short_steps(state: Stored) -> Stored:
    """Version 3 also holds the integers' roles, a fingerprint of the constraints, and more of aqde."""
    # The checksum goes by the names. One that is wrong stays, so that it is reported.
    checksum = None if state.get("checksum") in (None, _second_checksum(state)) else state["checksum"]
    notes = state["notes"]
    if notes.keys() == {"values", "violations"}:  # as of a TorchAlgorithm. Others pass these two over
        notes = notes | {
            "had_nan": torch.zeros_like(notes["values"]),
            "wanted": notes["values"].new_zeros(len(notes["values"])),
        }
    return state | {
        "notes": _with_further_kinds(notes, state["population"]) if "basis" in notes else notes,
        "short_steps": torch.zeros_like(state["generation"]),
        "roles": [0] * len(state["integrality"]),
        "constraints": None,
        "checksum": checksum,
    }


CHECKPOINT = Format("checkpoint", (_name_the_notes, _count_short_steps))
