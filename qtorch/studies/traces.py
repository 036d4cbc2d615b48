"""What reports and exports share in reading a run's course."""

import dataclasses
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms import PRESETS
from ..engine.history import last_generations
from ..engine.space import Array
from ..targets import HOST

JUST_UNDER = (
    1 - 1e-6
)  # a study keeps when a target was hit but not by how much, so a hit is put just under it


@cache
def _sizes(preset: str, population: int | None, dim: int) -> tuple[int, int]:
    algorithm = dataclasses.replace(PRESETS[preset], population=population)._for(dim)  # type: ignore[arg-type]
    return algorithm.opening, algorithm.batch


@cache
def _generations(slots: int) -> Array:
    return last_generations(slots, HOST).numpy()


def evaluations_of(entry: dict[str, Any], dim: int, slots: int, nfev: int, nit: int) -> Array:
    """By which each entry of a run's curve was reached. `entry` is its algorithm's, in the manifest."""
    opening = batch = entry["settings"]["population"]
    if entry["preset"] in PRESETS:
        opening, batch = _sizes(entry["preset"], batch, dim)
    elif batch is None:  # a user's own rule for it is not stored, but it is at most this
        opening = batch = (nfev - 1) // nit if nit else nfev
    counts = np.minimum(opening + _generations(slots) * batch, nfev)
    return np.append(counts[:-1], nfev)


def require_empty(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty; choose a new folder for the export")
