"""Tables and comparisons of a study's runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .. import algorithms, checks
from ..engine.space import Array
from .statistics import Comparison, tied

METRICS = ("error", "last_improvement")
TREATMENTS = ("algorithm", "mutation", "init")
BLOCKS = ("problems", "runs")
_TIED_SHARE = 1e-6  # of their size, that two errors within the floor must also agree to


class TooFewError(ValueError):
    """There is nothing to compare."""


@contextmanager
def quietly() -> Iterator[None]:
    """Runs that are missing, or found nothing finite, give NaN and infinity without a warning."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        yield


def check_levels(floor: float, alpha: float) -> None:
    if not floor >= 0:
        raise ValueError(f"floor must be at least 0, not {floor}")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}")


def labels(manifest: dict[str, Any]) -> list[str]:
    return [entry["label"] for entry in manifest["algorithms"]]


def problems_by(manifest: dict[str, Any], *fields: str) -> dict[tuple[Any, ...], list[int]]:
    """The positions of the problems that share these fields."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for position, entry in enumerate(manifest["problems"]):
        found.setdefault(tuple(entry[field] for field in fields), []).append(position)
    return found


def summary(manifest: dict[str, Any], errors: Array) -> pd.DataFrame:
    """An algorithm that has yet to meet a problem which others have met gets no median for its group."""
    columns: dict[str, dict[tuple[int, str], float]] = {}
    with quietly():
        for (dim, group), positions in problems_by(manifest, "dim", "group").items():
            met = np.asarray(~np.isnan(errors[:, positions]).all(2))
            pooled = np.nanmedian(errors[:, positions].reshape(len(errors), -1), 1)
            for label, median, its in zip(labels(manifest), pooled, met, strict=True):
                if its.any():
                    has_met_all = (its == met.any(0)).all()
                    columns.setdefault(group, {})[dim, label] = median if has_met_all else np.nan
    present = {key for column in columns.values() for key in column}
    dims = sorted({dim for dim, _ in present})
    rows = [(dim, label) for dim in dims for label in labels(manifest) if (dim, label) in present]
    index = pd.MultiIndex.from_tuples(rows, names=["dim", "algorithm"])
    return pd.DataFrame(
        {group: [column.get(row, np.nan) for row in rows] for group, column in columns.items()}, index
    )


def without_noise(manifest: dict[str, Any], entries: list[Any], scores: Array, floor: float) -> Array:
    """Errors (algorithms, problems, ...) tie within rounding, and within `floor` if that is under a
    millionth.
    """
    # A user's value is rounded before its f_opt is taken off.
    offsets = [abs(entry["f_opt"]) * ("bounds_sha256" in entry) for entry in entries]
    sizes = abs(scores)
    eps = np.finfo(manifest["dtype"]).eps
    rounding = 4 * eps * (sizes + np.reshape(offsets, (-1, *[1] * (scores.ndim - 2))))
    return tied(scores, np.maximum(rounding, np.minimum(floor, _TIED_SHARE * sizes)))


def medians(manifest: dict[str, Any], errors: Array) -> pd.DataFrame:
    rows = []
    with quietly():
        for (dim, name), positions in problems_by(manifest, "dim", "name").items():
            pooled = errors[:, positions].reshape(len(errors), -1)
            columns = (~np.isnan(pooled)).sum(1), np.nanmedian(pooled, 1), np.nanstd(pooled, 1, ddof=1)
            rows += [(dim, name, *row) for row in zip(labels(manifest), *columns, strict=True)]
    return pd.DataFrame(rows, columns=["dim", "problem", "algorithm", "runs", "median", "std"])


def _arms(manifest: dict[str, Any], by: str) -> dict[str, dict[str, int]]:
    """For each setting of everything else, the position of each treatment's algorithm."""
    if by == "algorithm":
        return {"": {label: position for position, label in enumerate(labels(manifest))}}
    arms: dict[str, dict[str, int]] = {}
    for position, entry in enumerate(manifest["algorithms"]):
        if entry["preset"] in algorithms.QDE_VARIANTS:
            settings = entry["settings"]
            usual = algorithms.QDE_VARIANTS[entry["preset"]].describe()
            rest = {
                name: value
                for name, value in settings.items()
                if name != by and (name in TREATMENTS or value != usual[name])
            }
            arms.setdefault(repr(rest), {})[settings[by]] = position
    return arms


def compare(
    manifest: dict[str, Any],
    cube: Array,
    by: str,
    group: str | None,
    dim: int | None,
    blocks: str,
    alpha: float,
    floor: float | None,
) -> Comparison:
    """`cube` is (algorithms, problems, runs), with NaN for a run that is missing."""
    entries = manifest["problems"]
    if group is not None:
        checks.one_of("group", group, dict.fromkeys(entry["group"] for entry in entries))
    used = [
        k
        for k, entry in enumerate(entries)
        if group in (None, entry["group"]) and dim in (None, entry["dim"])
    ]
    chosen = cube[:, used] if floor is None else np.where(abs(cube[:, used]) <= floor, 0.0, cube[:, used])
    with quietly():
        scores = np.nanmedian(chosen, 2) if checks.one_of("blocks", blocks, BLOCKS) == "problems" else chosen
        if floor is not None:
            scores = without_noise(manifest, [entries[k] for k in used], scores, floor)
    arms = _arms(manifest, checks.one_of("treatment", by, TREATMENTS)).values()
    frames = [
        pd.DataFrame({name: scores[position].ravel() for name, position in arm.items()}) for arm in arms
    ]
    table = pd.concat(frames or [pd.DataFrame()], ignore_index=True)
    if floor is None:  # results from elsewhere have only errors
        table = table.drop(
            columns=[each["label"] for each in manifest["algorithms"] if "outside" in each], errors="ignore"
        )
    table = table.dropna()
    if min(table.shape) < 2:
        raise TooFewError(
            "a comparison needs two treatments and two complete blocks, and there are "
            f"{table.shape[1]} and {len(table)}"
            + ("; try blocks='runs'" if blocks == "problems" and table.shape[1] > 1 else "")
        )
    return Comparison(table, alpha, float(np.finfo(manifest["dtype"]).eps))
