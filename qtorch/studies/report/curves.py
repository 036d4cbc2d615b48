"""Reduces every run's curve and hits to what the figures draw, a chunk at a time."""

import dataclasses
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ...algorithms import PRESETS
from ...engine.history import last_generations
from ...engine.space import Array
from ...targets import HOST
from ..analysis import problems_by, quietly
from ..results import Results

_CURVE_POINTS = 48
_STEPS_PER_DECADE = 20


class Band(NamedTuple):
    evaluations: Array
    quartiles: Array  # (3, points), of the error


def _rows_by(*codes: Array) -> list[Array]:
    """The rows that share each combination of codes."""
    order = np.lexsort(codes)
    return np.split(order, np.flatnonzero(np.diff(np.stack(codes)[:, order]).any(0)) + 1)


def _classes(study: Results, *fields: str) -> tuple[list[tuple[int, str]], Array]:
    found = problems_by(study.manifest, *fields)
    code = np.zeros(len(study.manifest["problems"]), int)
    for k, positions in enumerate(found.values()):
        code[positions] = k
    return [(dim, name) for dim, name in found], code


def _sizes(entry: dict[str, Any]) -> tuple[int, int]:
    """The points in an algorithm's first population, and in each generation after it."""
    population = entry["settings"]["population"]
    if entry["preset"] not in PRESETS:
        return population, population
    algorithm = dataclasses.replace(PRESETS[entry["preset"]], population=population)
    return algorithm.opening, algorithm.batch


def bands(study: Results) -> dict[tuple[int, str], dict[int, Band]]:
    """By dimension and function, then by the algorithm's position. Instances and runs are pooled."""
    names, code = _classes(study, "dim", "name")
    pooled: dict[tuple[int, int], list[Array]] = defaultdict(list)
    evaluations = {}
    for (algorithm, problem, _), (curves, nfev) in study._columns(["curve", "nfev"]):
        slots = np.unique(np.linspace(0, curves.shape[1] - 1, _CURVE_POINTS).round().astype(int))
        generations = last_generations(curves.shape[1], HOST).numpy()[slots]
        for rows in _rows_by(algorithm, code[problem]):
            key = code[problem[rows[0]]], algorithm[rows[0]]
            opening, batch = _sizes(study.manifest["algorithms"][key[1]])
            evaluations[key] = np.minimum(opening + generations * batch, nfev[rows[0]])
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


def tallies(study: Results) -> tuple[Array, dict[tuple[int, str], Tally]]:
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
