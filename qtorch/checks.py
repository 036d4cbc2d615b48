"""Checks of users' arguments. Each error is one line that names the argument."""

import difflib
import functools
import logging
import operator
import secrets
import sys
import warnings
from collections.abc import Collection, Iterator, ValuesView
from itertools import chain
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from .arguments import Numbers

DTYPES = {torch.float32: "float32", torch.float64: "float64"}


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """An int in a range. A float such as 1e5 will do."""
    try:
        number = (
            int(value)
            if isinstance(value, float | np.floating) and value.is_integer()
            else operator.index(value)
        )
    except TypeError:
        number = None
    if number is None or isinstance(value, bool):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not least <= number <= most:
        raise ValueError(
            f"{name} must be {f'at least {least}' if number < least else f'at most {most}'}, not {value}"
        )
    return number


def seed_or_new(seed: object) -> int:
    """A new one has 53 bits, so that it survives JSON and spreadsheets."""
    return secrets.randbits(53) if seed is None else whole("seed", seed, 0, 2**63 - 1)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), choices, 1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"unknown {name} {value!r}; {hint}choose from {', '.join(choices)}")


def is_plain(values: list[Any] | tuple[Any, ...]) -> bool:
    """Whether it holds only Python's numbers, or only rows of them. Thousands of bounds are told quickly."""
    kinds = set(map(type, values))
    return (set(map(type, chain.from_iterable(values))) if kinds <= {list, tuple} else kinds) <= {int, float}


def reals(name: str, value: Any) -> NDArray[np.float64]:
    """A float64 copy on the host. A masked entry, NaT and pandas' NA become NaN."""
    try:
        if type(value).__module__.startswith("pandas") and hasattr(value, "isna"):
            value = np.ma.array(value.to_numpy(), mask=np.asarray(value.isna()))
        if isinstance(value, torch.Tensor):
            value = value.detach().cpu()
            value = (value.float() if value.dtype == torch.bfloat16 else value).numpy()
        elif isinstance(value, list | tuple):
            if is_plain(value):
                return np.array(value, dtype=np.float64)
            if any(isinstance(each, torch.Tensor | list | tuple | np.ma.MaskedArray) for each in value):
                value = [reals(name, each) for each in value]
        if np.iscomplexobj(value):
            raise TypeError
        if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
            value = np.ma.masked_where(np.isnat(value), value)
        if np.ma.isMaskedArray(value):
            present = ~np.ma.getmaskarray(value)
            filled = np.full(value.shape, np.nan)
            filled[present] = np.asarray(value)[present].astype(np.float64)
            return filled
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in a regular shape, not {_brief(value)}") from None


def per_run(name: str, value: Numbers, runs: int) -> NDArray[np.float64]:
    """One number for each run, from one number or from as many as there are runs."""
    numbers = reals(name, value)
    if numbers.shape not in ((), (runs,)):
        raise ValueError(
            f"{name} must be one number or one for each of {runs} runs, not shape {numbers.shape}"
        )
    return np.broadcast_to(numbers, (runs,))


def pairs(bounds: Any, dim: int = 1, per_run: bool = False) -> NDArray[np.float64]:
    """(D, 2) from a sequence or tensor of (low, high) pairs, or from SciPy's Bounds.

    Scalar ones get `dim`. If `per_run`, (runs, D, 2) will do too.
    """
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(reals("bounds", bounds.lb), reals("bounds", bounds.ub)), -1)
        bounds = np.tile(bounds, (dim, 1)) if bounds.size == 2 else bounds
    found = reals("bounds", list(bounds) if isinstance(bounds, Iterator | ValuesView) else bounds)
    if found.ndim not in (2, 2 + per_run) or found.shape[-1] != 2 or not found.size:
        raise ValueError(
            f"bounds must be one (low, high) pair for each coordinate, shape (D, 2), not {found.shape}"
        )
    return found


def flag(name: str, value: object) -> bool:
    """Text is refused, since "False" would count as true."""
    if isinstance(value, str):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def warn(message: str) -> None:
    """A RuntimeWarning that points at the line which called into this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("qtorch", "contextlib"):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@functools.cache
def note_once(message: str) -> None:
    """For a slower route that gives the same results. It is logged, so no filter turns it into an error."""
    logging.getLogger("qtorch").warning("qtorch: %s", message)


def dtype_of(dtype: object) -> torch.dtype:
    for known, name in DTYPES.items():
        if (
            dtype is known
            or dtype is getattr(np, name)
            or (isinstance(dtype, str | np.dtype) and dtype == name)
        ):
            return known
    raise ValueError(f"dtype must be torch.float32 or torch.float64, not {dtype}")


def tensor(array: ArrayLike, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """A new tensor, converted on the host so that a float32 run puts no float64 on its device."""
    with np.errstate(over="ignore"):
        return torch.from_numpy(np.array(array, dtype=DTYPES.get(dtype, "int64"), order="C")).to(device)


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
