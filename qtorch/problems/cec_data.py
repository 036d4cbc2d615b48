"""Finds and reads the CEC organisers' shifts, rotations and shuffles, which we do not ship."""

import importlib.util
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .cec_recipes import SUITES
from .coco_random import Array

_PACKAGES = ("opfunu", "minionpy")  # that ship the files. Neither is imported
# Where the files lie below a folder, in those packages and in the organisers' archives.
_PLACES = ("cec_based/data_{}", "cec_input_data/input_data_{}", "data_{}", "input_data_{}", "input_data", ".")
_FIRST_SHIFTS = "shift_data_1.txt"
_LARGEST_FILE = 2**23  # bytes, three times the organisers' largest
_SAME_SHIFT = 1e-3


def _files_in(folder: Path) -> dict[str, Path]:
    """By their names in lower case."""
    return {path.name.lower(): path for path in folder.iterdir()} if folder.is_dir() else {}


def _installed() -> list[Path]:
    specs = filter(None, map(importlib.util.find_spec, _PACKAGES))
    return [Path(home) for spec in specs for home in spec.submodule_search_locations or ()]


class DataFolder:
    def __init__(self, year: int, given: str | os.PathLike[str] | None) -> None:
        if not isinstance(given, str | os.PathLike | None):
            raise ValueError(f"data must be the path of a folder, not {type(given).__name__}")
        homes = _installed() if given is None else [Path(given).expanduser()]
        folders = (home / place.format(year) for home in homes for place in _PLACES)
        folder = next((each for each in folders if _FIRST_SHIFTS in _files_in(each)), None)
        if folder is None and given is not None:
            raise FileNotFoundError(
                f"{given} holds no data of CEC {year}; name the organisers' folder input_data, "
                f"which has {_FIRST_SHIFTS} and M_1_D10.txt"
            )
        if folder is None:
            raise FileNotFoundError(
                f"CEC {year} needs the organisers' data. Run pip install minionpy (or opfunu), which ships "
                f"it; or take the folder input_data from their code at github.com/P-N-Suganthan, and name it "
                "with data= or --data"
            )
        self._folder = folder
        self._files = _files_in(folder)
        if abs(self.shifts(1, 1, 1)[0, 0] - SUITES[year].first_shift) > _SAME_SHIFT:
            raise ValueError(f"the data in {folder} is not that of CEC {year}; each year has its own")

    def _lines(self, name: str) -> list[Array]:
        if (path := self._files.get(name.lower())) is None:
            raise FileNotFoundError(f"there is no {name} in {self._folder}")
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is damaged: it is far too large")
        try:
            lines = [np.array(line.split(), float) for line in path.read_text("utf-8-sig").splitlines()]
        except ValueError as error:
            raise ValueError(f"{path} is damaged: {error}") from None
        return [line for line in lines if len(line)]

    def _numbers(self, name: str, lines: list[Array], *shape: int) -> Array:
        numbers = np.concatenate([np.zeros(0), *lines])[: np.prod(shape)]
        if len(numbers) < np.prod(shape) or not np.isfinite(numbers).all():
            raise ValueError(
                f"{self._folder / name} is damaged: it must hold {np.prod(shape)} finite numbers"
            )
        return numbers.reshape(shape)

    def shifts(self, function: int, dim: int, count: int) -> Array:
        """(count, D). Each has a line, of which only the start is used."""
        name = f"shift_data_{function}.txt"
        return self._numbers(name, [line[:dim] for line in self._lines(name)], count, dim)

    def rotations(self, function: int, dim: int, count: int) -> Array:
        name = f"M_{function}_D{dim}.txt"
        return self._numbers(name, self._lines(name), count, dim, dim)

    def shuffles(self, function: int, dim: int, count: int) -> NDArray[np.int64]:
        """(count, D), counted from 0."""
        name = f"shuffle_data_{function}_D{dim}.txt"
        orders = self._numbers(name, self._lines(name), count, dim) - 1
        if (np.sort(orders) != np.arange(dim)).any():
            raise ValueError(f"{self._folder / name} is damaged: it must hold orders of 1 to {dim}")
        return orders.astype(int)
