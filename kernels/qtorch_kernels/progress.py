"""A run's books: its best point, its counts, its history, the hits of each level, and whether it goes on."""

from types import EllipsisType
from typing import NamedTuple

from .lanes import Index, Mask, Real, Rows, device_function, section, uniform, upto
from .records import Books, Job, Ledger
from .scores import Scores, Standing, standing

GRAIN = 64  # history keeps every generation below 2·GRAIN, then GRAIN of them for each doubling
REPEATS = 4  # a run with a tolerance has converged when it has found its best optimum again so often


class Entry(NamedTuple):
    """Points of one run that were just judged."""

    generation: int
    first: int  # of their positions
    size: int
    improved: bool  # whether one of them is the run's new best
    best: int  # its position
    failed: bool  # whether any did


@device_function
def history_slot(generation: int) -> int:
    shift = 0
    while generation >> shift >= 2 * GRAIN:
        shift += 1
    return GRAIN * shift + (generation >> shift)


@device_function
def champion(ledger: Ledger, row: int | Index | EllipsisType) -> Standing:
    return Standing(ledger.best.violation[row], ledger.best.value[row])


@device_function
def has_reached(ledger: Ledger, row: int | Index | EllipsisType) -> Mask:
    """The host calls this and `is_running` too, on tensors."""
    return (ledger.best.violation[row] == 0.0) & (ledger.best.value[row] <= ledger.given.target[row])


@device_function
def is_running(ledger: Ledger, row: int | Index | EllipsisType) -> Mask:
    counts = ledger.counts
    return (
        ~has_reached(ledger, row)
        & (counts.evaluations[row] < ledger.given.budget[row])
        & (counts.repeats[row] < REPEATS)
    )


@device_function
def _levels_reached(books: Books, value: Real) -> int:
    """Levels are for runs without constraints."""
    level = 0
    end = books.level_count
    while level < end:
        middle = (level + end) >> 1
        if uniform(value <= books.levels[middle]):
            level = middle + 1
        else:
            end = middle
    return level


@device_function
def book(job: Job, ledger: Ledger, row: int, entry: Entry, scores: Scores, points: Rows) -> None:
    """For one thread."""
    books = job.books
    counts = ledger.counts
    trace = ledger.trace
    width = len(points)
    if entry.improved:
        found = standing(scores, entry.best)
        hits = section(trace.hits, row * books.level_count, books.level_count)
        levels_before = _levels_reached(books, ledger.best.value[row])
        k = entry.first  # of the first point that reaches a level. The levels fall, so it only moves on
        for level in upto(levels_before, _levels_reached(books, found.value)):
            while uniform(scores.values[k] > books.levels[level]):
                k += 1
            hits[level] = counts.evaluations[row] + k - entry.first + 1
        for d in upto(width):
            section(ledger.best.point, row * width, width)[d] = points[d, entry.best]
        ledger.best.violation[row], ledger.best.value[row] = found
        counts.improved[row] = entry.generation
    for k in upto(entry.first, entry.first + entry.size * entry.failed):
        if uniform(scores.failed[k] != 0.0):
            for d in upto(0 if counts.failures[row] else width):
                section(trace.failed_point, row * width, width)[d] = points[d, k]
            counts.failures[row] += 1
    history = section(trace.history, row * books.slots, books.slots)
    history[history_slot(entry.generation)] = ledger.best.value[row]
    counts.generation[row] = entry.generation + 1
    counts.evaluations[row] += entry.size
