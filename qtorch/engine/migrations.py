"""The steps from each released format of checkpoints to the next. They use nothing that may change."""

import math

from ..versions import Format, Stored

_AQDE_HEADER = (
    "kind", "windows", "cursor", "age", "stall", "best_violation", "best_value", "spread", "record_violation",
    "record_value", "record_kind", "sigma", "oldest", "plain_rate", "rotor_rate",
)  # fmt: skip


def _first_layout(state: Stored) -> dict[str, tuple[int, ...]]:
    """The fields in version 1's flat `notes`."""
    _, capacity, blocks, _ = state["members"].shape
    width, population, row = 4 * blocks, state["population"], (capacity,)
    genes, room = width * (4 if "mapping" in state["settings"] else 1), capacity // 2
    if state["algorithm"] == "aqde" and "quaternions" in state["settings"]:
        stride, padded = -(-population // 32) * 32, -(-width // 32) * 32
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


def _name_the_notes(state: Stored) -> Stored:
    """Version 2 holds the notes by field, and aqde's two flags have fields of their own."""
    flat, notes, start = state["notes"], {}, 0
    for name, sizes in _first_layout(state).items():
        notes[name] = flat[:, start : start + math.prod(sizes)].reshape(len(flat), *sizes)
        start += math.prod(sizes)
    if notes.pop("unused", None) is not None:
        f = notes["f"]
        notes |= {"f": f.abs(), "turned": (f < 0).to(f.dtype), "succeeded": f.new_zeros(f.shape)}
    return state | {"notes": notes, "checksum": None}


CHECKPOINT = Format("checkpoint", (_name_the_notes,))
