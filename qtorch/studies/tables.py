"""The tables of a paper: means with rank-sum tests, expected running times, and CEC's scores."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..engine.space import Array
from .analysis import labels, problems_by, quietly, without_noise

OUTCOMES = ("win", "tie", "loss")
_CEC_2017_WEIGHTS = {10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4}  # of each dimension


def _floored(errors: Array, floor: float) -> Array:
    return np.where(abs(errors) <= floor, 0.0, errors)


def _rank_sum(ours: Array, theirs: Array, alpha: float) -> tuple[float, str | None]:
    """Mann and Whitney's p, and how `ours` fares."""
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
    if not (len(ours) and len(theirs)):
        return np.nan, None
    if len(np.unique(np.concatenate((ours, theirs)))) == 1:
        return 1.0, "tie"
    test = stats.mannwhitneyu(ours, theirs)
    is_lower = test.statistic < len(ours) * len(theirs) / 2
    return float(test.pvalue), "tie" if test.pvalue >= alpha else "win" if is_lower else "loss"


def means(manifest: dict[str, Any], errors: Array, against: int, floor: float, alpha: float) -> pd.DataFrame:
    rows = []
    with quietly():
        for (dim, name), positions in problems_by(manifest, "dim", "name").items():
            pooled = _floored(errors[:, positions].reshape(len(errors), -1), floor)
            # All runs of all algorithms are sorted together, to tell which of them tie.
            entry = manifest["problems"][positions[0]]
            tied = without_noise(manifest, [entry], pooled.reshape(-1, 1), floor).reshape(pooled.shape)
            for k, (label, found) in enumerate(zip(labels(manifest), pooled, strict=True)):
                if len(found := found[~np.isnan(found)]):
                    numbers = found.mean(), found.std(ddof=1), np.median(found), found.min(), found.max()
                    test = (np.nan, None) if k == against else _rank_sum(tied[k], tied[against], alpha)
                    rows.append((dim, name, label, len(found), *numbers, *test))
    columns = [
        "dim",
        "problem",
        "algorithm",
        "runs",
        "mean",
        "std",
        "median",
        "best",
        "worst",
        "p",
        "outcome",
    ]
    return pd.DataFrame(rows, columns=columns)


def ert(manifest: dict[str, Any], runs: Array, successes: Array, spent: Array) -> pd.DataFrame:
    """`runs` is (algorithms, problems). The others have a further axis, of the targets."""
    targets = manifest["targets"]
    frames = []
    with quietly():
        for (dim, name), positions in problems_by(manifest, "dim", "name").items():
            for k in np.flatnonzero(runs[:, positions].any(1)):
                hit = successes[k, positions].sum(0)
                keys = {"dim": dim, "problem": name, "algorithm": labels(manifest)[k], "target": targets}
                numbers = {
                    "runs": runs[k, positions].sum(),
                    "successes": hit,
                    "ert": spent[k, positions].sum(0) / hit,
                }
                frames.append(pd.DataFrame(keys | numbers))
    columns = ["dim", "problem", "algorithm", "target", "runs", "successes", "ert"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)


def _shared(manifest: dict[str, Any], errors: Array, year: int) -> list[int]:
    """The positions of that suite's problems on which every algorithm has runs."""
    return [
        k
        for k, entry in enumerate(manifest["problems"])
        if entry["name"].startswith(f"cec{year}-")
        and "bounds_sha256" not in entry
        and (~np.isnan(errors[:, k])).any(1).all()
    ]


def _score_2017(manifest: dict[str, Any], errors: Array, positions: list[int]) -> Array:
    """Up to 50 points for the weighted sum of mean errors, and as many for that of their ranks."""
    weights = np.array([_CEC_2017_WEIGHTS[manifest["problems"][k]["dim"]] for k in positions])
    mean_errors = np.nanmean(errors[:, positions], 2)
    sums = mean_errors @ weights, stats.rankdata(mean_errors, axis=0) @ weights
    return np.sum([50 * np.where(each == each.min(), 1.0, each.min() / each) for each in sums], 0)


def _score_2022(errors: Array, hits: Array, positions: list[int]) -> Array:
    """A point for each run of another algorithm that a run beats, and half for a tie.

    A run that reached the floor beats one that did so later, and any that did not.
    """
    scores = np.zeros(len(errors))
    for k in positions:
        keys = np.where(errors[:, k] == 0, -1 / np.maximum(hits[:, k], 1), errors[:, k])
        ranks = stats.rankdata(-keys, nan_policy="omit").reshape(keys.shape)
        counts = (~np.isnan(keys)).sum(1)
        scores += np.nansum(ranks, 1) - counts * (counts + 1) / 2
    return scores


def cec_scores(manifest: dict[str, Any], errors: Array, hits: Array, floor: float) -> pd.DataFrame:
    """`hits` has the evaluation at which each run reached the floor, or 0 where that is not known."""
    errors = _floored(errors, floor)
    columns = {}
    with quietly():
        weighed = [
            k for k in _shared(manifest, errors, 2017) if manifest["problems"][k]["dim"] in _CEC_2017_WEIGHTS
        ]
        if weighed:
            columns["CEC 2017"] = _score_2017(manifest, errors, weighed)
        if positions := _shared(manifest, errors, 2022):
            columns["CEC 2022"] = _score_2022(errors, hits, positions)
    return pd.DataFrame(columns, pd.Index(labels(manifest), name="algorithm"))
