"""Reduces every run's curve and hits to what figures and tables show, a chunk at a time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..engine.space import Array
from .analysis import labels, problems_by, quietly
from .traces import evaluations_of

_CURVE_POINTS = 48
_STEPS_PER_DECADE = 20


class Runs(Protocol):
    """What is read here of a study."""

    manifest: dict[str, Any]
    _shape: tuple[int, int, int]  # its algorithms, problems and runs

    def _columns(self, names: list[str]) -> Iterator[tuple[tuple[Array, Array, Array], list[Array]]]: ...


class Band(NamedTuple):
    evaluations: Array
    quartiles: Array  # (3, points), of the error


def _rows_by(*codes: Array) -> list[Array]:
    """The rows that share each combination of codes."""
    order = np.lexsort(codes)
    return np.split(order, np.flatnonzero(np.diff(np.stack(codes)[:, order]).any(0)) + 1)


def _classes(study: Runs, *fields: str) -> tuple[list[tuple[int, str]], Array]:
    found = problems_by(study.manifest, *fields)
    code = np.zeros(len(study.manifest["problems"]), int)
    for k, positions in enumerate(found.values()):
        code[positions] = k
    return [(dim, name) for dim, name in found], code


def bands(study: Runs) -> dict[tuple[int, str], dict[int, Band]]:
    """By dimension and function, then by the algorithm's position. Instances and runs are pooled."""
    names, code = _classes(study, "dim", "name")
    pooled: dict[tuple[int, int], list[Array]] = defaultdict(list)
    evaluations = {}
    for (algorithm, problem, _), (curves, nfev, nit) in study._columns(["curve", "nfev", "nit"]):
        slots = np.unique(np.linspace(0, curves.shape[1] - 1, _CURVE_POINTS).round().astype(int))
        for rows in _rows_by(algorithm, code[problem]):
            key = code[problem[rows[0]]], algorithm[rows[0]]
            entry = study.manifest["algorithms"][key[1]]
            counts = evaluations_of(entry, names[key[0]][0], curves.shape[1], nfev[rows[0]], nit[rows[0]])
            evaluations[key] = counts[slots]
            pooled[key].append(curves[np.ix_(rows, slots)])
    found: dict[tuple[int, str], dict[int, Band]] = defaultdict(dict)
    with quietly():
        for key in sorted(pooled):
            quartiles = np.quantile(
                np.concatenate(pooled.pop(key)), [0.25, 0.5, 0.75], axis=0, method="nearest"
            )
            found[names[key[0]]][key[1]] = Band(evaluations[key], quartiles)
    return found


class Tally(NamedTuple):
    """For each algorithm, how many (run, target) pairs were hit in each step of log10(evaluations)."""

    hits: Array
    pairs: Array
    longest: Array  # evaluations


def tallies(study: Runs) -> tuple[Array, dict[tuple[int, str], Tally]]:
    """The evaluations at the end of each step, and a tally for each dimension and function group."""
    names, code = _classes(study, "dim", "group")
    edges = 10 ** (np.arange(19 * _STEPS_PER_DECADE) / _STEPS_PER_DECADE)
    count = len(study.manifest["algorithms"])
    found = {name: Tally(np.zeros((count, len(edges))), np.zeros(count), np.zeros(count)) for name in names}
    for (algorithm, problem, _), (hits, nfev) in study._columns(["hits", "nfev"]):
        for rows in _rows_by(algorithm, code[problem]):
            tally = found[names[code[problem[rows[0]]]]]
            a = algorithm[rows[0]]
            theirs = hits[rows]
            tally.hits[a] += np.bincount(np.searchsorted(edges, theirs[theirs > 0]), minlength=len(edges))
            tally.pairs[a] += theirs.size
            tally.longest[a] = max(tally.longest[a], nfev[rows].max())
    return edges, found


def with_all_functions(found: dict[tuple[int, str], Tally], dim: int) -> dict[str, Tally]:
    """The tallies of one dimension by group, after their sum if there are several."""
    groups = {group: tally for (size, group), tally in found.items() if size == dim}
    hits, pairs, longest = (np.stack(each) for each in zip(*groups.values(), strict=True))
    return (
        {"all functions": Tally(hits.sum(0), pairs.sum(0), longest.max(0))} | groups
        if len(groups) > 1
        else groups
    )


def shares(edges: Array, tally: Tally, position: int) -> tuple[Array, Array]:
    """An algorithm's ECDF: whole numbers of evaluations, and the share of targets reached within each."""
    shown = slice(np.searchsorted(edges, tally.longest[position]) + 1)
    counts, firsts = np.unique(
        np.minimum(edges[shown], tally.longest[position]).astype(int), return_index=True
    )
    return counts, (tally.hits[position].cumsum() / tally.pairs[position])[firsts]


def ecdf(manifest: dict[str, Any], edges: Array, found: dict[tuple[int, str], Tally]) -> pd.DataFrame:
    rows = [
        (dim, group, labels(manifest)[position], *point)
        for dim in sorted({dim for dim, _ in found})
        for group, tally in with_all_functions(found, dim).items()
        for position in np.flatnonzero(tally.pairs).tolist()
        for point in zip(*shares(edges, tally, position), strict=True)
    ]
    return pd.DataFrame(rows, columns=["dim", "group", "algorithm", "evaluations", "share"])


def running_times(study: Runs) -> tuple[Array, Array, Array]:
    """For each algorithm and problem: its runs; and for each target, those that hit it and what all spent."""
    runs = np.zeros(study._shape[:2], int)
    successes = np.zeros((*runs.shape, len(study.manifest["targets"])), int)
    spent = np.zeros(successes.shape)
    for (algorithm, problem, _), (hits, nfev) in study._columns(["hits", "nfev"]):
        for rows in _rows_by(algorithm, problem):
            key = algorithm[rows[0]], problem[rows[0]]
            runs[key] += len(rows)
            successes[key] += (hits[rows] > 0).sum(0)
            spent[key] += np.where(hits[rows] > 0, hits[rows], nfev[rows, None]).sum(0)
    return runs, successes, spent
